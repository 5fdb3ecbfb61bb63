"""The predictors that the ground gives a spatial trend."""

from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.content import StoredFormat
from aftercast.cubes.layout import POINT, Variable, assemble, to_plain_array
from aftercast.errors import DataError
from aftercast.labels.attributes import CONTENT
from aftercast.labels.geography import cartesian, grid_lines
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity
from aftercast_plugins.spatial.landscapes import COMPONENTS, components, distance_to_sea, filled

FORMAT = StoredFormat("terrain predictors", 1, "terrain")
# In K per metre.
STANDARD_LAPSE_RATE = -0.0065
_ALTITUDE = Quantity("surface_altitude", Unit("m"))
_OTHERS = {"distance_to_sea": "km"} | {
    f"landscape_component_{k + 1}": "m" for k in range(COMPONENTS)
}


class Terrain(Plugin):
    """Altitude, distance to the sea and the four AURELHY components, from an orography.

    The components summarise the 7 by 7 points around each point. The result is the grid and the
    predictors of `regression-kriging`.

    Args:
        land_mask: 1 on land and 0 at sea. Without it, the sea is where the orography is masked
            or exactly 0.
    """

    land_mask: Cube | None = None

    def process(self, cube: Cube) -> Cube:
        ground = altitudes(cube)
        points = Points().at_places_of(ground.points)
        lines = grid_lines(points, "the orography")
        rising = tuple(slice(None, None, int(np.sign(line[1] - line[0]))) for line in lines)
        altitude = np.asarray(ground.values, float).reshape(points.shape)
        if self.land_mask is None:
            sea = np.isnan(altitude) | (altitude == 0)
        else:
            sea = _sea(self.land_mask, ground, altitude)
            altitude = np.where(sea, np.fmax(altitude, 0), altitude)  # the surface, not the sea bed
        unknown = np.isnan(altitude)
        if unknown.all():
            raise DataError("The orography is wholly masked.")
        shapes = components(filled(altitude)[rising], ~(sea | unknown)[rising])[:, *rising]
        distance = distance_to_sea(cartesian(points, "the orography"), sea)
        height, *others = (
            np.where(unknown, np.nan, each).astype(np.float32).ravel()
            for each in (altitude, distance, *shapes)
        )
        variables = [Variable(height, (POINT,), _ALTITUDE.metadata)]
        for values, (name, units) in zip(others, _OTHERS.items(), strict=True):
            variables.append(Variable.named(name, values, (POINT,), units))
        return assemble(variables, {}, points, FORMAT.marks | {"title": "Terrain predictors"})


def altitudes(cube: Cube) -> Field:
    """An orography, or the altitude of a terrain file, in metres."""
    field = _one_field(FORMAT.unmarked(cube), "the orography")
    if not field.quantity.units.is_convertible("m") or (
        field.quantity.is_known and "altitude" not in field.quantity.name
    ):
        raise DataError(f"Expected an orography in metres, found {field.quantity}.")
    renamed = replace(field, quantity=replace(field.quantity, name=_ALTITUDE.name))
    return renamed.in_units_of(_ALTITUDE, "the orography")


def read_terrain(cube: Cube) -> tuple[Points, Array]:
    """The grid, and (predictor, point): altitude, distance to the sea and the components."""
    cube = cube if CONTENT in cube.attributes else Terrain().process(cube)
    FORMAT.check(cube)
    points, dims = Points.from_cube(cube, (), ())
    arrays = [cube.data, *(cube.ancillary_variable(name).data for name in _OTHERS)]
    return points, np.stack([to_plain_array(each, range(cube.ndim), [], dims) for each in arrays])


def _one_field(cube: Cube, what: str) -> Field:
    field = Field.from_cube(cube)
    points = field.points
    if field.values.size != points.place_count or points.identifiers or not points.place_axes:
        raise DataError(
            f"Expected {what} as one field on a grid; found {cube.name()} of shape {cube.shape}."
        )
    return field


def _sea(land_mask: Cube, ground: Field, altitude: Array) -> Array:
    mask = _one_field(land_mask, "the land mask")
    mask = mask.at_points_of(ground, "the land mask", whose="the orography")
    land = np.asarray(mask.values).reshape(altitude.shape)
    if np.nanmin(land) < 0 or np.nanmax(land) > 1.001:
        raise DataError(
            f"A land mask lies between 0 and 1; found values up to {np.nanmax(np.abs(land)):g}."
        )
    sea, high = land < 0.5, np.nan_to_num(altitude)
    if 0 < sea.sum() < sea.size and high[sea].mean() > high[~sea].mean():
        warn("The sea is higher than the land. Is the mask 1 on land and 0 at sea?")
    return sea
