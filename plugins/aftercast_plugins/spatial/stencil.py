"""Values of a grid at other places: nearest or bilinear."""

import math
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Scratch
from aftercast.compute.kernels import kernel


@dataclass(frozen=True)
class Stencil:
    """Each place's row and column on a grid, which need not be whole; NaN if off it."""

    row: Array
    column: Array
    shape: tuple[int, ...]
    # If the places are a grid on the same map: its rows and its columns, which is much quicker.
    lines: tuple[Array, Array] | None = None

    @property
    def inside(self) -> Array:
        return np.asarray(~np.isnan(self.row))

    def corners(self) -> tuple[Array, Array]:
        """(4, place): the flat grid points around each place, and their weights."""
        row, column = np.nan_to_num(self.row), np.nan_to_num(self.column)
        top, left = row.astype(int), column.astype(int)
        rows = [(top, 1 - row + top), (np.minimum(top + 1, self.shape[0] - 1), row - top)]
        columns = [(left, 1 - column + left), ((left + 1) % self.shape[1], column - left)]
        index = np.stack([r * self.shape[1] + c for r, _ in rows for c, _ in columns])
        return index, np.stack([a * b * self.inside for _, a in rows for _, b in columns])

    def __call__(self, field: Array) -> Array:
        """One flat field at the places. A masked corner's weight goes to the others."""
        field = field.reshape(self.shape)
        if self.lines is not None and not np.isnan(field).any():
            _interpolate_by_axis(results := np.empty(self.row.size), field, *self.lines)
            return results
        return np.asarray(_interpolate(field, self.row, self.column))


def blend(corners: Array, weights: Array) -> Array:
    """As `Stencil.__call__`, for values (..., 4, place) already taken from the grid."""
    usable = np.where(np.isnan(corners), 0, weights)
    return np.asarray(
        (np.nan_to_num(corners) * usable).sum(axis=-2) / usable.sum(axis=-2), corners.dtype
    )


@kernel
def _interpolate(field: Floats2, rows: Floats1, columns: Floats1) -> Array:
    height, width = field.shape
    results = np.full(rows.size, np.nan)
    for place in range(rows.size):
        if math.isnan(rows[place]):
            continue
        top, left = int(rows[place]), int(columns[place])
        bottom, right = min(top + 1, height - 1), left + 1 if left + 1 < width else 0
        down, across = rows[place] - top, columns[place] - left
        total, weights = 0.0, 0.0
        for value, weight in (
            (field[top, left], (1 - down) * (1 - across)),
            (field[top, right], (1 - down) * across),
            (field[bottom, left], down * (1 - across)),
            (field[bottom, right], down * across),
        ):
            total += 0.0 if math.isnan(value) else weight * value
            weights += 0.0 if math.isnan(value) else weight
        results[place] = total / weights
    return results


@kernel
def _interpolate_by_axis(results: Scratch, field: Floats2, rows: Floats1, columns: Floats1) -> None:
    height, width = field.shape
    along = np.empty((height, columns.size))
    for row in range(height):
        for at in range(columns.size):
            left = 0 if math.isnan(columns[at]) else int(columns[at])
            step = field[row, left + 1 if left + 1 < width else 0] - field[row, left]
            along[row, at] = field[row, left] + (columns[at] - left) * step
    for row in range(rows.size):
        top = 0 if math.isnan(rows[row]) else int(rows[row])
        upper, lower, down = along[top], along[min(top + 1, height - 1)], rows[row] - top
        line = results[row * columns.size :]
        for at in range(columns.size):
            line[at] = upper[at] + down * (lower[at] - upper[at])
