"""A pull towards the raw forecast, for windows with too few wet cases to settle four numbers.

With u the root-mean-square raw error, the fit minimises

    sum CRPS / u + strength / 2 [(a/u + 1/2)^2 + (b - 1)^2 + ln^2(4c/u^2)/4 + ln^2(d)/4 + ...]

The sum grows with the cases and the penalty does not, so it fades.
"""

import math

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import helper
from aftercast_plugins.emos.objective import CENTRE, FIRMNESS, HIGH, LOW, PRIOR, TRIAL, UNIT

# The GEV's scale for a mean absolute difference of one, and its usual shape with a margin.
_GEV_SCALE, _SHAPE, _SHAPE_MARGIN = 0.5 / math.log(2), 0.1, 0.2


@helper
def set_penalty(theta: Array, slopes: int, unit: float, strength: float) -> None:
    """For data in the unit u. `strength` is already divided by the number of cases."""
    has_shape = theta.shape[1] > slopes + 2
    for j in range(slopes):
        theta[PRIOR, j], theta[FIRMNESS, j] = 0.0, strength
    theta[PRIOR, 0], theta[PRIOR, 1] = -0.5, theta[UNIT, 1] / unit
    theta[FIRMNESS, 1] = strength / theta[PRIOR, 1] ** 2 if theta[HIGH, 1] else 0.0
    spread = theta[UNIT, slopes + 1]
    theta[PRIOR, slopes] = 0.5 * _GEV_SCALE if has_shape else 0.25
    theta[PRIOR, slopes + 1] = spread * _GEV_SCALE / unit if has_shape else spread / unit**2
    for j in range(slopes, slopes + 2):
        free = theta[HIGH, j] > 0.0
        theta[FIRMNESS, j] = strength * (1.0 if has_shape else 0.25) * free
        theta[LOW, j] = max(theta[LOW, j], 1e-12 * theta[PRIOR, j])
    if has_shape:
        theta[PRIOR, -1], theta[FIRMNESS, -1] = _SHAPE, strength / _SHAPE_MARGIN**2


@helper
def add_penalty(theta: Array, slopes: int, curvature: Array) -> float:
    """Its value at the trial point. Its derivatives are added to those of the CRPS."""
    count, total = theta.shape[1], 0.0
    for j in range(count):
        firmness, value = theta[FIRMNESS, j], theta[TRIAL, j]
        if not firmness:
            continue
        gap, slope, bend = value - theta[PRIOR, j], 1.0, 1.0
        if slopes <= j < slopes + 2:
            gap, slope = math.log(value / theta[PRIOR, j]), 1.0 / value
            bend = slope * slope * (1.0 - gap)
        if j == 0 and theta[HIGH, 1]:  # the intercept where the mean is zero, not at its centre
            lever = theta[CENTRE, 1] / theta[UNIT, 1]
            gap -= lever * theta[TRIAL, 1]
            curvature[count, 1] -= firmness * gap * lever
            curvature[1, 0] -= firmness * lever
            curvature[1, 1] += firmness * lever * lever
        elif j == 0:
            gap -= theta[CENTRE, 1] * theta[PRIOR, 1]
        total += 0.5 * firmness * gap * gap
        curvature[count, j] += firmness * gap * slope
        curvature[j, j] += firmness * bend
    return total
