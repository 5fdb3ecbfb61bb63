"""Calibration areas: windows of grid points, known afterwards by their coordinates' bounds."""

import numpy as np
from iris.coords import DimCoord

from aftercast.compute.arrays import Array
from aftercast.errors import DataError, MismatchError
from aftercast.labels.attributes import AREA_SIZE
from aftercast.labels.matching import same_axis
from aftercast.labels.points import Placed, Points


def window_starts(length: int, size: int, stride: int) -> Array:
    """The last window is moved back to end on the edge, so that every point is in one."""
    last = max(length - size, 0)
    return np.unique(np.append(np.arange(0, last, stride), last))


def areas_of(points: Points, size: int, stride: int) -> Points:
    """The grid of the windows' centres, each with its outer edges as bounds."""
    coords = []
    for axis, coord in enumerate(points.require_grid("the forecast")):
        line = np.asarray(coord.points, float)
        line = np.unwrap(line, period=360) if "longitude" in coord.name() else line
        steps = np.diff(line) if line.size > 1 else np.ones(1)
        edges = np.concatenate(
            [
                line[:1] - steps[0] / 2,
                line[:-1] + steps[: line.size - 1] / 2,
                line[-1:] + steps[-1] / 2,
            ]
        )
        starts = window_starts(line.size, size, stride)
        bounds = np.stack([edges[starts], edges[np.minimum(starts + size, line.size)]], axis=1)
        centres = DimCoord(bounds.mean(axis=1).astype(np.float32), bounds=bounds.astype(np.float32))
        centres.metadata = coord.metadata
        centres.attributes = {**coord.attributes, AREA_SIZE: np.int32(size)}
        centres.circular = False
        coords.append(Placed(centres, (axis,)))
    return points.at_places_of(
        Points(tuple(each.coord.shape[0] for each in coords), tuple(coords), 2)
    )


def points_inside(areas: Points, fine: Points, what: str) -> Array:
    """(slot, area): the fine points in each area, with -1 where an area has fewer."""
    spans = []
    for outer, inner in zip(areas.require_grid("the areas"), fine.require_grid(what), strict=True):
        if not same_axis(outer, inner):
            raise MismatchError(
                f"The areas and {what} are on different map projections. Regrid one of them."
            )
        if not outer.has_bounds():
            raise DataError("The areas have no bounds on y and x; make them with `pool-areas`.")
        low, high = outer.bounds.min(axis=1).astype(float), outer.bounds.max(axis=1).astype(float)
        line = np.asarray(inner.points, float)
        line = inner.units.convert(line, outer.units) if inner.units != outer.units else line
        # Nudged, so that rounding does not decide about a point on an edge.
        offset = line - low[:, None] + 1e-4 * (high - low)[:, None]
        offset = offset % 360 if "longitude" in outer.name() else offset
        inside = (offset >= 0) & (offset < (high - low)[:, None])
        first = np.argsort(~inside, axis=1, kind="stable")[:, : max(inside.sum(axis=1).max(), 1)]
        spans.append(np.where(np.take_along_axis(inside, first, 1), first, -1).T)
    rows, columns = spans[0][:, None, :, None], spans[1][None, :, None, :]
    index = np.where((rows < 0) | (columns < 0), -1, rows * fine.place_shape[1] + columns)
    if (index < 0).all():
        raise MismatchError(f"The areas and {what} do not overlap.")
    return fine.at_every_level(index.reshape(-1, areas.place_count))
