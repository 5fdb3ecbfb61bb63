"""Case weights, laid out like a forecast."""

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.cubes.field import Field
from aftercast.errors import DataError

_WHAT = "the weights"


def weights_for(forecast: Field, cube: Cube) -> AnyArray:
    """(run, lead, point) from weights by place, lead, valid time or case; NaN if none."""
    field = (
        Field.from_cube(cube)
        .require("values", role=_WHAT)
        .at_points_of(forecast, _WHAT, everywhere=True)
    )
    if field.timing.kind == "valid" and forecast.timing.kind == "forecast":
        values = take(field.values[:, 0, 0], find(forecast.timing.valid, field.timing.runs), 0)
    else:
        values = field.at_times_of(forecast, _WHAT, complete=False).values[:, :, 0]
    return map_points(_checked, values)


def _checked(weights: Array) -> Array:
    if (weights < 0).any():
        raise DataError(f"Weights cannot be negative; found {np.nanmin(weights):g}.")
    note(np.isnan(weights).sum(), "cases have no weight and are left out")
    return weights
