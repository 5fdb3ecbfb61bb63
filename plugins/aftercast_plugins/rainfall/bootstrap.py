"""ECC within areas, averaged over the ways of breaking ties."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Ints2, Keys1
from aftercast.compute.draws import mix, uniform
from aftercast.compute.kernels import helper, kernel


@helper
def _share_out(values: Array, shares: Array, slots: Array, repeats: int, key: np.uint64) -> None:
    """What each tied member gets of their rising `values`; with no repeats, their mean."""
    size, least = values.size, values[0]
    total = 0.0
    for at in range(size):
        shares[at], slots[at] = least, at
        total += values[at] - least
    if not repeats:
        for at in range(size):
            shares[at] += total / size
    for repeat in range(repeats if total else 0):
        at = size - 1
        while values[at] > least:  # a shuffle that stops once the rest are equal, as no rain is
            pick = int(uniform(mix(key, np.uint64(repeat * size + at))) * (at + 1))
            slots[at], slots[pick] = slots[pick], slots[at]
            shares[slots[at]] += (values[at] - least) / repeats
            at -= 1


@kernel
def couple_areas(
    raw: Floats2, quantiles: Floats2, order: Ints2, keys: Keys1, repeats: int
) -> Array:
    """(area, slot) from raw values, their sorting order, and as many rising calibrated values.

    Where rain is likelier in the raw values it is plain ECC; otherwise the mean of `repeats` ECCs.
    """
    areas, size = raw.shape
    results = np.full((areas, size), np.nan)
    shares, slots = np.empty(size), np.empty(size, np.int64)
    for area in range(areas):
        count, balance = 0, 0
        while count < size and not math.isnan(
            raw[area, order[area, count]] + quantiles[area, count]
        ):
            balance += (raw[area, order[area, count]] > 0.0) - (quantiles[area, count] > 0.0)
            count += 1
        start = 0
        while start < count:
            stop = start + 1
            while stop < count and raw[area, order[area, stop]] == raw[area, order[area, start]]:
                stop += 1
            key = mix(keys[area], np.uint64(start))
            _share_out(
                quantiles[area, start:stop], shares, slots, 1 if balance > 0 else repeats, key
            )
            for at in range(start, stop):
                results[area, order[area, at]] = shares[at - start]
            start = stop
    return results
