"""From a grid to sites."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.masks import find_points_inside
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.labels.matching import locate
from aftercast.labels.points import Points
from aftercast.options import Between
from aftercast_plugins.spatial.neighbours import best_neighbours, stored_choices, stored_neighbours
from aftercast_plugins.spatial.placing import Method, places_of, sampler_between, stencil_between
from aftercast_plugins.spatial.stencil import Stencil, blend
from aftercast_plugins.spatial.terrain import STANDARD_LAPSE_RATE, altitudes
from aftercast_plugins.spatial.triangles import Triangles


class ExtractSites(Plugin):
    """Take a gridded field to sites, with an optional correction for their altitude.

    Args:
        sites: A site list, any file at those sites, or a neighbour file of IMPROVER's. If that
            holds the --method's choice of point, it is used.
        method: bilinear interpolates between the four grid points around each site, or three on a
            reduced or unstructured grid. The others take one point: the nearest, the nearest on
            land, the nearest in height, or the nearest in height on land.
        orography: The height of the model's ground. With it, temperatures are corrected from
            there to each site's altitude.
        lapse_rate: The change of temperature with height, in K per metre. By default -0.0065.
        mask: Where the land is, as 1; or CF's sea_binary_mask.
        radius: How many kilometres away to look for land, or for a like height.
    """

    sites: Cube
    method: Literal[Method, "nearest-land", "nearest-height", "nearest-land-height"] = "bilinear"
    orography: Cube | None = None
    lapse_rate: float | None = None
    mask: Cube | None = None
    radius: Annotated[float, Between(0, 2000)] = 10

    def check_options(self) -> None:
        if self.lapse_rate is not None and self.orography is None:
            raise OptionError("--lapse-rate needs --orography.")
        if abs(self.lapse_rate or 0) > 0.1:
            raise OptionError(
                f"--lapse-rate is in K per metre, such as -0.0065; found {self.lapse_rate:g}."
            )
        if self.mask is not None and "land" not in self.method:
            raise OptionError("--mask is for --method nearest-land or nearest-land-height.")
        for word, name in (("land", "mask"), ("height", "orography")):
            is_stored = self.method in stored_choices(self.sites)
            if word in self.method and getattr(self, name) is None and not is_stored:
                raise OptionError(f"--method {self.method} needs --{name}.")

    def process(self, cube: Cube) -> Cube:
        field, sites = Field.from_cube(cube), places_of(self.sites)
        if field.quantity.is_direction and self.method == "bilinear":
            raise DataError("Between 350 and 10 degrees lies 0, not 180: use --method nearest.")
        stencil = self._sampler(field.points, sites)
        result = interpolated(field, sites, stencil)
        corrects = "height" not in self.method or self.lapse_rate or _is_temperature(field)
        if self.orography is not None and corrects and self.lapse_rate != 0:
            shift = self._correction(field, self._ground(field.points, sites, stencil), sites)
            shift = np.tile(shift, result.points.size // sites.size)
            moves = (
                np.arange(field.form.size) == 0 if field.form.kind == "distribution" else np.ones(1)
            )
            result = replace(
                result, values=(result.values + moves[:, None] * shift).astype(field.dtype)
            )
        return result.to_cube()

    def _sampler(self, grid: Points, sites: Points) -> Stencil | Triangles:
        if self.method in stored_choices(self.sites):
            nearest = stencil_between(grid, sites, "nearest", "the input")
            try:
                return stored_neighbours(self.sites, self.method, nearest)
            except MismatchError:
                if self.method != "nearest":  # which the sites' positions alone can give
                    raise
        if self.method in ("bilinear", "nearest"):
            return sampler_between(grid, sites, self.method, "the input")
        places, heights = Points().at_places_of(grid), None
        usable = np.ones(places.size, bool) if self.mask is None else _land(self.mask, places)
        if "height" in self.method:
            heights = self._heights_on(places), _altitudes_of(sites)
        exact = stencil_between(grid, sites, "bilinear", "the input")
        return best_neighbours(grid, exact, self.radius, usable, heights)

    def _heights_on(self, places: Points) -> Array:
        assert self.orography is not None
        ground = altitudes(self.orography)
        index = locate(places, ground.points, "the orography")
        return np.asarray(take(np.asarray(ground.values).ravel(), index))

    def _ground(self, grid: Points, sites: Points, stencil: Stencil | Triangles) -> Array:
        """The model's height for each site. For the plain methods it may be on another grid."""
        if self.method not in ("bilinear", "nearest"):
            return stencil(self._heights_on(Points().at_places_of(grid)))
        assert self.orography is not None
        ground = altitudes(self.orography)
        sampler = sampler_between(ground.points, sites, self.method, "the orography")
        return sampler(np.asarray(ground.values).ravel())

    def _correction(self, field: Field, below: Array, sites: Points) -> Array:
        if not _is_temperature(field):
            raise DataError(
                f"A lapse rate corrects temperatures; found {field.form} of {field.quantity}."
            )
        if field.quantity.is_difference:
            warn(f"The values of {field.quantity.name} are differences, and are not corrected.")
            return np.zeros(sites.size)
        own = _altitudes_of(sites)
        if np.isnan(own - below).all():
            raise MismatchError("No site has an altitude and lies on the orography's grid.")
        note(
            np.isnan(own - below).sum(),
            "sites lack an altitude or orography and are not corrected",
            singular="site lacks an altitude or orography and is not corrected",
        )
        rate = STANDARD_LAPSE_RATE if self.lapse_rate is None else self.lapse_rate
        return np.asarray(
            np.nan_to_num(own - below)
            * rate
            * field.quantity.units_from(Unit("K"), "the lapse rate").factor
        )


def _land(mask: Cube, places: Points) -> Array:
    inside = find_points_inside(mask, places)
    return ~inside if mask.name() in ("sea_binary_mask", "sea_area_fraction") else inside


def _is_temperature(field: Field) -> bool:
    return field.quantity.units.is_convertible("K") and field.form.kind != "probabilities"


def _altitudes_of(sites: Points) -> Array:
    if (own := sites.values_of("altitude")) is None:
        raise DataError("The sites have no altitude to correct to, or to compare with.")
    return own


def interpolated(field: Field, places: Points, stencil: Stencil | Triangles) -> Field:
    """The field at other places. Those off its grid are masked and counted."""
    if not stencil.inside.any():
        raise MismatchError(
            "None of the places lies on the input's grid. Check the files and the longitudes."
        )
    note(
        (~stencil.inside).sum(),
        "places lie off the grid and are masked",
        singular="place lies off the grid and is masked",
    )
    index, weights = stencil.corners()
    index, weights = field.points.at_every_level(index), np.tile(weights, field.points.level_count)
    held = 4 * field.timing.periods.size * field.form.size
    values: AnyArray
    if index.size < field.points.size:  # a few sites from a large grid
        corners = take(field.values, index)
        values = map_points(blend, corners, weights)
    else:
        values = map_points(
            _from_whole, index, weights, shared=[field.values], values_per_point=held
        )
    flags = (
        None
        if field.flags is None
        else take(field.flags, index[weights.argmax(axis=0), np.arange(index.shape[1])])
    )
    return replace(field, values=values, flags=flags, points=field.points.at_places_of(places))


def _from_whole(index: Array, weights: Array, values: Array) -> Array:
    return blend(values[..., index], weights)
