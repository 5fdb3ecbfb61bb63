"""Where places are, and how a figure is carried from sites to the places around them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.geography import latitudes_longitudes
from aftercast.labels.points import Points

_NEIGHBOUR_COUNT = 12
# Ten metres of height part two places as much as a kilometre of distance does.
_KILOMETRES_PER_METRE = 0.1
_EARTH_RADIUS = 6371.0
# This weight goes to the mean of all sites, which so takes over far from every site.
_WEIGHT_OF_ALL_SITES = 0.05


@dataclass(frozen=True)
class Neighbours:
    """These are each place's nearest sites and their shares, both as (place, rank)."""

    sites: Array
    shares: Array

    def average(self, values: Array) -> Array:
        """Carry (..., site) to (..., place). Any share left goes to the mean of all sites."""
        common = values.mean(axis=-1, keepdims=True)
        result = np.repeat(common, len(self.sites), axis=-1)
        for rank in range(_NEIGHBOUR_COUNT):
            result += self.shares[:, rank] * (values - common)[..., self.sites[:, rank]]
        return result


def find_neighbours(site_places: Array, places: Array, own_sites: Array) -> Neighbours:
    """Find the nearest sites of each place. A site is not its own neighbour.

    Args:
        site_places: The latitude, longitude and altitude of the sites, as (3, site).
        places: The same for the places.
        own_sites: Each place's number among the sites, or -1.
    """
    from scipy.spatial import KDTree

    shape = (own_sites.size, _NEIGHBOUR_COUNT)
    sites, shares = np.zeros(shape, int), np.zeros(shape)
    located_sites = np.flatnonzero(~np.isnan(site_places[:2]).any(axis=0))
    if located_sites.size <= _NEIGHBOUR_COUNT:
        return Neighbours(sites, shares)
    site_places = site_places[:, located_sites]
    usual_altitude = np.median(np.nan_to_num(site_places[2]))
    is_located = ~np.isnan(places[:2]).any(axis=0)
    for use_altitude in (True, False):
        is_chosen = is_located & (np.isnan(places[2]) != use_altitude)
        if not is_chosen.any():
            continue
        tree = KDTree(_to_cartesian(site_places, use_altitude, usual_altitude))
        usual_spacing = max(np.median(tree.query(tree.data, [2])[0]), 1e-3)
        positions = _to_cartesian(places[:, is_chosen], use_altitude, usual_altitude)
        distances, nearest = tree.query(positions, _NEIGHBOUR_COUNT)
        sites[is_chosen] = located_sites[nearest]
        is_other_site = sites[is_chosen] != own_sites[is_chosen, None]
        weights = np.where(is_other_site, 1 / (1 + (distances / usual_spacing) ** 2), 0)
        shares[is_chosen] = weights / (weights.sum(axis=1, keepdims=True) + _WEIGHT_OF_ALL_SITES)
    return Neighbours(sites, shares)


def read_places(points: Points, orography: Field | None = None) -> Array:
    """Return the latitude, longitude and altitude of each point, as (3, point), NaN if unknown."""
    places = np.full((3, points.place_count), np.nan, np.float32)
    with suppress(DataError):  # sites without a position simply have no neighbours
        places[:2] = latitudes_longitudes(points, "the forecast")
    places[1] = (places[1] + 180) % 360 - 180
    altitude = points.values_of("altitude")
    places[2] = np.nan if altitude is None else altitude
    places = np.tile(places, points.level_count)
    if altitude is None and orography is not None:
        in_metres = orography.in_units_of(orography.quantity.in_units("m"), "the altitude")
        places[2] = np.asarray(in_metres.values[0, 0, 0])
    return places


def _to_cartesian(places: Array, use_altitude: bool, usual_altitude: float) -> Array:
    """Return (place, 4) in kilometres: three axes through the earth, and one for the altitude."""
    north, east = np.radians(places[:2])
    axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    altitude = (
        np.nan_to_num(places[2], nan=usual_altitude) if use_altitude else np.zeros_like(north)
    )
    return _EARTH_RADIUS * np.stack([*axes, altitude * _KILOMETRES_PER_METRE / _EARTH_RADIUS], 1)
