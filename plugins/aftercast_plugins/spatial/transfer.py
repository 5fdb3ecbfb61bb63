"""The straight line from a coarse value to a fine one, at each point."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.quantities import Quantity


def _line(x: Array, y: Array, min_cases: int) -> Array:
    """(slope, intercept) by point from (case, point); NaN with too few cases."""
    known = ~np.isnan(x + y)
    count = known.sum(axis=0)
    centres = [np.where(known, each, 0).sum(axis=0) / count for each in (x, y)]
    dx, dy = (
        np.where(known, each - centre, 0) for each, centre in zip((x, y), centres, strict=True)
    )
    variation = (dx * dx).sum(axis=0)
    slope = np.where(
        variation > count * (1e-7 * centres[0]) ** 2, (dx * dy).sum(axis=0) / variation, 1.0
    )
    return np.where(count >= min_cases, [slope, centres[1] - slope * centres[0]], np.nan)


def fitted_lines(
    season_of: Array, hour_of: Array, min_cases: int, coarse: Array, fine: Array
) -> tuple[Array, ...]:
    x, y = (each.reshape(hour_of.size, -1).astype(float) for each in (coarse, fine))
    own, pooled = np.empty((2, 2, 4, hour_of.max() + 1, x.shape[1]))
    for hour in range(hour_of.max() + 1):
        pooled[:, :, hour] = _line(x[hour_of == hour], y[hour_of == hour], min_cases)[:, None]
        for season in range(4):
            cases = (hour_of == hour) & (season_of == season)
            own[:, season, hour] = _line(x[cases], y[cases], min_cases)
    short, shorter = np.isnan(own[0]), np.isnan(pooled[0])
    identity = np.array([1.0, 0.0])[:, None, None, None]
    chosen = np.where(short, np.where(shorter, identity, pooled), own)
    slope, intercept = chosen.astype(coarse.dtype)
    flags = raise_flags({Flag.POOLED_FIT: short & ~shorter, Flag.UNCALIBRATED: shorter})
    return slope, intercept, flags


def transferred(
    quantity: Quantity, rising: bool, values: Array, slope: Array, intercept: Array, flags: Array
) -> tuple[Array, Array]:
    result = np.clip(
        slope[:, :, None] * values.astype(float) + intercept[:, :, None], *quantity.limits
    )
    marks = np.nan_to_num(flags).astype(FLAG_TYPE)
    raised = raise_flags({flag: marks & flag > 0 for flag in (Flag.POOLED_FIT, Flag.UNCALIBRATED)})
    result = np.where(rising & (slope[:, :, None] < 0), result[:, :, ::-1], result)
    return result.astype(values.dtype), raised
