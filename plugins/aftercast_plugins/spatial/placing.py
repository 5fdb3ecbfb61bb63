"""Where places lie on a grid."""

from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.labels.attributes import CONTENT
from aftercast.labels.geography import goes_round, grid_lines, is_angular, on_sphere, positions_on
from aftercast.labels.matching import same_axis
from aftercast.labels.points import Points
from aftercast_plugins.spatial.stencil import Stencil
from aftercast_plugins.spatial.triangles import Triangles

Method = Literal["bilinear", "nearest"]


def places_of(cube: Cube) -> Points:
    """The places of any cube, a terrain file included."""
    points = (
        Points.from_cube(cube, (), ())[0]
        if CONTENT in cube.attributes
        else Field.unscreened(cube).points
    )
    return Points().at_places_of(points)


def sampler_between(grid: Points, places: Points, method: Method, what: str) -> Stencil | Triangles:
    """As `stencil_between`, and also for a grid that is one list of positions."""
    if grid.place_axes != 1 or grid.identifiers or grid.positions is None:
        return stencil_between(grid, places, method, what)
    nodes, wanted = on_sphere(grid, what), on_sphere(places, "the sites")
    return Triangles.around(nodes, wanted, method == "nearest")


def stencil_between(grid: Points, places: Points, method: Method, what: str) -> Stencil:
    if grid.place_axes != 2:
        found = "sites" if grid.place_axes else "no positions. See --axes"
        raise DataError(f"Expected {what} on a grid, found {found}.")
    if grid.grid is None or (
        grid.grid[0].coord_system is None
        and not is_angular(grid)
        and grid.values_of("latitude") is not None
        and places.grid is None
    ):
        return _by_distance(grid, places, method, what)
    lines = grid_lines(grid, what)
    by_axis = places.grid is not None and all(map(same_axis, grid.grid, places.grid))
    if by_axis:  # the first column gives every y, and the first row every x
        first = np.zeros(1, int)
        y = positions_on(grid, places.take(len(places.shape) - 1, first), what)[0]
        x = positions_on(grid, places.take(len(places.shape) - 2, first), what)[1]
    else:
        y, x = positions_on(grid, places, what)
    wraps = goes_round(grid)
    row, column = _fractional(y, lines[0], False), _fractional(x, lines[1], wraps)
    if method == "nearest":
        row, column = np.floor(row + 0.5), np.floor(column + 0.5) % lines[1].size
    down = row[:, None] if by_axis else row
    everywhere = (down + 0 * column).ravel(), (column + 0 * down).ravel()
    return Stencil(*everywhere, grid.place_shape, (row, column) if by_axis else None)


def _by_distance(grid: Points, places: Points, method: Method, what: str) -> Stencil:
    """For a grid that has only two-dimensional latitudes and longitudes."""
    from scipy.spatial import KDTree

    if min(grid.place_shape) < 2:
        raise DataError(f"The grid of {what} needs two rows and two columns or more.")
    nodes, wanted = on_sphere(grid, what), np.nan_to_num(on_sphere(places, "the sites"))
    row, column = np.divmod(KDTree(np.nan_to_num(nodes)).query(wanted)[1], grid.place_shape[1])
    mesh = nodes.reshape(*grid.place_shape, 3)
    # The offset from the nearest node, in the grid's own directions there.
    basis = np.stack([np.gradient(mesh, axis=axis)[row, column] for axis in (0, 1)], axis=-1)
    offset = wanted - mesh[row, column]
    basis, offset = np.nan_to_num(basis), np.nan_to_num(offset, nan=1e9)  # beside unknown positions
    exact = np.stack([row, column]) + (np.linalg.pinv(basis) @ offset[..., None])[..., 0].T
    limits = np.array(grid.place_shape)[:, None] - 1
    inside = (np.abs(exact - limits / 2) <= limits / 2 + 0.5).all(axis=0)
    inside &= np.linalg.norm(offset, axis=1) <= np.linalg.norm(basis, axis=(1, 2))
    found = np.clip(exact, 0, limits) if method == "bilinear" else np.stack([row, column])
    return Stencil(
        np.where(inside, found[0], np.nan), np.where(inside, found[1], np.nan), grid.place_shape
    )


def _fractional(positions: Array, line: Array, wraps: bool) -> Array:
    """A place up to half a cell beyond the outermost point is still on the grid."""
    sign = np.sign(line[1] - line[0])
    line, positions = line * sign, positions * sign
    if wraps:
        around = np.append(line - line[0], 360)
        index = np.interp((positions - line[0]) % 360, around, np.arange(around.size)) % line.size
    else:
        low, high = 1.5 * line[0] - 0.5 * line[1], 1.5 * line[-1] - 0.5 * line[-2]
        index = np.interp(positions, line, np.arange(line.size))
        index = np.where((positions >= low) & (positions <= high), index, np.nan)
    # A place on a grid point, but for rounding, is that point and owes nothing to its neighbours.
    return np.where(np.abs(index - np.rint(index)) < 1e-4, np.rint(index) % line.size, index)
