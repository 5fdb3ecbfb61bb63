"""Fit windows of training cases: to standard units, down to the least CRPS, and back."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2, Floats3, Ints1, Ints2
from aftercast.compute.kernels import helper, kernel, summing
from aftercast.distributions.tiles import WORK_SIZE, Terms, padded
from aftercast_plugins.emos.newton import accept, descend, propose
from aftercast_plugins.emos.objective import (
    CENTRE,
    FIRMNESS,
    FLOOR,
    HIGH,
    LOW,
    MEAN,
    NOW,
    ONES,
    ROWS,
    TRIAL,
    UNIT,
    rows_after,
)
from aftercast_plugins.emos.penalty import set_penalty

SHAPE_LIMITS = (-0.2779, 0.4999)
# In units of the residual standard deviation, so that no result depends on the data's units.
_LEAST_SCALE = 1e-5


@summing
def _dot(design: Array, j: int, k: int, cases: int) -> float:
    total = 0.0
    for case in range(cases):
        total += design[j, case] * design[k, case]
    return total


@helper
def _standardise(design: Array, size: int, row: int, theta: Array) -> bool:
    """Give a row mean 0 and variance 1. False, and zeros, if it is constant."""
    centre = _dot(design, row, ONES, size) / size
    for case in range(size):
        design[row, case] -= centre
    unit = math.sqrt(_dot(design, row, row, size) / size)
    varies = unit > 1e-7 * abs(centre)  # beyond the rounding of single precision
    inverse = 1.0 / unit if varies else 0.0
    for case in range(size):
        design[row, case] *= inverse
    theta[CENTRE, row], theta[UNIT, row] = centre, unit if varies else 1.0
    return varies


@helper
def _start(
    design: Array,
    size: int,
    slopes: int,
    error: float,
    theta: Array,
    matrices: tuple[Array, Array, Array],
) -> tuple[float, bool]:
    """Bring the data to standard units and set the trial point by least squares.

    Returns the unit of the observations, and whether the line already passes through them all.
    A penalised fit gives its raw `error`, which is then the unit.
    """
    curvature, _, factors = matrices
    count = theta.shape[1]
    constant, ensemble, y, residual = rows_after(slopes, count)
    for j in range(count):
        theta[LOW, j], theta[HIGH, j], theta[NOW, j] = -np.inf, np.inf, 0.0
        theta[FIRMNESS, j] = 0.0
    theta[LOW, MEAN] = 0.0
    for j in range(1, slopes):
        if not _standardise(design, size, j, theta):
            theta[LOW, j] = theta[HIGH, j] = 0.0
    level = _dot(design, y, ONES, size) / size
    for case in range(size):
        design[residual, case] = design[y, case] - level
    for j in range(slopes):
        theta[FLOOR, j] = theta[LOW, j]
        curvature[-1, j] = -_dot(design, j, residual, size) / size
        for k in range(j + 1):
            curvature[j, k] = _dot(design, j, k, size) / size
    propose(curvature, slopes, 1e-9, theta, factors)
    variation = math.sqrt(_dot(design, residual, residual, size) / size)
    for j in range(1, slopes):
        for case in range(size):
            design[residual, case] -= theta[TRIAL, j] * design[j, case]
    unit = math.sqrt(_dot(design, residual, residual, size) / size)
    exact = unit <= 1e-7 * max(variation, abs(level))
    if error:
        unit, exact = error, False
    elif exact:
        unit = variation if variation > 1e-7 * abs(level) else (abs(level) if level else 1.0)
    theta[TRIAL, 0] = level
    for j in range(slopes):
        theta[TRIAL, j] /= unit
    spread = _dot(design, ensemble, ONES, size) / size
    inverse = 1.0 / spread if spread > 0.0 else 0.0
    for case in range(size):
        design[y, case] *= 1.0 / unit
        design[ensemble, case] *= inverse
    theta[UNIT, ensemble] = spread
    theta[LOW, constant] = _LEAST_SCALE if count > slopes + 2 else _LEAST_SCALE**2
    theta[LOW, ensemble], theta[HIGH, ensemble] = 0.0, np.inf if spread > 0.0 else 0.0
    theta[TRIAL, constant], theta[TRIAL, ensemble] = (0.5, 0.5) if spread > 0.0 else (1.0, 0.0)
    if count > slopes + 2:
        theta[LOW, -1], theta[HIGH, -1] = SHAPE_LIMITS
        theta[TRIAL, -1] = 0.1
    return unit, exact


@helper
def _report(theta: Array, slopes: int, unit: float, result: Array) -> None:
    """Write the coefficients in the data's units, then each predictor's training mean."""
    count = theta.shape[1]
    constant, ensemble, _, _ = rows_after(slopes, count)
    result[0] = theta[NOW, 0] * unit
    for j in range(1, slopes):
        result[j] = theta[NOW, j] * unit / theta[UNIT, j]
        # What the training cases cannot tell is taken from the ensemble as it is.
        if j == MEAN and theta[HIGH, j] == 0.0:
            result[j] = 1.0
        result[0] -= result[j] * theta[CENTRE, j]
        result[count + j] = theta[CENTRE, j]
    power = unit if count > slopes + 2 else unit * unit
    spread = theta[UNIT, ensemble]
    result[constant] = theta[NOW, constant] * power
    result[ensemble] = theta[NOW, ensemble] * power / spread if spread > 0.0 else 1.0
    if count > slopes + 2:
        result[count - 1] = theta[NOW, count - 1]


@helper
def _fill_gaps(design: Array, row: int, size: int, min_cases: int) -> None:
    """With the predictor's mean. One with too few values becomes constant, and so drops out."""
    total, known = 0.0, 0
    for case in range(size):
        if math.isfinite(design[row, case]):
            total, known = total + design[row, case], known + 1
    for case in range(padded(size)):
        if known < min_cases or not math.isfinite(design[row, case]):
            design[row, case] = total / max(known, 1)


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
    penalty: float,
) -> Array:
    """Fit each window of each series; NaN where it has fewer than `min_cases` cases.

    Cases that lack a further predictor are left out if enough others remain.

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
    constant, ensemble, y, residual = rows_after(slopes, count)
    design = np.ones((residual + 1, padded(longest)))
    theta, work = np.ones((ROWS, count)), np.ones(WORK_SIZE)
    matrices = (np.ones((count + 1, count)), np.ones((count + 1, count)), np.ones((count, count)))
    # Row 0 lists the cases that have every predictor, and row 1 those that have the ensemble.
    usable, before = np.zeros((2, length + 1), np.int64), np.zeros((2, length + 1), np.int64)
    for one in range(series):
        for case in range(length):
            probe = observed[one, case] + features[one, 0, case] + features[one, -1, case]
            usable[1, before[1, case]] = usable[0, before[0, case]] = case
            before[1, case + 1] = before[1, case] + math.isfinite(probe)
            for j in range(1, slopes - 1):
                probe += features[one, j, case]
            before[0, case + 1] = before[0, case] + math.isfinite(probe)
        for window in range(starts.shape[1]):
            start, stop = starts[schedule[one], window], stops[schedule[one], window]
            gappy = int(before[0, stop] - before[0, start] < max(min_cases, 1))
            first, size = before[gappy, start], before[gappy, stop] - before[gappy, start]
            if size < max(min_cases, 1):
                continue
            largest, squares = 0.0, 0.0
            for at in range(padded(size)):
                case = usable[gappy, first + min(at, size - 1)]
                for j in range(1, slopes):
                    design[j, at] = features[one, j - 1, case]
                design[ensemble, at] = features[one, slopes - 1, case]
                design[y, at] = observed[one, case]
                error = abs(observed[one, case] - features[one, 0, case])
                largest, squares = max(largest, error), squares + error * error * (at < size)
            for j in range(2, slopes if gappy else 0):
                _fill_gaps(design, j, size, min_cases)
            results[one, window, count] = largest
            error = math.sqrt(squares / size) if penalty else 0.0
            unit, exact = _start(design, size, slopes, error, theta, matrices)
            if error:
                set_penalty(theta, slopes, error, penalty / size)
            if exact:
                accept(theta)
                theta[NOW, constant], theta[NOW, ensemble] = theta[LOW, constant], 0.0
                if mass_at_zero and theta[NOW, 0] == 0.0:  # always dry: put all the mass there
                    theta[NOW, 0] = -1e4 * _LEAST_SCALE
            else:
                descend(terms, factor, design, size, slopes, theta, work, matrices)
            _report(theta, slopes, unit, results[one, window])
    return results
