"""Percentiles and probabilities, read as a distribution function of straight pieces.

The outermost piece runs on to probability 0 or 1, within the quantity's limits. So a tail is
never longer than the given values suggest, and needs no table of climatological bounds.
"""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2
from aftercast.compute.kernels import kernel
from aftercast.compute.notes import note
from aftercast.errors import DataError
from aftercast.predictive.members import Members
from aftercast.predictive.protocol import even_levels


class Piecewise:
    """Knots (knot, case): `values` and their `levels` both rise, the levels from 0 to 1."""

    def __init__(self, values: Array, levels: Array) -> None:
        self.knots, self.levels = values, levels

    def _between(self, known: Array, wanted: Array, at: Array, right: bool) -> Array:
        at = np.broadcast_to(at, np.broadcast_shapes(np.shape(at), known.shape[1:]))
        return np.asarray(_interpolate(known, wanted, np.atleast_2d(at), right)).reshape(at.shape)

    def quantile(self, level: Array) -> Array:
        return self._between(self.levels, self.knots, level, False)

    def cdf(self, x: Array) -> Array:
        return self._between(self.knots, self.levels, x, True)

    def below(self, x: Array) -> Array:
        return self._between(self.knots, self.levels, x, False)

    def _average(self, per_piece: Array) -> Array:
        return np.asarray((np.diff(self.levels, axis=0) * per_piece).sum(axis=-2))

    def mean(self) -> Array:
        return self._average((self.knots[:-1] + self.knots[1:]) / 2)

    def spread(self) -> Array:
        gaps = self.knots - Piecewise.mean(self)
        low, high = gaps[:-1], gaps[1:]
        return np.sqrt(self._average((low * low + low * high + high * high) / 3))

    def mean_difference(self) -> Array:
        """E|X - X'|, which is twice the integral of F (1 - F)."""
        low, high = self.levels[:-1], self.levels[1:]
        inside = (low + high) / 2 - (low * low + low * high + high * high) / 3
        return np.asarray(2 * (np.diff(self.knots, axis=0) * inside).sum(axis=0))

    def crps(self, observed: Array) -> Array:
        gaps = self.knots - observed[..., None, :]
        low, high = gaps[..., :-1, :], gaps[..., 1:, :]
        across = (low * low + high * high) / (2 * np.maximum(high - low, 1e-300))
        distance = np.where((low < 0) & (high > 0), across, np.abs(low + high) / 2)
        return self._average(distance) - Piecewise.mean_difference(self) / 2


class EvenPercentiles(Piecewise):
    """Percentiles at i / (m + 1), which are an ensemble too and have its moments and CRPS."""

    def __init__(self, values: Array, levels: Array, members: Members) -> None:
        super().__init__(values, levels)
        self.members = members
        self.gaps = members.count() < len(members.values)

    def _unless_gaps(self, name: str, *arguments: Array) -> Array:
        as_members = getattr(self.members, name)(*arguments)
        if not self.gaps.any():
            return np.asarray(as_members)
        return np.where(self.gaps, getattr(super(), name)(*arguments), as_members)

    def mean(self) -> Array:
        return self._unless_gaps("mean")

    def spread(self) -> Array:
        return self._unless_gaps("spread")

    def mean_difference(self) -> Array:
        return self._unless_gaps("mean_difference")

    def crps(self, observed: Array) -> Array:
        return self._unless_gaps("crps", observed)


class Thresholds(Piecewise):
    """Probabilities, which say nothing of how far the values lie beyond the outer thresholds."""

    def quantile(self, level: Array) -> Array:
        values = super().quantile(level)
        beyond = (values < self.knots[1]) | (values > self.knots[-2])
        note(
            np.count_nonzero(beyond),
            "values lie beyond the outer thresholds and are guessed",
            singular="value lies beyond the outer thresholds and is guessed",
        )
        return values

    def _note_open_ends(self) -> None:
        outside = self.levels[1] * (self.knots[0] < self.knots[1]) + 1 - self.levels[-2]
        note(
            np.count_nonzero(outside > 0.05),
            "points have over 5% beyond the outer thresholds",
            singular="point has over 5% beyond the outer thresholds",
        )

    def mean(self) -> Array:
        self._note_open_ends()
        return super().mean()

    def spread(self) -> Array:
        self._note_open_ends()
        return super().spread()

    def crps(self, observed: Array) -> Array:
        self._note_open_ends()
        return super().crps(observed)


