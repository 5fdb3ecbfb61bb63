"""The mean CRPS of a regression, with its gradient and Hessian.

The model is linear in `design`, which is (row, case). Its first `slopes` rows belong to the
location; `rows_after` names the others. `theta` is (row, coefficient), with its rows named below.
"""

import math

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import helper, inline, summing
from aftercast.distributions.tiles import (
    BY_L,
    BY_LL,
    BY_LS,
    BY_S,
    BY_SS,
    BY_SX,
    BY_XX,
    CRPS,
    LOCATION,
    OBSERVED,
    SCALE,
    TILE,
    Terms,
    padded,
)

# Rows of the small table of vectors that one fit works with.
NOW, TRIAL = 0, 1  # the best point so far, and the one being tried
LOW, HIGH, FLOOR = 2, 3, 4  # the bounds, and the lower one for this step
CENTRE, UNIT = 5, 6  # what brought each predictor to standard units
STEP, HELD = 7, 8  # the Newton step, and whether a bound holds the coefficient
PRIOR, FIRMNESS = 9, 10  # what the penalty pulls towards, and how hard
ROWS = 11
# The first rows of the design, which are also the first coefficients.
ONES, MEAN = 0, 1


@inline
def rows_after(slopes: int, count: int) -> tuple[int, int, int, int]:
    """The spread's constant and the ensemble's; then, past any shape's, y and its residual."""
    return slopes, slopes + 1, count, count + 1


@summing
def _total(work: Array, row: int, cases: int) -> float:
    total = 0.0
    for case in range(cases):
        total += work[np.uint64(row + case)]
    return total


@summing
def _product(work: Array, row: int, design: Array, j: int, k: int, start: int, cases: int) -> float:
    total = 0.0
    for case in range(cases):
        at = np.uint64(start + case)
        total += work[np.uint64(row + case)] * design[j, at] * design[k, at]
    return total


@helper
def evaluate(
    terms: Terms,
    factor: float,
    design: Array,
    size: int,
    slopes: int,
    theta: Array,
    work: Array,
    curvature: Array,
) -> float:
    """The mean CRPS. `curvature` gets the Hessian's lower triangle, and the gradient below it."""
    count = curvature.shape[1]
    has_shape = count > slopes + 2
    for j in range(count + 1):
        for k in range(count):
            curvature[j, k] = 0.0
    constant, ensemble, observed, _ = rows_after(slopes, count)
    score, base, gain = 0.0, theta[TRIAL, constant], theta[TRIAL, ensemble]
    for start in range(0, size, TILE):
        cases = min(TILE, size - start)
        lanes = padded(cases)
        for case in range(lanes):
            work[OBSERVED + case] = design[observed, np.uint64(start + case)]
            work[LOCATION + case] = 0.0
            spread = base + gain * design[ensemble, np.uint64(start + case)]
            work[SCALE + case] = spread if has_shape else factor * math.sqrt(spread)
        for j in range(slopes):
            slope = theta[TRIAL, j]
            for case in range(lanes):
                work[LOCATION + case] += slope * design[j, np.uint64(start + case)]
        terms(work, cases, theta[TRIAL, count - 1] if has_shape else 0.0, has_shape)
        for case in range(0 if has_shape else lanes):  # from the scale to the variance
            inverse = 1.0 / work[SCALE + case]
            chain = 0.5 * factor * factor * inverse
            work[BY_SS + case] = (work[BY_SS + case] - work[BY_S + case] * inverse) * chain * chain
            work[BY_LS + case] *= chain
            work[BY_S + case] *= chain
        score += _total(work, CRPS, cases)
        for j in range(count):
            part = (j >= slopes) + (j >= slopes + 2)
            curvature[count, j] += _product(work, BY_L + part * TILE, design, j, ONES, start, cases)
            for k in range(j + 1):
                row = BY_LL + part * TILE if k < slopes else (BY_SS, BY_SS, BY_SX)[part]
                row = BY_XX if k == slopes + 2 else row
                curvature[j, k] += _product(work, row, design, j, k, start, cases)
    for j in range(count + 1):
        for k in range(count):
            curvature[j, k] *= 1.0 / size
    return score / size
