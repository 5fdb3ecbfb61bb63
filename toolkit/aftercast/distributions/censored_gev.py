"""The generalised extreme value distribution, censored at zero.

With t = -log F(x), the expected excess over x is scale * A(t), where A(t) is the integral
from 0 to t of (1 - exp(-u)) u**(-1 - shape). Then

    CRPS = y + scale * (2 A(t(y)) - 2**shape A(2 t(0))).

A(t) = t**-shape exp(-t) sum(c[k] t**k), with c[k] = (c[k-1] + 1/k!) / (k - shape). Every term
is positive and smooth in the shape, where the usual incomplete-gamma form cancels near 0.
"""

import math

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Floats1, Scratch
from aftercast.compute.kernels import helper, inline, kernel
from aftercast.compute.vector_math import exp, log1p, use_wide_vectors
from aftercast.distributions.bounded import Bounded
from aftercast.distributions.family import Family
from aftercast.distributions.tiles import (
    BY_L,
    BY_LX,
    BY_S,
    BY_SX,
    BY_X,
    BY_XX,
    CRPS,
    SPARE,
    TILE,
    padded,
    standardised,
    store,
)

# Beyond this t, F is below 1e-13 and the excess is simply the distance from the mean.
_DEEPEST = 30.0
_SHAPE_STEP = 1e-4
_SERIES, _T_Y, _T_ZERO, _SUM_Y, _SUM_ZERO = (SPARE + row * TILE for row in range(5))
_RECIPROCAL_FACTORIALS = np.array([1 / math.factorial(k) for k in range(TILE)])
_LOG_GAMMA_SERIES = tuple(float(special.zeta(k)) / k for k in (2, 3, 4, 5))


@helper
def _standard_mean(shape: float) -> float:
    """(Gamma(1 - shape) - 1) / shape."""
    if abs(shape) > 1e-3:
        return math.expm1(math.lgamma(1.0 - shape)) / shape
    a, b, c, d = _LOG_GAMMA_SERIES
    slope = np.euler_gamma + shape * (a + shape * (b + shape * (c + shape * d)))
    return math.expm1(slope * shape) / shape if shape else slope


@inline
def _depth(z: float, shape: float) -> float:
    """t = -log F at a standard value, for a shape that is not exactly 0."""
    inside = exp(-log1p(max(shape * z, -1.0 + 1e-16)) / shape)
    return inside if shape * z > -1.0 else (1e300 if shape > 0.0 else 0.0)


@helper
def _fill_series(work: Array, shape: float, deepest: float) -> int:
    terms = int(14.0 + deepest + 8.0 * math.sqrt(deepest))
    work[_SERIES] = 0.0
    for k in range(1, terms):
        work[_SERIES + k] = (work[_SERIES + k - 1] + _RECIPROCAL_FACTORIALS[k]) * (1 / (k - shape))
    return terms


