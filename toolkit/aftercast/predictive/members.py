"""Ensembles. A missing member leaves a smaller ensemble at that case alone."""

import math
from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints2
from aftercast.compute.kernels import inline, kernel
from aftercast.compute.vector_math import use_wide_vectors
from aftercast.predictive.sorting import TILE, rising, sort_tile, with_network

_TILE = 128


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
        return rising(self.values)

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
        return np.asarray(_mean_difference(*with_network(self.values)))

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
        rows = np.atleast_2d(observed)
        rows = np.broadcast_to(rows, (len(rows), self.values.shape[1]))
        scores = _crps(*with_network(self.values), rows, fair)
        return np.asarray(scores if np.ndim(observed) == 2 else scores[0])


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
def _sum_over_pairs(tile: Array, count: Array, total: Array) -> None:
    """Of the distances between sorted members: each gap lies between k and m - k of them."""
    for case in range(TILE):
        total[case] = 0.0
    for k in range(1, len(tile)):
        low, high = tile[k - 1], tile[k]
        for case in range(TILE):
            crossings = k * (count[case] - k)
            total[case] += (high[case] - low[case]) * crossings if crossings > 0.0 else 0.0


@kernel
def _mean_difference(values: Floats2, swaps: Ints2) -> Array:
    use_wide_vectors()
    results = np.empty(values.shape[1])
    tile, count, pairs = np.zeros((len(values), TILE)), np.empty(TILE), np.empty(TILE)
    for start in range(0, results.size, TILE):
        lanes, result = sort_tile(values, start, swaps, tile, count), results[start:]
        _sum_over_pairs(tile, count, pairs)
        for case in range(lanes):
            result[case] = 2.0 * pairs[case] / (count[case] * count[case])
    return results


@kernel
def _crps(values: Floats2, swaps: Ints2, observed: Floats2, fair: bool) -> Array:
    use_wide_vectors()
    scores = np.empty(observed.shape)
    tile, count, pairs = np.zeros((len(values), TILE)), np.empty(TILE), np.empty(TILE)
    distance = np.empty(TILE)
    for start in range(0, values.shape[1], TILE):
        lanes = sort_tile(values, start, swaps, tile, count)
        _sum_over_pairs(tile, count, pairs)
        for row in range(len(observed)):
            truth, score = observed[row, start:], scores[row, start:]
            for case in range(TILE):
                distance[case] = 0.0
            for member in range(len(values)):
                own = tile[member]
                for case in range(lanes):
                    distance[case] += abs(own[case] - truth[case]) if member < count[case] else 0.0
            for case in range(lanes):
                score[case] = (distance[case] - pairs[case] / (count[case] - fair)) / count[case]
    return scores
