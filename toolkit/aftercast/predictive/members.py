"""Ensembles. A missing member leaves a smaller ensemble at that case alone."""

import math
from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array, Floats2
from aftercast.compute.kernels import inline, kernel
from aftercast.compute.vector_math import use_wide_vectors

_TILE = 128
# Up to here comparing all pairs, vectorised across cases, is quicker than sorting each case.
_MOST_FOR_PAIRS = 100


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

    def _distances(self, observed: Array) -> tuple[Array, Array, Array]:
        """The count of members, the sum of distances over their pairs, and to each observation."""
        few = len(self.values) <= _MOST_FOR_PAIRS
        sums = _distance_sums(self.values, observed, few)
        return sums[0], sums[1] if few else _sum_over_gaps(np.sort(self.values.T)), sums[2:]

    def mean_difference(self) -> Array:
        """The mean of |x_i - x_j| over all m * m pairs."""
        count, pairs, _ = self._distances(np.empty((0, 0)))
        return np.asarray(2 * pairs / count**2)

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
        count, pairs, distance = self._distances(np.atleast_2d(observed))
        return np.asarray((distance - pairs / (count - fair)) / count).reshape(observed.shape)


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


@inline
def _apart(one: float, other: float) -> float:
    """0 if either is missing."""
    gap = abs(one - other)
    return gap if gap > 0.0 else 0.0


@kernel
def _distance_sums(values: Floats2, observed: Floats2, with_pairs: bool) -> Array:
    """Rows: the members present; the sum over their pairs; the sum to each row of `observed`."""
    use_wide_vectors()
    size, cases = values.shape
    sums = np.empty((2 + len(observed), cases))
    # Missing members pad it, so that each pass can take four: that quarters the loads and stores.
    tile = np.full((size + 3, _TILE), np.nan)
    count, total = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, cases, _TILE):
        lanes = min(_TILE, cases - start)
        for case in range(_TILE):
            count[case] = total[case] = 0.0
        for member in range(size):
            source = values[member, start:]
            for case in range(lanes):
                tile[member, case] = source[case]
                count[case] += 0.0 if math.isnan(source[case]) else 1.0
        for first in range(0 if with_pairs else size, size + len(observed)):
            own = tile[first] if first < size else observed[first - size, start:]
            if first >= size:
                row = sums[1 + first - size, start:]
                for case in range(lanes):
                    row[case], total[case] = total[case], 0.0 * own[case]
            for at in range(first + 1 if first < size else 0, size, 4):
                a, b, c, d = tile[at], tile[at + 1], tile[at + 2], tile[at + 3]
                for case in range(lanes):
                    x = own[case]
                    total[case] += (_apart(x, a[case]) + _apart(x, b[case])) + (
                        _apart(x, c[case]) + _apart(x, d[case])
                    )
        present, last = sums[0, start:], sums[-1, start:]
        for case in range(lanes):
            present[case], last[case] = count[case], total[case]
    return sums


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
