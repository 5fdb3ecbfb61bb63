"""Ranks within each case, with ties broken by keyed random draws."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints2, Keys1
from aftercast.compute.draws import mix
from aftercast.compute.kernels import kernel

_TILE = 128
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
    size, cases = values.shape
    results, draws = np.zeros((size, cases)), np.empty((size, _TILE), np.uint64)
    for start in range(0, cases, _TILE):
        span = slice(start, start + _TILE)
        tile_keys = keys[span]
        for member in range(size):
            draw, label = draws[member], labels[member]
            for case in range(tile_keys.size):
                draw[case] = mix(tile_keys[case], label)
        for member in range(size):
            own, own_draw, rank = values[member, span], draws[member], results[member, span]
            for rival in range(size):
                other, draw = values[rival, span], draws[rival]
                for case in range(own.size):
                    tied = (other[case] == own[case]) & (draw[case] < own_draw[case])
                    rank[case] += 1.0 if (other[case] < own[case]) | tied else 0.0
            for case in range(own.size):
                rank[case] = np.nan if math.isnan(own[case]) else rank[case]
    return results


@kernel
def _ranks_from_order(values: Floats2, order: Ints2) -> Array:
    results = np.empty(values.shape)
    for case in range(order.shape[0]):
        for rank in range(order.shape[1]):
            member = order[case, rank]
            results[member, case] = np.nan if math.isnan(values[member, case]) else rank
    return results
