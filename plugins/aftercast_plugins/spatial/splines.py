"""Multilevel B-spline approximation (Lee, Wolberg and Shin, 1997).

Fine lattices are almost empty, so only the control points near stations are kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from aftercast.compute.arrays import Array

MOST_LEVELS = 20  # half a million cells each way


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
        (row, down), (column, across) = self.basis(y, 0, level), self.basis(x, 1, level)
        rows, columns = (first[:, None] + np.arange(4) for first in (row, column))
        controls = rows[:, :, None] * self.shape(level)[1] + columns[:, None]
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
                own = np.where(known[found] == controls, values[found], 0)
                total[part] += (weights * own).sum(axis=1)
        return total