def are_even(levels: Array) -> bool:
    return bool(np.allclose(levels, even_levels(levels.size), rtol=0, atol=1e-4))


def from_percentiles(values: Array, levels: Array, limits: tuple[float, float]) -> Piecewise:
    if not levels[0] <= 0.5 <= levels[-1]:
        note(
            values.shape[1],
            "points have percentiles on one side of the median; the rest is a guess",
            singular="point has percentiles on one side of the median; the rest is a guess",
        )
    even = are_even(levels)
    knots = _percentile_knots(values, even_levels(levels.size) if even else levels, *limits)
    return EvenPercentiles(*knots, Members(values)) if even else Piecewise(*knots)  # type: ignore[call-arg]


def from_probabilities(below: Array, thresholds: Array, limits: tuple[float, float]) -> Piecewise:
    if thresholds.size < 2:
        raise DataError("Probabilities at one threshold give no distribution; two are needed.")
    first, last = 2 * thresholds[0] - thresholds[1], 2 * thresholds[-1] - thresholds[-2]
    first = max(first, min(limits[0], thresholds[0]))
    last = min(last, max(limits[1], thresholds[-1]))
    inner = np.maximum.accumulate(np.clip(below, 0, 1), axis=0)
    nothing = 0 * inner[-1:]  # NaN where a probability is missing
    values = np.concatenate([[first], thresholds, [last]])[:, None] + nothing
    return Thresholds(values, np.concatenate([nothing, inner + nothing, nothing + 1]))


@kernel
def _percentile_knots(
    values: Floats2, levels: Floats1, least: float, greatest: float
) -> tuple[Array, Array]:
    size, cases = values.shape
    knots, heights = np.full((size + 2, cases), np.nan), np.full((size + 2, cases), np.nan)
    for case in range(cases):
        last = 0
        for k in range(size):
            if not math.isnan(values[k, case]):
                last += 1
                heights[last, case], at = levels[k], last
                while at > 1 and knots[at - 1, case] > values[k, case]:  # crossed percentiles
                    knots[at, case] = knots[at - 1, case]
                    at -= 1
                knots[at, case] = values[k, case]
        if last == 0:
            continue
        low, high = knots[1, case], knots[last, case]
        if last > 1:
            slope = (knots[2, case] - low) / (heights[2, case] - heights[1, case])
            low = max(low - slope * heights[1, case], min(least, low))
            slope = (high - knots[last - 1, case]) / (heights[last, case] - heights[last - 1, case])
            high = min(high + slope * (1.0 - heights[last, case]), max(greatest, high))
        knots[0, case], heights[0, case] = low, 0.0
        for k in range(last + 1, size + 2):
            knots[k, case], heights[k, case] = high, 1.0
    return knots, heights


@kernel
def _interpolate(known: Floats2, wanted: Floats2, at: Floats2, right: bool) -> Array:
    """Per case, `wanted` where `known` equals `at`; at a jump, its right or left side."""
    size, cases = known.shape
    results = np.full(at.shape, np.nan)
    for row in range(at.shape[0]):
        for case in range(cases):
            x = at[row, case]
            if math.isnan(x + known[0, case]):
                continue
            low, high = 0, size
            while low < high:
                middle = (low + high) // 2
                if known[middle, case] < x or (right and known[middle, case] == x):
                    low = middle + 1
                else:
                    high = middle
            if low == 0 or low == size or known[low, case] == x:
                results[row, case] = wanted[min(low, size - 1), case]
            else:
                share = (x - known[low - 1, case]) / (known[low, case] - known[low - 1, case])
                step = wanted[low, case] - wanted[low - 1, case]
                results[row, case] = wanted[low - 1, case] + share * step
    return results
