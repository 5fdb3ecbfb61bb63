"""A mixture of distributions, and its beta recalibration (Ranjan and Gneiting, 2010)."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Floats1, Floats3
from aftercast.compute.kernels import kernel

# The beta distribution function is read from a table, but for its steep ends.
_STEPS, _STEEP = 8192, 1 / 256


def weighted_mean(parts: Sequence[Array], weights: Array) -> Array:
    """The weight of a missing value goes to the others."""
    weights = (weights / weights.sum()).astype(parts[0].dtype)
    mean = parts[0] * weights[0]
    for each, weight in zip(parts[1:], weights[1:], strict=True):
        mean += each * weight
    if (gaps := np.isnan(mean)).any():
        own = np.stack([each[gaps] for each in parts])
        mean[gaps] = weights @ np.nan_to_num(own) / (weights @ ~np.isnan(own))
    return np.asarray(mean)


def recalibrated(chances: Array, alpha: float, beta: float) -> Array:
    if alpha == beta == 1:
        return chances
    table, position = _table(alpha, beta), np.fmin(np.fmax(chances, 0), 1) * np.float32(_STEPS)
    left = position.astype(np.intp)
    result = table[0, left] + (position - left) * table[1, left] + 0 * chances
    steep = (np.abs(chances - 0.5) > 0.5 - _STEEP) & (chances > 0) & (chances < 1)
    result[steep] = special.betainc(alpha, beta, chances[steep])
    return np.asarray(result, chances.dtype)


@lru_cache(maxsize=8)
def _table(alpha: float, beta: float) -> Array:
    values = special.betainc(alpha, beta, np.linspace(0, 1, _STEPS + 1))
    return np.stack([values, np.diff(values, append=1)])


@kernel
def mixed_quantiles(knots: Floats3, heights: Floats3, weights: Floats1, levels: Floats1) -> Array:
    """(level, case), of distribution functions in straight pieces: (source, knot, case).

    It goes up through all the knots in order. Between two of them the mixture is straight too.
    """
    sources, size, cases = knots.shape
    result, passed = np.full((levels.size, cases), np.nan), np.empty(sources, np.int64)
    for case in range(cases):
        total = 0.0
        for at in range(sources):
            is_used = weights[at] > 0.0 and not math.isnan(knots[at, 0, case])
            passed[at] = 0 if is_used else -1
            total += weights[at] if is_used else 0.0
        done, before, reached = 0, np.nan, 0.0
        while total > 0.0 and done < levels.size:
            first, x = -1, np.inf
            for at in range(sources):
                if 0 <= passed[at] < size and knots[at, passed[at], case] < x:
                    first, x = at, knots[at, passed[at], case]
            if first < 0:
                break
            passed[first] += 1
            level = 0.0
            for at in range(sources):
                k = passed[at]
                if k > 0:
                    left, height = knots[at, k - 1, case], heights[at, k - 1, case]
                    if k < size and x > left:
                        share = (x - left) / (knots[at, k, case] - left)
                        height += share * (heights[at, k, case] - height)
                    level += weights[at] * height
            level /= total
            while done < levels.size and levels[done] <= level + 1e-12:
                share = min((levels[done] - reached) / (level - reached), 1.0)
                result[done, case] = before + share * (x - before) if level > reached else x
                done += 1
            before, reached = x, level
    return result
