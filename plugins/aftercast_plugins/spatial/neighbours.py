"""Which grid point stands for a site, where the nearest may be at sea or up a mountain."""

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.cubes.layout import to_plain_array
from aftercast.errors import MismatchError, list_some
from aftercast.labels.geography import goes_round, spacings
from aftercast.labels.points import Points
from aftercast_plugins.spatial.stencil import Stencil

# IMPROVER's names for the choices.
_STORED_AS = {
    "nearest": "nearest",
    "nearest-land": "nearest_land",
    "nearest-height": "nearest_minimum_dz",
    "nearest-land-height": "nearest_land_minimum_dz",
}
_CHOICES, _KEYS = "neighbour_selection_method_name", "grid_attributes_key"


def stored_choices(sites: Cube) -> list[str]:
    """Those that a neighbour file of IMPROVER's holds; none for any other file."""
    if not (sites.coords(_CHOICES) and sites.coords(_KEYS)):
        return []
    names = [str(each).strip() for each in sites.coord(_CHOICES).points]
    return [next((k for k, v in _STORED_AS.items() if v == name), name) for name in names]


def stored_neighbours(sites: Cube, method: str, nearest: Stencil) -> Stencil:
    """`nearest` is our own choice, which shows whether the file was made for this grid."""
    choices, keys = stored_choices(sites), [str(v).strip() for v in sites.coord(_KEYS).points]
    dims = [next(iter(sites.coord_dims(name)), None) for name in (_CHOICES, _KEYS)]
    table = to_plain_array(
        sites.data, range(sites.ndim), dims, [v for v in range(sites.ndim) if v not in dims]
    )
    table = table[:, [keys.index("y_index"), keys.index("x_index")]].astype(float)
    exact = "nearest" in choices
    own = table[choices.index("nearest" if exact else method)]
    moved = ~(np.abs(own - [nearest.row, nearest.column]).max(axis=0) <= (0 if exact else 15))
    row, column = table[choices.index(method)]
    if moved.mean() > 0.1 or (row >= nearest.shape[0]).any() or (column >= nearest.shape[1]).any():
        raise MismatchError(
            f"The stored neighbours ({list_some(choices)}) are for another grid than the input's."
        )
    return Stencil(row, column, nearest.shape)


def best_neighbours(
    grid: Points, exact: Stencil, radius: float, usable: Array, heights: tuple[Array, Array] | None
) -> Stencil:
    """The nearest usable point within the radius, in distance or in height; else the very nearest.

    `heights` are those of the grid's points and of the sites.
    """
    (down, across), (height, width) = spacings(grid, "the input"), grid.place_shape
    row, column = (np.floor(each + 0.5) for each in (exact.row, exact.column))
    wraps, lacking = goes_round(grid), 0
    for site in np.flatnonzero(exact.inside):
        step = across[int(row[site])]
        rows = int(row[site]) + _within(radius / down, height)
        columns = int(column[site]) + _within(radius / step, width)
        rows = rows[(rows >= 0) & (rows < height), None]
        columns = columns[wraps | ((columns >= 0) & (columns < width))]
        distance = np.hypot((rows - exact.row[site]) * down, (columns - exact.column[site]) * step)
        index = (rows * width + columns % width).ravel()
        near = np.argsort(distance, axis=None, kind="stable")
        index = index[near[(distance.ravel()[near] <= radius) & usable[index[near]]]]
        if not index.size:
            lacking += 1
            continue
        apart = np.zeros(1) if heights is None else np.abs(heights[0][index] - heights[1][site])
        row[site], column[site] = divmod(index[np.nan_to_num(apart, nan=np.inf).argmin()], width)
    note(
        lacking,
        f"sites have no usable point within {radius:g} km, and take the nearest",
        singular=f"site has no usable point within {radius:g} km, and takes the nearest",
    )
    return Stencil(row, column % width, grid.place_shape)


def _within(steps: float, most: int) -> Array:
    reach = min(int(steps) + 1, most)
    return np.arange(-reach, reach + 1)
