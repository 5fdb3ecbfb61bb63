"""Ranks within each case, with ties broken by keyed random draws."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints2, Keys1
from aftercast.compute.draws import mix
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import use_wide_vectors

_TILE = 64
_MOST_FOR_PAIRS = 100


def ranks(values: Array, keys: Array, labels: Array) -> Array:
    """(member, case) ranks from 0, with NaN for a missing member.

    A tie is decided by the case's key and the members' labels, so their order plays no part.
    """
    if len(values) <= _MOST_FOR_PAIRS:
        return np.asarray(_ranks_by_pairs(values, keys, labels))
    draws = mix(keys[:, None], labels.astype(np.uint64))
    return np.asarray(_ranks_from_order(values, np.lexsort((draws, values.T))))


@kernel
def _ranks_by_pairs(values: Floats2, keys: Keys1, labels: Keys1) -> Array:
    use_wide_vectors()
    size, cases = values.shape
    results, draws = np.zeros((size, cases)), np.empty((size, _TILE), np.uint64)
    tile, below = np.empty((size, _TILE)), np.empty(_TILE)
    for start in range(0, cases, _TILE):
        lanes = min(_TILE, cases - start)
        for member in range(size):
            source = values[member, start:]
            for case in range(_TILE):
                tile[member, case] = source[case] if case < lanes else member
        pairs = 0
        for member in range(size):
            for case in range(_TILE):
                below[case] = 0.0
            for rival in range(size):
                for case in range(_TILE):
                    below[case] += 1.0 if tile[rival, case] < tile[member, case] else 0.0
            rank = results[member, start:]
            for case in range(lanes):
                rank[case] = np.nan if math.isnan(tile[member, case]) else below[case]
                pairs += int(below[case])
        if pairs == lanes * size * (size - 1) // 2:  # no ties
            continue
        for member in range(size):
            for case in range(lanes):
                draws[member, case] = mix(keys[start + case], labels[member])
        for member in range(size):
            rank = results[member, start:]
            for rival in range(size):
                for case in range(lanes):
                    tied = tile[rival, case] == tile[member, case]
                    rank[case] += 1.0 if tied & (draws[rival, case] < draws[member, case]) else 0.0
    return results


@kernel
def _ranks_from_order(values: Floats2, order: Ints2) -> Array:
    results = np.empty(values.shape)
    for case in range(order.shape[0]):
        for rank in range(order.shape[1]):
            member = order[case, rank]
            results[member, case] = np.nan if math.isnan(values[member, case]) else rank
    return results
