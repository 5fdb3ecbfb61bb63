"""Splines evaluated on a regular grid.

The coarse levels are merged into one lattice and evaluated one axis at a time. Each control
point of the fine levels is added to the few grid points that it reaches.
"""

from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints1, Scratch
from aftercast.compute.kernels import kernel
from aftercast_plugins.spatial.splines import Splines, Surface

_MOST_DENSE_CONTROLS = 600**2


class GridEvaluator:
    """Evaluates the surfaces of some splines on a grid with rising or falling axes."""

    def __init__(self, splines: Splines, y: Array, x: Array) -> None:
        self.splines, self.y, self.x = splines, y, x

    @cached_property
    def _bases(self) -> list[tuple[Array, ...]]:
        box = self.splines.box
        return [
            (*box.basis(self.y, 0, at), *box.basis(self.x, 1, at))
            for at in range(len(self.splines.levels))
        ]

    @cached_property
    def _reaches(self) -> list[tuple[Array, ...]]:
        """For each control point, the first and last row and column that it touches."""

        def reach(cell: Array, control: Array) -> tuple[Array, Array]:
            if cell[0] > cell[-1]:
                cell, control = -cell, 3 - control
            return np.searchsorted(cell, control - 3), np.searchsorted(cell, control, side="right")

        reaches: list[tuple[Array, ...]] = []
        for at, (level, (rows, _, columns, _)) in enumerate(
            zip(self.splines.levels, self._bases, strict=True)
        ):
            row, column = np.divmod(level.controls, self.splines.box.shape(at)[1])
            reaches.append((row, *reach(rows, row), column, *reach(columns, column)))
        return reaches

    def __call__(self, surface: Surface) -> Array:
        box, lattice, dense = self.splines.box, np.zeros((0, 0)), 0
        for at, values in enumerate(surface.controls):
            if at and np.prod(box.shape(at)) > _MOST_DENSE_CONTROLS:
                break
            lattice = _refined(_refined(lattice).T).T if at else np.full(box.shape(0), surface.mean)
            dense = at
            lattice.flat[self.splines.levels[at].controls] += values
        field = np.empty(self.y.size * self.x.size)  # NumPy asks for huge pages, and Numba does not
        _evaluate_lattice(field, lattice, *self._bases[dense])
        for at in range(dense + 1, len(surface.controls)):
            _add_controls(field, surface.controls[at], *self._reaches[at], *self._bases[at])
        return field


def _refined(lattice: Array) -> Array:
    """The same spline on twice as many cells along the first axis."""
    finer = np.empty((2 * len(lattice) - 3, lattice.shape[1]))
    finer[0::2] = (lattice[:-1] + lattice[1:]) / 2
    finer[1::2] = (lattice[:-2] + 6 * lattice[1:-1] + lattice[2:]) / 8
    return finer


@kernel
def _evaluate_lattice(
    field: Scratch, lattice: Floats2, rows: Ints1, down: Floats2, columns: Ints1, across: Floats2
) -> None:
    along = np.empty((len(lattice), columns.size))
    for row in range(len(lattice)):
        for column in range(columns.size):
            total = 0.0
            for k in range(4):
                total += across[column, k] * lattice[row, np.uint64(columns[column] + k)]
            along[row, column] = total
    for row in range(rows.size):
        line, first = field[row * columns.size :], rows[row]
        a, b, c, d = along[first], along[first + 1], along[first + 2], along[first + 3]
        wa, wb, wc, wd = down[row, 0], down[row, 1], down[row, 2], down[row, 3]
        for column in range(columns.size):
            line[column] = wa * a[column] + wb * b[column] + wc * c[column] + wd * d[column]


@kernel
def _add_controls(
    field: Scratch,
    values: Floats1,
    control_row: Ints1,
    row_start: Ints1,
    row_stop: Ints1,
    control_column: Ints1,
    column_start: Ints1,
    column_stop: Ints1,
    rows: Ints1,
    down: Floats2,
    columns: Ints1,
    across: Floats2,
) -> None:
    profile = np.empty(columns.size)
    for control in range(values.size):
        first, width = column_start[control], column_stop[control] - column_start[control]
        for at in range(width):
            profile[at] = across[first + at, control_column[control] - columns[first + at]]
        for row in range(row_start[control], row_stop[control]):
            height = values[control] * down[row, control_row[control] - rows[row]]
            offset = row * columns.size + first
            for at in range(width):
                field[np.uint64(offset + at)] += height * profile[at]
