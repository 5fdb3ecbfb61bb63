"""The share of the map that each point of a grid stands for."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.labels.geography import cartesian
from aftercast.labels.points import Points, in_usual_units


def is_on_a_sphere(points: Points) -> bool:
    return points.grid is not None and points.grid[0].name().endswith("latitude")


def cell_areas(points: Points) -> Array:
    """For each point, with a mean of one."""
    if points.place_axes != 2:
        raise DataError("--area-weights needs a grid with rows and columns. Give --weights.")
    if points.grid and is_on_a_sphere(points):
        north, east = (in_usual_units(each.points.astype(float), each) for each in points.grid)
        bands = np.diff(np.sin(np.radians(np.clip(_edges(north), -90, 90))))
        areas = np.outer(bands, np.diff(_edges(np.unwrap(east, period=360))))
    elif min(points.place_shape) > 1:
        nodes = cartesian(points, "the forecast").reshape(*points.place_shape, -1)
        nodes = np.pad(nodes, [(0, 0), (0, 0), (0, 3 - nodes.shape[2])])
        areas = np.linalg.norm(np.cross(*np.gradient(nodes, axis=(0, 1))), axis=2)
    else:
        areas = np.ones(points.place_shape)
    return np.tile(np.abs(areas).ravel() / np.abs(areas).mean(), points.level_count)


def _edges(centres: Array) -> Array:
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[:-1] + padded[1:]) / 2)
