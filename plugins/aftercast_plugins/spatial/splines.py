"""Multilevel B-spline approximation (Lee, Wolberg and Shin, 1997).

Fine lattices are almost empty, so only the control points near stations are kept. On a regular
grid the coarse levels are merged into one lattice and evaluated one axis at a time, and each
control point of the fine levels is added to the few grid points that it reaches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints1, Scratch
from aftercast.compute.kernels import kernel

MOST_LEVELS = 20  # half a million cells each way
_MOST_DENSE_CONTROLS = 600**2


@dataclass(frozen=True)
class Box:
    """The domain, and the cells of level 0, each as (y, x)."""

    low: Array
    high: Array
    cells: tuple[int, int] = (1, 1)

    def basis(self, positions: Array, axis: int, level: int) -> tuple[Array, Array]:
        """Each position's first control point, and the weights (position, 4) from there on."""
        count = self.cells[axis] << level
        scaled = (positions - self.low[axis]) / ((self.high - self.low)[axis] or 1.0) * count
        cell = np.clip(np.floor(scaled), 0, count - 1)
        t = scaled - cell
        weights = [(1 - t) ** 3, (3 * t - 6) * t * t + 4, ((3 - 3 * t) * t + 3) * t + 1, t**3]
        return cell.astype(np.int64), np.stack(weights, axis=1) / 6

    def shape(self, level: int) -> tuple[int, int]:
        return (self.cells[0] << level) + 3, (self.cells[1] << level) + 3

    def stencil(self, y: Array, x: Array, level: int) -> tuple[Array, Array]:
        """(position, 16): flat control points and their weights."""
        (row, down), (column, across), four = (
            self.basis(y, 0, level),
            self.basis(x, 1, level),
            np.arange(4),
        )
        controls = (row[:, None] + four)[:, :, None] * self.shape(level)[1] + (
            column[:, None] + four
        )[:, None]
        return controls.reshape(-1, 16), (down[:, :, None] * across[:, None]).reshape(-1, 16)


class _Level:
    """The linear maps between the stations and the control points that they touch."""

    def __init__(self, box: Box, y: Array, x: Array, level: int) -> None:
        controls, weights = box.stencil(y, x, level)
        self.controls, column = np.unique(controls, return_inverse=True)

        def matrix(entries: Array) -> sparse.csr_array:
            layout = (entries.ravel(), column.ravel(), 16 * np.arange(y.size + 1))
            return sparse.csr_array(layout, (y.size, self.controls.size))

        self.evaluate = matrix(weights)
        self.propose = matrix(weights**3 / (weights**2).sum(axis=1, keepdims=True)).T
        self.weigh = matrix(weights**2).T


@dataclass(frozen=True)
class Surface:
    """A fitted spline: the mean, and each level's control values."""

    mean: float
    controls: list[Array]


class Splines:
    """For one set of stations; any of them may be missing (NaN) in any field."""

    def __init__(self, y: Array, x: Array, box: Box, levels: int) -> None:
        self.box = box
        self.levels = [_Level(box, y, x, level) for level in range(levels)]

    def _sweep(self, values: Array, levels: int) -> tuple[Array, list[Array], list[Array]]:
        """For (station, field): the means, the control values, and the fit after each level."""
        known = ~np.isnan(values)
        mean = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0)
        controls, fits = [], [mean + np.zeros(values.shape)]
        for level in self.levels[:levels]:
            weight = level.weigh @ known.astype(float)
            proposed = level.propose @ np.where(known, values - fits[-1], 0)
            controls.append(
                np.divide(proposed, weight, out=np.zeros_like(weight), where=weight > 0)
            )
            fits.append(fits[-1] + level.evaluate @ controls[-1])
        return mean, controls, fits[1:]

    def fit(self, values: Array, levels: int) -> Surface:
        mean, controls, _ = self._sweep(values[:, None], levels)
        return Surface(float(mean[0]), [each[:, 0] for each in controls])

    def at_stations(self, values: Array, levels: int) -> Array:
        return self._sweep(values[:, None], levels)[2][-1][:, 0]

    def best_levels(self, values: Array, folds: Array) -> int:
        """The number of levels with the least squared error at stations that were held out."""
        held_out = folds[:, None] == np.unique(folds)
        _, _, fits = self._sweep(np.where(held_out, np.nan, values[:, None]), len(self.levels))
        errors = np.array([np.nansum((fit[held_out] - values) ** 2) for fit in fits])
        return int(np.argmax(errors <= errors.min() * (1 + 1e-6))) + 1

    def at_points(self, surface: Surface, y: Array, x: Array) -> Array:
        total = np.full(y.size, surface.mean)
        for start in range(0, y.size, 50_000):
            part = slice(start, start + 50_000)
            for at, values in enumerate(surface.controls):
                controls, weights = self.box.stencil(y[part], x[part], at)
                known = self.levels[at].controls
                found = np.minimum(np.searchsorted(known, controls), known.size - 1)
                total[part] += (weights * np.where(known[found] == controls, values[found], 0)).sum(
                    axis=1
                )
        return total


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
            if cell[0] <= cell[-1]:
                return np.searchsorted(cell, control - 3), np.searchsorted(
                    cell, control, side="right"
                )
            return np.searchsorted(-cell, -control), np.searchsorted(
                -cell, 3 - control, side="right"
            )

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
            lattice, dense = (
                _refined(_refined(lattice).T).T if at else np.full(box.shape(0), surface.mean),
                at,
            )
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
