"""Minimum-CRPS regression by damped Newton steps within bounds.

The model is linear in a design matrix whose rows belong to the location, then two to the
spread (a constant and the ensemble's), then optionally one to the shape.
"""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Floats3, Ints1, Ints2
from aftercast.compute.kernels import helper, inline, kernel, summing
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
    WORK_SIZE,
    Terms,
    padded,
)

SHAPE_LIMITS = (-0.2779, 0.4999)
# In units of the residual standard deviation, so that no result depends on the data's units.
_LEAST_SCALE = 1e-5
_TOLERANCE = 1e-10
_MOST_STEPS = 200

# Rows of the small table of vectors that one fit works with.
_NOW, _TRIAL, _LOW, _HIGH, _CENTRE, _UNIT, _STEP, _HELD, _FLOOR = range(9)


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


@summing
def _dot(design: Array, j: int, k: int, cases: int) -> float:
    total = 0.0
    for case in range(cases):
        total += design[j, case] * design[k, case]
    return total


@helper
def _evaluate(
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
    score, base, gain = 0.0, theta[_TRIAL, slopes], theta[_TRIAL, slopes + 1]
    for start in range(0, size, TILE):
        cases = min(TILE, size - start)
        lanes = padded(cases)
        for case in range(lanes):
            work[OBSERVED + case] = design[count, np.uint64(start + case)]
            work[LOCATION + case] = 0.0
            spread = base + gain * design[slopes + 1, np.uint64(start + case)]
            work[SCALE + case] = spread if has_shape else factor * math.sqrt(spread)
        for j in range(slopes):
            slope = theta[_TRIAL, j]
            for case in range(lanes):
                work[LOCATION + case] += slope * design[j, np.uint64(start + case)]
        terms(work, cases, theta[_TRIAL, count - 1] if has_shape else 0.0, has_shape)
        for case in range(0 if has_shape else lanes):  # from the scale to the variance
            inverse = 1.0 / work[SCALE + case]
            chain = 0.5 * factor * factor * inverse
            work[BY_SS + case] = (work[BY_SS + case] - work[BY_S + case] * inverse) * chain * chain
            work[BY_LS + case] *= chain
            work[BY_S + case] *= chain
        score += _total(work, CRPS, cases)
        for j in range(count):
            part = (j >= slopes) + (j >= slopes + 2)
            curvature[count, j] += _product(work, BY_L + part * TILE, design, j, 0, start, cases)
            for k in range(j + 1):
                row = BY_LL + part * TILE if k < slopes else (BY_SS, BY_SS, BY_SX)[part]
                row = BY_XX if k == slopes + 2 else row
                curvature[j, k] += _product(work, row, design, j, k, start, cases)
    for j in range(count + 1):
        for k in range(count):
            curvature[j, k] *= 1.0 / size
    return score / size


@helper
def _solve(curvature: Array, count: int, damping: float, theta: Array, factors: Array) -> bool:
    """The Newton step of the free coefficients, given the held ones'. False if singular."""
    for j in range(count):
        if theta[_HELD, j]:
            continue
        target = -curvature[-1, j]
        for k in range(count):
            if theta[_HELD, k]:
                target -= curvature[max(j, k), min(j, k)] * theta[_STEP, k]
            elif k <= j:
                entry = curvature[j, k] + (damping if k == j else 0.0)
                for inner in range(k):
                    if not theta[_HELD, inner]:
                        entry -= factors[inner, j] * factors[k, inner]
                if k < j:  # L D L', with L below the diagonal, 1 / D on it and L D above
                    factors[k, j], factors[j, k] = entry, entry * factors[k, k]
                    target -= factors[j, k] * theta[_STEP, k]
                elif (
                    abs(entry) > 1e-12
                ):  # where it curves downwards, go down the slope all the same
                    factors[j, j] = 1.0 / abs(entry)
                else:
                    return False
        theta[_STEP, j] = target
    for j in range(count - 1, -1, -1):
        if not theta[_HELD, j]:
            theta[_STEP, j] *= factors[j, j]
            for k in range(j + 1, count):
                if not theta[_HELD, k]:
                    theta[_STEP, j] -= factors[k, j] * theta[_STEP, k]
    return True


@helper
def _propose(curvature: Array, count: int, damping: float, theta: Array, factors: Array) -> float:
    """Set the trial point, and return the gain that the quadratic model expects; -1 if none."""
    for j in range(count):
        now, slope = theta[_NOW, j], curvature[-1, j]
        pressed = (now <= theta[_FLOOR, j] and slope > 0) or (now >= theta[_HIGH, j] and slope < 0)
        theta[_HELD, j] = pressed or theta[_FLOOR, j] == theta[_HIGH, j]
        theta[_STEP, j] = 0.0
    while True:  # hold the first coefficient to meet a bound there, and solve for the others
        if not _solve(curvature, count, damping, theta, factors):
            return -1.0
        first, reach = -1, 1.0
        for j in range(count):
            free = theta[_NOW, j] + theta[_STEP, j]
            theta[_TRIAL, j] = min(max(free, theta[_FLOOR, j]), theta[_HIGH, j])
            if theta[_TRIAL, j] != free and not theta[_HELD, j]:
                share = (theta[_TRIAL, j] - theta[_NOW, j]) / theta[_STEP, j]
                first, reach = (j, share) if share < reach else (first, reach)
        if first < 0:
            break
        theta[_HELD, first], theta[_STEP, first] = 1.0, theta[_TRIAL, first] - theta[_NOW, first]
    gain = 0.0
    for j in range(count):
        pull = curvature[-1, j] + 0.5 * curvature[j, j] * theta[_STEP, j]
        for k in range(j):
            pull += curvature[j, k] * theta[_STEP, k]
        gain -= pull * theta[_STEP, j]
    return gain if gain > -1e-3 * _TOLERANCE else -1.0


@inline
def _accept(theta: Array) -> None:
    for j in range(theta.shape[1]):
        theta[_NOW, j] = theta[_TRIAL, j]


@helper
def _descend(
    terms: Terms,
    factor: float,
    design: Array,
    size: int,
    slopes: int,
    theta: Array,
    work: Array,
    matrices: tuple[Array, Array, Array],
) -> float:
    """Go down from the trial point; the minimum ends up as the current point."""
    curvature, spare, factors = matrices
    count, narrowest = theta.shape[1], np.inf
    for case in range(size):
        narrowest = min(narrowest, design[slopes + 1, case])
    best, damping, gain = np.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        score = _evaluate(terms, factor, design, size, slopes, theta, work, spare)
        if score < best:
            trusted = best - score > 0.5 * gain
            damping = damping * (0.2 if trusted else 1.0) if damping > 1e-7 else 0.0
            best, curvature, spare = score, spare, curvature
            _accept(theta)
        else:
            damping = max(6.0 * damping, 1e-2)
        for j in range(count):
            theta[_FLOOR, j] = theta[_LOW, j]
        # The CRPS is steep where one case's scale nears zero, so come up to that by stages.
        base, least = theta[_NOW, slopes], theta[_NOW, slopes + 1] * narrowest
        theta[_FLOOR, slopes] = max(theta[_LOW, slopes], 0.03 * base - 0.97 * least)
        gain = _propose(curvature, count, damping, theta, factors)
        while gain == -1.0 and damping < 1e18:
            damping = max(4.0 * damping, 1e-6)
            gain = _propose(curvature, count, damping, theta, factors)
        if not gain > _TOLERANCE and damping > 1.0 and score == best:  # held back, not arrived
            damping = 1e-2
            gain = _propose(curvature, count, damping, theta, factors)
        if not gain > _TOLERANCE:
            if gain >= 0.0 and damping == 0.0:
                _accept(theta)  # so short a Newton step needs no check
            break
    return best


@helper
def _standardise(design: Array, size: int, row: int, theta: Array) -> bool:
    """Give a row mean 0 and variance 1. False, and zeros, if it is constant."""
    centre = _dot(design, row, 0, size) / size
    for case in range(size):
        design[row, case] -= centre
    unit = math.sqrt(_dot(design, row, row, size) / size)
    varies = unit > 1e-7 * abs(centre)  # beyond the rounding of single precision
    inverse = 1.0 / unit if varies else 0.0
    for case in range(size):
        design[row, case] *= inverse
    theta[_CENTRE, row], theta[_UNIT, row] = centre, unit if varies else 1.0
    return varies


@helper
def _start(
    design: Array, size: int, slopes: int, theta: Array, matrices: tuple[Array, Array, Array]
) -> tuple[float, bool]:
    """Bring the data to standard units and set the trial point by least squares.

    Returns the unit of the observations, and whether the line already passes through them all.
    """
    curvature, _, factors = matrices
    count = theta.shape[1]
    for j in range(count):
        theta[_LOW, j], theta[_HIGH, j], theta[_NOW, j] = -np.inf, np.inf, 0.0
    theta[_LOW, 1] = 0.0
    for j in range(1, slopes):
        if not _standardise(design, size, j, theta):
            theta[_LOW, j] = theta[_HIGH, j] = 0.0
    level = _dot(design, count, 0, size) / size
    for case in range(size):
        design[count + 1, case] = design[count, case] - level
    for j in range(slopes):
        theta[_FLOOR, j] = theta[_LOW, j]
        curvature[-1, j] = -_dot(design, j, count + 1, size) / size
        for k in range(j + 1):
            curvature[j, k] = _dot(design, j, k, size) / size
    _propose(curvature, slopes, 1e-9, theta, factors)
    variation = math.sqrt(_dot(design, count + 1, count + 1, size) / size)
    for j in range(1, slopes):
        for case in range(size):
            design[count + 1, case] -= theta[_TRIAL, j] * design[j, case]
    unit = math.sqrt(_dot(design, count + 1, count + 1, size) / size)
    exact = unit <= 1e-7 * max(variation, abs(level))
    if exact:
        unit = variation if variation > 1e-7 * abs(level) else (abs(level) if level else 1.0)
    theta[_TRIAL, 0] = level
    for j in range(slopes):
        theta[_TRIAL, j] /= unit
    spread = _dot(design, slopes + 1, 0, size) / size
    inverse = 1.0 / spread if spread > 0.0 else 0.0
    for case in range(size):
        design[count, case] *= 1.0 / unit
        design[slopes + 1, case] *= inverse
    theta[_UNIT, slopes + 1] = spread
    theta[_LOW, slopes] = _LEAST_SCALE if count > slopes + 2 else _LEAST_SCALE**2
    theta[_LOW, slopes + 1], theta[_HIGH, slopes + 1] = 0.0, np.inf if spread > 0.0 else 0.0
    theta[_TRIAL, slopes], theta[_TRIAL, slopes + 1] = (0.5, 0.5) if spread > 0.0 else (1.0, 0.0)
    if count > slopes + 2:
        theta[_LOW, -1], theta[_HIGH, -1] = SHAPE_LIMITS
        theta[_TRIAL, -1] = 0.1
    return unit, exact


@helper
def _report(theta: Array, slopes: int, unit: float, result: Array) -> None:
    """Write the coefficients in the data's units, then each predictor's training mean."""
    count = theta.shape[1]
    result[0] = theta[_NOW, 0] * unit
    for j in range(1, slopes):
        result[j] = theta[_NOW, j] * unit / theta[_UNIT, j]
        # What the training cases cannot tell is taken from the ensemble as it is.
        if j == 1 and theta[_HIGH, j] == 0.0:
            result[j] = 1.0
        result[0] -= result[j] * theta[_CENTRE, j]
        result[count + j] = theta[_CENTRE, j]
    power = unit if count > slopes + 2 else unit * unit
    spread = theta[_UNIT, slopes + 1]
    result[slopes] = theta[_NOW, slopes] * power
    result[slopes + 1] = theta[_NOW, slopes + 1] * power / spread if spread > 0.0 else 1.0
    if count > slopes + 2:
        result[count - 1] = theta[_NOW, count - 1]


@kernel
def fit_windows(
    terms: Terms,
    factor: float,
    has_shape: bool,
    mass_at_zero: bool,
    features: Floats3,
    observed: Floats2,
    schedule: Ints1,
    starts: Ints2,
    stops: Ints2,
    min_cases: int,
) -> Array:
    """Fit each window of each series; NaN where it has fewer than `min_cases` complete cases.

    Args:
        factor: The scale that belongs to a variance of one.
        has_shape: Also fit a shape, and model the scale instead of the variance.
        features: (series, feature, case): the ensemble mean, other predictors, the spread.
        schedule: For each series, its row of `starts` and `stops`, which are (row, window).

    Returns:
        (series, window, k): intercept, slopes, the two spread coefficients, the shape if any,
        the ensemble mean's largest error, and the training mean of each predictor.
    """
    series, slopes, length = features.shape
    count = slopes + 2 + has_shape
    results = np.full((series, starts.shape[1], count + slopes), np.nan)
    longest = 0
    for row in range(starts.shape[0]):
        for window in range(starts.shape[1]):
            longest = max(longest, stops[row, window] - starts[row, window])
    design = np.ones((count + 2, padded(longest)))  # the last rows: observations, residuals
    theta, work = np.ones((9, count)), np.ones(WORK_SIZE)
    matrices = (np.ones((count + 1, count)), np.ones((count + 1, count)), np.ones((count, count)))
    complete, before = np.zeros(length + 1, np.int64), np.zeros(length + 1, np.int64)
    for one in range(series):
        for case in range(length):
            probe = observed[one, case]
            for j in range(slopes):
                probe += features[one, j, case]
            complete[before[case]] = case
            before[case + 1] = before[case] + math.isfinite(probe)
        for window in range(starts.shape[1]):
            first = before[starts[schedule[one], window]]
            size = before[stops[schedule[one], window]] - first
            if size < max(min_cases, 1):
                continue
            largest = 0.0
            for at in range(padded(size)):
                case = complete[first + min(at, size - 1)]
                for j in range(1, slopes):
                    design[j, at] = features[one, j - 1, case]
                design[slopes + 1, at] = features[one, slopes - 1, case]
                design[count, at] = observed[one, case]
                largest = max(largest, abs(observed[one, case] - features[one, 0, case]))
            results[one, window, count] = largest
            unit, exact = _start(design, size, slopes, theta, matrices)
            if exact:
                _accept(theta)
                theta[_NOW, slopes], theta[_NOW, slopes + 1] = theta[_LOW, slopes], 0.0
                if mass_at_zero and theta[_NOW, 0] == 0.0:  # always dry: put all the mass there
                    theta[_NOW, 0] = -1e4 * _LEAST_SCALE
            else:
                _descend(terms, factor, design, size, slopes, theta, work, matrices)
            _report(theta, slopes, unit, results[one, window])
    return results
