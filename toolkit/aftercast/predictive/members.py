"""Ensembles. A missing member leaves a smaller ensemble at that case alone."""

import math
from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array, Floats2
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import use_wide_vectors

_TILE = 256
# Up to here comparing all pairs, vectorised across cases, is quicker than sorting each case.
_MOST_FOR_PAIRS = 64


class Members:
    """Equally likely values, as (member, case)."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def _moments(self) -> Array:
        return np.asarray(_count_mean_variance(self.values))

    @cached_property
    def sorted(self) -> Array:
        """Rising, with the missing ones last."""
        return np.sort(self.values, axis=0)

    def count(self) -> Array:
        return np.asarray(self._moments[0])

    def mean(self) -> Array:
        return np.asarray(self._moments[1])

    def variance(self) -> Array:
        """With divisor m."""
        return np.asarray(self._moments[2])

    def spread(self) -> Array:
        return np.sqrt(self.variance())

    def mean_difference(self) -> Array:
        """The mean of |x_i - x_j| over all m * m pairs."""
        if len(self.values) <= _MOST_FOR_PAIRS:
            return np.asarray(2 * _sum_over_pairs(self.values) / self.count() ** 2)
        return np.asarray(2 * _sum_over_gaps(np.sort(self.values.T)) / self.count() ** 2)

    def quantile(self, level: Array) -> Array:
        """Member i of m stands at level i / (m + 1); the ends hold beyond the outer ones."""
        return self.at_rank(level * (self.count() + 1) - 1)

    def at_rank(self, rank: Array) -> Array:
        """The sorted members, counted from 0 and interpolated."""
        last = np.maximum(self.count() - 1, 0)
        position = np.clip(np.nan_to_num(np.atleast_2d(rank)), 0, last)
        below = (position + 1e-9).astype(np.intp)  # a level that means a member gives that member
        share = np.where(position - below < 1e-9, 0.0, position - below)
        low = np.take_along_axis(self.sorted, below, 0)
        high = np.take_along_axis(self.sorted, np.minimum(below + 1, last.astype(np.intp)), 0)
        values = np.where(np.isnan(rank), np.nan, low + share * (high - low))
        return values.reshape(np.broadcast_shapes(np.shape(rank), last.shape))

    def cdf(self, x: Array) -> Array:
        return self._share(np.less_equal, x)

    def below(self, x: Array) -> Array:
        return self._share(np.less, x)

    def _share(self, compare: np.ufunc, x: Array) -> Array:
        total = sum(compare(member, x).astype(np.int32) for member in self.values)
        return np.where(np.isnan(x), np.nan, total / self.count())

    def crps(self, observed: Array, fair: bool = False) -> Array:
        """The fair score is the one expected of infinitely many members; it needs two."""
        count = self.count()
        pairs = self.mean_difference() * (count / (count - 1) if fair else 1.0)
        distance = _sum_of_distances(self.values, np.atleast_2d(observed)).reshape(observed.shape)
        return np.asarray(distance / count - pairs / 2)


@kernel
def _count_mean_variance(values: Floats2) -> Array:
    use_wide_vectors()
    size, cases = values.shape
    results = np.zeros((3, cases))
    for start in range(0, cases, _TILE):
        span = slice(start, start + _TILE)
        count, mean, variance = results[0, span], results[1, span], results[2, span]
        for member in range(size):
            row = values[member, span]
            for case in range(row.size):
                known = not math.isnan(row[case])
                count[case] += 1.0 if known else 0.0
                mean[case] += row[case] if known else 0.0
        for case in range(mean.size):
            mean[case] /= count[case]
        for member in range(size):
            row = values[member, span]
            for case in range(row.size):
                gap = row[case] - mean[case]
                variance[case] += 0.0 if math.isnan(gap) else gap * gap
        for case in range(mean.size):
            # Equal members have no spread, however their mean was rounded.
            noise = variance[case] < (1e-14 * mean[case]) ** 2
            variance[case] = 0.0 if noise else variance[case] / count[case]
    return results


@kernel
def _sum_of_distances(values: Floats2, observed: Floats2) -> Array:
    totals = observed * 0.0
    for sample in range(observed.shape[0]):
        total, target = totals[sample], observed[sample]
        for member in range(values.shape[0]):
            row = values[member]
            for case in range(row.size):
                gap = abs(row[case] - target[case])
                total[case] += gap if gap > 0.0 else 0.0
    return totals


@kernel
def _sum_over_pairs(values: Floats2) -> Array:
    use_wide_vectors()
    size, cases = values.shape
    totals = np.zeros(cases)
    for start in range(0, cases, _TILE):
        span = slice(start, start + _TILE)
        total = totals[span]
        for first in range(size):
            one = values[first, span]
            for second in range(first):
                other = values[second, span]
                for case in range(total.size):
                    gap = abs(one[case] - other[case])
                    total[case] += gap if gap > 0.0 else 0.0
    return totals


@kernel
def _sum_over_gaps(rising: Floats2) -> Array:
    """The same sum from (case, member) in order: each gap lies between k and m - k members."""
    totals = np.zeros(rising.shape[0])
    for case in range(rising.shape[0]):
        count = rising.shape[1]
        while count and math.isnan(rising[case, count - 1]):
            count -= 1
        for k in range(1, count):
            totals[case] += (rising[case, k] - rising[case, k - 1]) * (k * (count - k))
    return totals
