"""Reliability tables (Flowerdew, 2014): counted, tidied, and read as a curve."""

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats3
from aftercast.compute.kernels import helper, kernel

EVENTS, CHANCES, CASES = range(3)
# A probability within this of 0 or 1 has a bin of its own.
_CERTAIN = 1e-6


def tallied(chances: Array, happened: Array, bins: int) -> Array:
    """From (case, group) to (row, 1 + bin + 1, group). A bin includes its lower edge."""
    known, groups = ~np.isnan(chances + happened), chances.shape[1]
    chances, group = chances[known], np.nonzero(known)[1]
    # Single precision must not put 3/5 in the bin below.
    which = np.minimum(1 + (chances * bins + _CERTAIN).astype(int), bins)
    which += (chances >= 1 - _CERTAIN) * 1 - (chances < _CERTAIN)
    slot, size = which * groups + group, (bins + 2) * groups
    rows = [np.bincount(slot, each, size) for each in (happened[known], chances, None)]
    return np.reshape(rows, (3, bins + 2, groups)).astype(float)


def fewest_in_a_bin(table: Array) -> Array:
    """IMPROVER's 200, unless the table is so small that this would leave a single bin."""
    return np.clip(table[CASES].sum(axis=0) / 10, 10, 200)


@kernel
def curves(table: Floats3, fewest: Floats1, rising: bool) -> Array:
    """(probability and frequency, knot, group), level beyond the ends; the last knot is repeated.

    Bins with too few cases are joined. With `rising`, the frequency is kept from falling.
    """
    found = np.ones((2, max(table.shape[1], 2), table.shape[2]))
    own = np.empty((3, table.shape[1]))
    for group in range(table.shape[2]):
        for row in range(3):
            for at in range(table.shape[1]):
                own[row, at] = table[row, at, group]
        count = _with_enough(own, fewest[group])
        for at in range(count - 1, 0, -1) if rising else range(0, 0, -1):
            if own[EVENTS, at] * own[CASES, at - 1] < own[EVENTS, at - 1] * own[CASES, at]:
                count = _joined(own, count, at)
                break
        x, y = found[0, :, group], found[1, :, group]
        if count < 2:  # nothing is known of a slope, so the probabilities stay
            x[0], y[0] = 0.0, 0.0
            continue
        for at in range(count):
            x[at], y[at] = own[CHANCES, at] / own[CASES, at], own[EVENTS, at] / own[CASES, at]
        for step in range(1, count if rising else 0):  # from the end that has more cases
            if own[CASES, 0] < own[CASES, count - 1]:
                y[count - 1 - step] = min(y[count - 1 - step], y[count - step])
            else:
                y[step] = max(y[step], y[step - 1])
        last = count - 1
        start = _carried_on(x[1], y[1], x[0], y[0], 0.0)
        end = _carried_on(x[last - 1], y[last - 1], x[last], y[last], 1.0)
        x[0], y[0] = start
        for at in range(last, x.size):
            x[at], y[at] = end
    return found


@helper
def _carried_on(x0: float, y0: float, x1: float, y1: float, edge: float) -> tuple[float, float]:
    """Where the line through two knots meets the edge, or sooner a frequency of 0 or 1."""
    slope = (y1 - y0) / (x1 - x0)
    reached = y1 + slope * (edge - x1)
    held = min(max(reached, 0.0), 1.0)
    return (edge if held == reached else x1 + (held - y1) / slope), held


@helper
def _with_enough(own: Array, fewest: float) -> int:
    """The fullest bin with too few joins its emptier neighbour, until none is left."""
    count = own.shape[1]
    while count > 1:
        short = -1
        for at in range(count):
            if own[CASES, at] < fewest and (short < 0 or own[CASES, at] > own[CASES, short]):
                short = at
        if short < 0:
            break
        down = short == count - 1 or (short > 0 and own[CASES, short + 1] > own[CASES, short - 1])
        count = _joined(own, count, short if down else short + 1)
    return count


@helper
def _joined(own: Array, count: int, upper: int) -> int:
    for row in range(3):
        own[row, upper - 1] += own[row, upper]
        for at in range(upper, count - 1):
            own[row, at] = own[row, at + 1]
    return count - 1


def on_curves(chances: Array, x: Array, y: Array) -> Array:
    """Of (case, group), for knots (knot, group)."""
    if x.shape[1] == 1:
        return np.clip(np.interp(chances, x[:, 0], y[:, 0]), 0, 1)
    result = y[0] + 0 * chances
    for start, width, rise in zip(x, np.diff(x, axis=0), np.diff(y, axis=0), strict=False):
        result += np.clip(chances - start, 0, width) * (rise / np.where(width > 0, width, 1))
    return np.clip(result, 0, 1)
