"""The work area through which a family hands its CRPS and derivatives to a fit or a score.

It is one flat array of rows, each TILE long. With constant offsets the compiler can see that
rows do not overlap, which it needs to vectorise across cases.
"""

from collections.abc import Callable

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Scratch
from aftercast.compute.kernels import inline, kernel

TILE = 128
OBSERVED, LOCATION, SCALE = 0, TILE, 2 * TILE
CRPS = 3 * TILE
# First derivatives by location, scale and shape, then the second ones.
BY_L, BY_S, BY_X = 4 * TILE, 5 * TILE, 6 * TILE
BY_LL, BY_LS, BY_LX = 7 * TILE, 8 * TILE, 9 * TILE
BY_SS, BY_SX, BY_XX = 10 * TILE, 11 * TILE, 12 * TILE
SPARE = 13 * TILE
WORK_SIZE = 24 * TILE

# terms(work, cases, shape, by_shape): fill the rows from CRPS on, for observations in range.
Terms = Callable[[Scratch, int, float, bool], None]


@inline
def padded(cases: int) -> int:
    """Whole vectors are quicker than a scalar remainder; the extra results are ignored."""
    return (cases + 7) // 8 * 8


@inline
def store(
    work: Array,
    case: int,
    z: float,
    zero: float,
    value: float,
    first: tuple[float, float],
    second: tuple[float, float, float],
) -> None:
    """Fill a case's rows from g(z, zero) = CRPS / scale and its derivatives.

    `z` and `zero` are the observation and the origin in standard units.
    """
    by_z, by_zero = first
    by_z_z, by_z_zero, by_zero_zero = second
    scale = work[SCALE + case]
    inverse = 1.0 / scale
    along_z = z * by_z_z + zero * by_z_zero
    along_zero = z * by_z_zero + zero * by_zero_zero
    work[CRPS + case] = scale * value
    work[BY_L + case] = -(by_z + by_zero)
    work[BY_S + case] = value - z * by_z - zero * by_zero
    work[BY_LL + case] = (by_z_z + 2.0 * by_z_zero + by_zero_zero) * inverse
    work[BY_LS + case] = (along_z + along_zero) * inverse
    work[BY_SS + case] = (z * along_z + zero * along_zero) * inverse


@inline
def standardised(work: Array, case: int) -> tuple[float, float]:
    """The observation and the origin, in standard units."""
    inverse = 1.0 / work[SCALE + case]
    location = work[LOCATION + case]
    return (work[OBSERVED + case] - location) * inverse, -location * inverse


@kernel
def crps_of_cases(
    terms: Terms, observed: Floats1, location: Floats1, scale: Floats1, shape: Floats1
) -> Array:
    scores = np.empty(observed.size)
    work = np.ones(WORK_SIZE)
    start = 0
    while start < observed.size:
        cases = 0
        while cases < min(TILE, observed.size - start) and shape[start + cases] == shape[start]:
            work[OBSERVED + cases] = observed[start + cases]
            work[LOCATION + cases] = location[start + cases]
            work[SCALE + cases] = scale[start + cases]
            cases += 1
        terms(work, cases, shape[start], False)
        for case in range(cases):
            scores[start + case] = max(work[CRPS + case], 0.0)
        start += cases
    return scores
