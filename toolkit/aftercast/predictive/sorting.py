"""Sorting each case's members with a fixed network of swaps, which vectorises across cases."""

import math
from functools import cache

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints2
from aftercast.compute.kernels import inline, kernel
from aftercast.compute.vector_math import use_wide_vectors

TILE = 64  # cases at a time, so that 50 members of each stay in the first-level cache
_MOST_FOR_NETWORK = 256


def rising(values: Array) -> Array:
    """(member, case) in order, with the missing members last."""
    values, swaps = with_network(values)
    return np.asarray(_sorted(values, swaps))


def with_network(values: Array) -> tuple[Array, Array]:
    """The values and swaps for `sort_tile`. NumPy is quicker for very many members."""
    if len(values) > _MOST_FOR_NETWORK:
        return np.sort(values, axis=0), _network(0)
    return values, _network(len(values))


@cache
def _network(size: int) -> Array:
    """Batcher's odd-even merge sort, as pairs of positions to put in order."""
    swaps = []
    for merge in range(max(size - 1, 0).bit_length()):
        run = 2**merge  # the length of the sorted runs that are joined in pairs
        for gap in (run >> halvings for halvings in range(merge + 1)):
            for start in range(gap % run, size - gap, 2 * gap):
                lows = range(start, min(start + gap, size - gap))
                swaps += [
                    (at, at + gap) for at in lows if at // (2 * run) == (at + gap) // (2 * run)
                ]
    return np.array(swaps, np.int64).reshape(-1, 2)


@inline
def sort_tile(values: Array, start: int, swaps: Array, tile: Array, count: Array) -> int:
    """Sort and count the members of TILE cases. The missing come last, as infinities.

    Returns how many cases there were.
    """
    lanes = min(TILE, values.shape[1] - start)
    for case in range(TILE):
        count[case] = 0.0
    for member in range(len(values)):
        source, row = values[member, start:], tile[member]
        for case in range(lanes):
            missing = math.isnan(source[case])
            row[case] = np.inf if missing else source[case]
            count[case] += 0.0 if missing else 1.0
    for swap in range(len(swaps)):
        low, high = tile[swaps[swap, 0]], tile[swaps[swap, 1]]
        for case in range(TILE):
            one, other = low[case], high[case]
            low[case] = one if one < other else other
            high[case] = one if one > other else other
    return lanes


@kernel
def _sorted(values: Floats2, swaps: Ints2) -> Array:
    use_wide_vectors()
    results = np.empty(values.shape)
    tile, count = np.zeros((len(values), TILE)), np.empty(TILE)
    for start in range(0, values.shape[1], TILE):
        lanes = sort_tile(values, start, swaps, tile, count)
        for member in range(len(values)):
            row, result = tile[member], results[member, start:]
            for case in range(lanes):
                result[case] = row[case] if member < count[case] else np.nan
    return results
