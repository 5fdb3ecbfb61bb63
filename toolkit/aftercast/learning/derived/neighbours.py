"""Carry a figure from sites to the places around them."""

import numpy as np

from aftercast.compute.arrays import Array

_COUNT = 12
# Ten metres of height part two places as a kilometre does.
_KILOMETRES_PER_METRE = 0.1
_EARTH_RADIUS = 6371.0


class Neighbours:
    """Of sites given as (latitude, longitude, altitude) by site."""

    def __init__(self, places: Array) -> None:
        self._known = np.flatnonzero(~np.isnan(places[:2]).any(axis=0))
        self._places = places[:, self._known]

    def weights(self, places: Array, own: Array) -> tuple[Array, Array]:
        """(place, rank): the sites and their shares, which fade to none far from them all.

        `own` is each place's number among the sites, or -1. A site is not its own neighbour.
        """
        from scipy.spatial import KDTree

        index, shares = np.zeros((own.size, _COUNT), int), np.zeros((own.size, _COUNT))
        located = ~np.isnan(places[:2]).any(axis=0)
        for with_height in (True, False) if self._known.size > _COUNT else ():
            these = located & (np.isnan(places[2]) != with_height)
            if not these.any():
                continue
            tree = KDTree(self._positions(self._places, with_height))
            spacing = max(np.median(tree.query(tree.data, [2])[0]), 1e-3)
            distance, nearest = tree.query(self._positions(places[:, these], with_height), _COUNT)
            index[these] = self._known[nearest]
            weights = (index[these] != own[these, None]) / (1 + (distance / spacing) ** 2)
            shares[these] = weights / (weights.sum(axis=1, keepdims=True) + 0.05)
        return index, shares

    def _positions(self, places: Array, with_height: bool) -> Array:
        north, east = np.radians(places[:2])
        columns = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        height = np.nan_to_num(places[2], nan=np.median(np.nan_to_num(self._places[2])))
        height = height * _KILOMETRES_PER_METRE / _EARTH_RADIUS * with_height
        return _EARTH_RADIUS * np.stack([*columns, height], axis=1)


def around(values: Array, index: Array, shares: Array) -> Array:
    """From (..., site) to (..., place). What the neighbours leave goes to the mean of all sites."""
    common = values.mean(axis=-1, keepdims=True)
    result = np.repeat(common, len(index), axis=-1)
    for rank in range(index.shape[1]):
        result += shares[:, rank] * (values - common)[..., index[:, rank]]
    return result
