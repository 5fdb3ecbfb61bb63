"""The weights of a variogram score's pairs."""

import os
from typing import Any

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.axes import Folding
from aftercast.errors import DataError, OptionError, first_line
from aftercast.labels.geography import on_sphere
from aftercast.times import HOUR


def pair_weights_for(choice: Any, field: Field, folding: Folding) -> Array:
    """A (d, d) matrix, or an empty one for equal weights."""
    name = choice if isinstance(choice, str) else None
    if name == "equal":
        return np.empty((0, 0))
    if name == "inverse-distance":
        return _inverse_distances(field, folding)
    try:
        is_file = isinstance(choice, str | os.PathLike)
        matrix = (
            np.loadtxt(choice, delimiter=",", ndmin=2, encoding="utf-8-sig")
            if is_file
            else np.array(choice, float)
        )
    except (OSError, TypeError, ValueError) as error:
        raise OptionError(
            "--pair-weights: expected equal, inverse-distance or a matrix of numbers"
            f" ({first_line(error)})."
        ) from None
    size = folding.joint_size
    if matrix.shape != (size, size) or not (matrix >= 0).all():
        raise DataError(
            f"Pair weights must be {size} by {size} and not negative; found the shape"
            f" {matrix.shape}."
        )
    return np.asarray(matrix)


def _inverse_distances(field: Field, folding: Folding) -> Array:
    from scipy.spatial.distance import pdist, squareform

    points, over = field.points, folding.over
    if not over.point_axes:
        positions = field.timing.leads[:, None] / HOUR
    elif not over.lead and over.point_axes == tuple(range(points.extra_axes, len(points.shape))):
        positions = on_sphere(points, "the forecast")
    else:
        raise OptionError(
            "--pair-weights: a distance is in hours or in kilometres; give --over lead or place"
            " alone."
        )
    distances = squareform(pdist(positions))
    return np.asarray(np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0))
