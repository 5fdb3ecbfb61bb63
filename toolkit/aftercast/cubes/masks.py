"""A mask, such as of the land, at another field's points."""

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array, take
from aftercast.cubes.field import Field
from aftercast.errors import DataError, MismatchError
from aftercast.labels.matching import locate
from aftercast.labels.points import Points


def find_points_inside(mask: Cube, points: Points) -> Array:
    """Say for each point whether the mask is a half or more there. Missing is outside."""
    field = Field.unscreened(mask)
    if field.values.shape[:3] != (1, 1, 1):
        raise DataError(
            f"Expected one field as the mask; {mask.name()} has several times or members."
        )
    values = np.asarray(field.values).ravel() / (100 if mask.units == "%" else 1)
    if ((values < -0.01) | (values > 1.01)).any():
        raise DataError(
            f"Expected a mask of 0 and 1; {mask.name()} goes from {np.nanmin(values):g} to"
            f" {np.nanmax(values):g}."
        )
    index = locate(points, field.points, "the mask", everywhere=True)
    if (index < 0).any():
        raise MismatchError(
            f"The mask does not cover {np.count_nonzero(index < 0):,} of the points."
        )
    inside = take(values, index) >= 0.5
    if not inside.any():
        raise DataError("The mask is 0 at every point, which leaves nothing.")
    return np.asarray(inside)
