"""Case weights, laid out like a forecast."""

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.axes import Axes
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.areas import cell_areas, is_on_a_sphere
from aftercast.labels.matching import along_axis
from aftercast.plugin import Plugin

_WHAT = "the weights"


class WeightOptions(Plugin):
    """
    Args:
        weights: A weight for each place, lead or case, or along one axis of a grid.
        area_weights: Also weigh each grid point by the area of its cell.
    """

    weights: Cube | None = None
    area_weights: bool = False

    def _weights(self, forecast: Field, keep: Axes) -> AnyArray | None:
        """Return the weights as (run, lead, point), or None if they are all equal."""
        points = forecast.points
        given = None if self.weights is None else _lay_out_weights(forecast, self.weights)
        if self.area_weights:
            areas = np.broadcast_to(
                cell_areas(points), (*forecast.timing.periods.shape, points.size)
            )
            return areas if given is None else given * areas
        if given is None and is_on_a_sphere(points) and points.extra_axes not in keep.point_axes:
            areas = cell_areas(points)
            if areas.max() > 2 * areas.min():
                warn(
                    f"The grid's cells differ {areas.max() / areas.min():.2g}-fold in area, and"
                    " each counts the same. Give --area-weights."
                )
        return given


def _match_points(field: Field, forecast: Field) -> Field:
    points = forecast.points
    for axis, line in enumerate(
        points.grid if points.grid and len(field.points.shape) == 1 else ()
    ):
        for coord, axes in field.points.coords:
            if axes and coord.name() == line.name():
                index = np.expand_dims(along_axis(line, coord), 1 - axis)
                return field.take_points(np.broadcast_to(index, points.shape).ravel(), points)
    return field.at_points_of(forecast, _WHAT, everywhere=True)


def _lay_out_weights(forecast: Field, cube: Cube) -> AnyArray:
    """Lay out weights by place, lead, valid time or case like the forecast, with NaN for none."""
    field = _match_points(Field.from_cube(cube).require("values", role=_WHAT), forecast)
    if field.timing.kind == "valid" and forecast.timing.kind == "forecast":
        values = take(field.values[:, 0, 0], find(forecast.timing.valid, field.timing.runs), 0)
    else:
        values = field.at_times_of(forecast, _WHAT, complete=False).values[:, :, 0]
    return map_points(_check_weights, values)


def _check_weights(weights: Array) -> Array:
    if (weights < 0).any():
        raise DataError(f"Weights cannot be negative; found {np.nanmin(weights):g}.")
    note(
        np.isnan(weights).sum(),
        "cases have no weight and are left out",
        singular="case has no weight and is left out",
    )
    return weights