@helper
def _at_shape(work: Array, cases: int, shape: float) -> None:
    use_wide_vectors()
    shape = shape if abs(shape) > 1e-100 else 1e-100
    mean, doubling = _standard_mean(shape), 2.0**shape
    mean_of_larger = mean * doubling + math.expm1(shape * math.log(2.0)) / shape  # of two draws
    for case in range(padded(cases)):
        z, zero = standardised(work, case)
        work[_T_Y + case] = min(_depth(z + mean, shape), _DEEPEST)
        work[_T_ZERO + case] = min(2.0 * _depth(zero + mean, shape), _DEEPEST)
        work[_SUM_Y + case] = work[_SUM_ZERO + case] = 0.0
    deepest = 0.0
    for case in range(cases):
        for t in (work[_T_Y + case], work[_T_ZERO + case]):
            deepest = t if deepest < t < _DEEPEST else deepest
    for k in range(_fill_series(work, shape, deepest) // 2 * 2 - 1, 0, -2):
        high, low = work[_SERIES + k], work[_SERIES + k - 1]
        for case in range(padded(cases)):
            t, u = work[_T_Y + case], work[_T_ZERO + case]
            work[_SUM_Y + case] = (work[_SUM_Y + case] * t + high) * t + low
            work[_SUM_ZERO + case] = (work[_SUM_ZERO + case] * u + high) * u + low
    for case in range(padded(cases)):
        z, zero = standardised(work, case)
        t, u = work[_T_Y + case], work[_T_ZERO + case]
        below, both_dry = (exp(-t) if t < _DEEPEST else 0.0), (exp(-u) if u < _DEEPEST else 0.0)
        power = max(1.0 + shape * (z + mean), 1e-300)  # t**-shape
        power_zero = max(1.0 + shape * (zero + mean), 1e-300)
        excess = power * below * work[_SUM_Y + case]
        larger = power_zero * both_dry * work[_SUM_ZERO + case]
        excess = excess if t < _DEEPEST else -z
        larger = larger if u < _DEEPEST else mean_of_larger - mean - zero
        first = (2.0 * below - 1.0, -both_dry)
        second = (2.0 * below * t / power, 0.0, -both_dry * u / power_zero)
        store(work, case, z, zero, (z - zero) + 2.0 * excess - larger, first, second)


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    """The location here is the uncensored mean. Shape derivatives are central differences."""
    if by_shape:
        for case in range(cases):
            work[BY_X + case] = work[BY_LX + case] = work[BY_SX + case] = work[BY_XX + case] = 0.0
        for step in (_SHAPE_STEP, -_SHAPE_STEP):
            _at_shape(work, cases, shape + step)
            for case in range(cases):
                work[BY_X + case] += work[CRPS + case] * (0.5 / step)
                work[BY_LX + case] += work[BY_L + case] * (0.5 / step)
                work[BY_SX + case] += work[BY_S + case] * (0.5 / step)
                work[BY_XX + case] += work[CRPS + case]
    _at_shape(work, cases, shape)
    for case in range(cases if by_shape else 0):
        work[BY_XX + case] = (work[BY_XX + case] - 2.0 * work[CRPS + case]) / _SHAPE_STEP**2


@kernel
def _standard_excess(z: Floats1, shape: Floats1) -> Array:
    """E[max(Z - z, 0)] for the standard distribution."""
    excess, work = np.empty(z.size), np.empty(_SERIES + TILE)
    for case in range(z.size):
        xi = shape[case] if shape[case] else 1e-100
        t = _depth(z[case], xi)
        if t < _DEEPEST and not math.isnan(z[case] + xi):
            total = 0.0
            for k in range(_fill_series(work, xi, t) - 1, -1, -1):
                total = total * t + work[_SERIES + k]
            excess[case] = max(1.0 + xi * z[case], 0.0) * math.exp(-t) * total
        else:
            excess[case] = _standard_mean(xi) - z[case]
    return excess


def _excess(z: Array, shape: Array | float) -> Array:
    z, shape = np.broadcast_arrays(z, shape)
    return _standard_excess(z.ravel(), shape.ravel()).reshape(z.shape)


def _mean_of_standard(shape: Array | float) -> Array:
    return _excess(np.array(-64.0), shape) - 64.0


class CensoredGEV(Bounded):
    """Location, scale and shape are those of the uncensored distribution. The shape is below 1."""

    name = "censored-gev"
    parameter_names = ("location", "scale", "shape")
    mass_at_zero = True
    terms = _terms

    @classmethod
    def from_fitted(cls, location: Array, scale: Array, shape: Array | float = 0.0) -> Family:
        return cls(location - scale * _mean_of_standard(shape), scale, shape)

    def _fitted_location(self) -> Array:
        return self.location + self.scale * _mean_of_standard(self.shape)

    def _t(self, x: Array | float) -> Array:
        z = (x - self.location) / self.scale
        shape = np.where(self.shape == 0, 1e-100, self.shape)
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.log1p(np.maximum(shape * z, -1.0)) / shape)

    def cdf(self, x: Array) -> Array:
        return np.exp(-self._t(x)) * (x >= 0)

    def quantile(self, level: Array) -> Array:
        z = -special.boxcox(-np.log(level), -self.shape)
        return np.maximum(self.location + self.scale * z, 0.0)

    def log_density(self, x: Array) -> Array:
        t = self._t(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            wet = (1 + self.shape) * np.log(t) - t - np.log(self.scale)
        return np.where((x < 0) | np.isinf(t), -np.inf, np.where(x == 0, -t, wet))

    def mean(self) -> Array:
        return self.scale * _excess(-self.location / self.scale, self.shape)

    def spread(self) -> Array:
        """Infinite from a shape of 0.5."""
        # Incomplete gamma functions cancel near shape 0, so go round it.
        near = np.abs(self.shape) < 1e-3
        low, high = (self._variance(np.where(near, side, self.shape)) for side in (-1e-3, 1e-3))
        variance = low + (high - low) * (0.5 + self.shape / 2e-3)
        return np.where(self.shape >= 0.5, np.inf, np.sqrt(np.maximum(variance, 0.0)))

    def _variance(self, shape: Array) -> Array:
        shape = np.minimum(shape, 0.5 - 1e-9)
        t = CensoredGEV(self.location, self.scale, shape)._t(0.0)
        first, second = (
            special.gamma(1 - order * shape) * special.gammainc(1 - order * shape, t)
            for order in (1, 2)
        )
        # Moments of max(Y, 0) - location, in standard units.
        dry, wet, zero = np.exp(-t), -np.expm1(-t), -self.location / self.scale
        mean = (first - wet) / shape + dry * zero
        square = (second - 2 * first + wet) / shape**2 + dry * zero**2
        return self.scale**2 * (square - mean**2)
