"""Means and maxima over each grid point's surroundings."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints1
from aftercast.compute.kernels import kernel

Shape = Literal["square", "circle", "weighted-circle"]


@dataclass(frozen=True)
class Window:
    """It reaches this many rows, and in each row of the grid this many columns, either way."""

    rows: int
    columns: Array
    shape: Shape = "square"
    wraps: bool = False

    def means(self, fields: Array) -> Array:
        """Of (field, y, x), over the points that have a value. One with none stays missing."""
        result, last = np.empty_like(fields), None
        for at, field in enumerate(fields):
            known = ~np.isnan(field)
            if last is None or not np.array_equal(known, last):
                last, weights = known, np.where(known, self._sums(known), np.nan)
            result[at] = self._sums(field if known.all() else np.nan_to_num(field)) / weights
        return result

    def maxima(self, fields: Array) -> Array:
        """Likewise, over a square."""
        from scipy.ndimage import maximum_filter1d

        gaps, mode = np.isnan(fields), "wrap" if self.wraps else "nearest"
        result = np.where(gaps, -np.inf, fields) if gaps.any() else fields
        result = maximum_filter1d(result, 2 * self.rows + 1, axis=1, mode="nearest")
        for reach in np.unique(self.columns):
            own = self.columns == reach
            result[:, own] = maximum_filter1d(result[:, own], 2 * reach + 1, axis=2, mode=mode)
        result[gaps] = np.nan
        return np.asarray(result)

    def _sums(self, field: Array) -> Array:
        """As in IMPROVER, a square stops at the grid's edge, and a circle sees it repeated."""
        square, margin = self.shape == "square", int(self.columns.max())
        mode = "wrap" if self.wraps else "constant" if square else "edge"
        padded = np.pad(field, [(0, 0), (margin, margin)], mode)  # type: ignore[call-overload]
        if square:
            return np.asarray(_square_sums(padded, self.rows, self.columns))
        return np.asarray(_circle_sums(padded, self.rows, self.columns, self.shape != "circle"))


@kernel
def _square_sums(padded: Floats2, rows: int, columns: Ints1) -> Array:
    height, margin = len(padded), columns.max()
    down, along = np.zeros((height + 1, padded.shape[1])), np.zeros(padded.shape[1] + 1)
    for y in range(height):
        for x in range(padded.shape[1]):
            down[y + 1, x] = down[y, x] + padded[y, x]
    sums = np.empty((height, padded.shape[1] - 2 * margin))
    for y in range(height):
        top, bottom = down[max(y - rows, 0)], down[min(y + rows + 1, height)]
        for x in range(padded.shape[1]):
            along[x + 1] = along[x] + (bottom[x] - top[x])
        left, right = along[margin - columns[y] :], along[margin + columns[y] + 1 :]
        for x in range(sums.shape[1]):
            sums[y, x] = right[x] - left[x]
    return sums


@kernel
def _circle_sums(padded: Floats2, rows: int, columns: Ints1, weighted: bool) -> Array:
    """Each row of a circle is a difference of running sums: of values times 1, x and x squared."""
    height, margin = len(padded), columns.max()
    running = np.zeros((3 if weighted else 1, height, padded.shape[1] + 1))
    for y in range(height):
        for x in range(padded.shape[1]):
            term = padded[y, x]
            for power in range(len(running)):
                running[power, y, x + 1] = running[power, y, x] + term
                term *= x - margin
    sums = np.zeros((height, padded.shape[1] - 2 * margin))
    for y in range(height):
        total, fall = sums[y], 1.0 / max(columns[y], 1) ** 2
        for step in range(-rows, rows + 1):
            room, source = 1.0 - (step / max(rows, 1)) ** 2, min(max(y + step, 0), height - 1)
            reach = int(columns[y] * math.sqrt(room) + 1e-9)
            left, right = (
                running[:, source, margin - reach :],
                running[:, source, margin + reach + 1 :],
            )
            if not weighted:
                for x in range(total.size):
                    total[x] += right[0, x] - left[0, x]
                continue
            for x in range(total.size):
                plain, first = right[0, x] - left[0, x], right[1, x] - left[1, x]
                squares = right[2, x] - left[2, x] - 2.0 * x * first + x * x * plain
                total[x] += room * plain - fall * squares
    return sums
