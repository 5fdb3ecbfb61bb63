"""Least squares of each lead's error on earlier errors, and the adjustment periods."""

import math

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Floats3, Ints3
from aftercast.compute.kernels import kernel, summing
from aftercast.times import HOUR

_DEFAULT_PERIOD = 22 * HOUR


@summing
def _dot(rows: Array, first: int, second: int) -> float:
    total = 0.0
    for run in range(rows.shape[1]):
        total += rows[first, run] * rows[second, run]
    return total


@kernel
def regress(errors: Floats3, columns: Ints3, min_cases: int) -> Array:
    """Regress column `lead` of (series, column, run) on `columns[lead, lag]`, where -1 ends them.

    Returns (series, lead, lag, k): the intercept, the slopes, the squared correlation and the
    number of cases. All but the last are NaN with too few cases or a constant error.
    """
    series, _, runs = errors.shape
    leads, lags, most = columns.shape
    results = np.full((series, leads, lags, most + 3), np.nan)
    rows, means = np.empty((most + 2, runs)), np.empty(most + 1)
    moments, known = np.empty((most + 1, most + 1)), most + 1
    for one in range(series):
        for lead in range(leads):
            for lag in range(lags):
                size = 0
                while size < most and columns[lead, lag, size] >= 0:
                    size += 1
                if size == 0:
                    continue
                for run in range(runs):
                    rows[known, run] = 1.0
                for j in range(size + 1):
                    column = errors[one, columns[lead, lag, j] if j < size else lead]
                    for run in range(runs):
                        missing = math.isnan(column[run])
                        rows[j, run] = 0.0 if missing else column[run]
                        rows[known, run] = 0.0 if missing else rows[known, run]
                result = results[one, lead, lag]
                result[-1] = count = _dot(rows, known, known)
                if count < max(min_cases, size + 2):
                    continue
                varies = True
                for j in range(size + 1):
                    means[j] = _dot(rows, j, known) / count
                    for run in range(runs):
                        rows[j, run] = (rows[j, run] - means[j]) * rows[known, run]
                    for k in range(j + 1):
                        moments[j, k] = moments[k, j] = _dot(rows, j, k)
                    varies &= moments[j, j] > count * (1e-6 * means[j]) ** 2
                total = moments[size, size]
                for j in range(size):  # Gauss-Jordan; the corner is left with the residual sum
                    varies &= moments[j, j] > 1e-9 * _dot(rows, j, j)
                    for k in range(size + 1):
                        share = moments[k, j] / moments[j, j]
                        for column_at in range(size + 1 if k != j else 0):
                            moments[k, column_at] -= share * moments[j, column_at]
                if varies:
                    result[0] = means[size]
                    for j in range(most):
                        result[j + 1] = moments[j, size] / moments[j, j] if j < size else 0.0
                        result[0] -= result[j + 1] * means[j] if j < size else 0.0
                    result[-2] = min(max(1.0 - moments[size, size] / total, 0.0), 1.0)
    return results


def explained_share(r_squared: Array, count: Array, predictors: Array | int) -> Array:
    """Of the error variance, allowing for the coefficients that were fitted."""
    return np.clip(1 - (1 - r_squared) * (count - 1) / (count - 1 - predictors), 0, 1)


def adjustment_periods(r_squared: Array, count: Array, lags: Array, exists: Array) -> Array:
    """(series, lead), in seconds, from (series, lead, lag); 0 where a lead is left unadjusted.

    Going back from the shortest lag, the period ends at the first whose slope is not
    significant. If all are, it is the mean period of the neighbouring leads, else 22 hours.
    """
    level = np.searchsorted([12 * HOUR, 20 * HOUR], lags, side="right")
    freedom = np.maximum(np.nan_to_num(count) - 2, 1).astype(int)
    critical = special.stdtrit(np.arange(freedom.max() + 1)[:, None], [0.95, 0.975, 0.995])
    significant = r_squared * freedom > (1 - r_squared) * critical[freedom, level] ** 2
    ends = exists & ~significant
    shortest = np.where(exists.any(axis=2), lags[exists.argmax(axis=2)], 0)
    found = np.where(ends.any(axis=2), lags[ends.argmax(axis=2)], np.nan)
    unadjusted = (found == shortest) | (shortest == 0)
    padded = np.pad(np.where(unadjusted, np.nan, found), [(0, 0), (1, 1)], constant_values=np.nan)
    before, after = padded[:, :-2], padded[:, 2:]
    between = np.nan_to_num(
        (np.fmin(before, after) + np.fmax(before, after)) / 2, nan=_DEFAULT_PERIOD
    )
    return np.where(unadjusted, 0, np.where(np.isnan(found), np.maximum(between, shortest), found))
