"""The normal distribution."""

import math

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Scratch
from aftercast.compute.kernels import inline, kernel
from aftercast.compute.vector_math import erfcx, exp, use_wide_vectors
from aftercast.distributions.symmetric import Symmetric, Tail
from aftercast.distributions.tiles import padded, standardised, store

PEAK = 1 / math.sqrt(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)
_HALF_MEAN_DIFFERENCE = 1 / math.sqrt(math.pi)
# Beyond this, series in 1 / z**2 beat the closed forms, which cancel.
_FAR = 100.0


@inline
def normal_survival(x: float) -> float:
    beyond = 0.5 * erfcx(abs(x) * ROOT_HALF) * exp(-0.5 * x * x)
    return beyond if x > 0.0 else 1.0 - beyond


@inline
def normal_tail(x: float) -> Tail:
    bell = exp(-0.5 * x * x)
    single, double = 0.5 * erfcx(abs(x) * ROOT_HALF), 0.5 * erfcx(abs(x))
    # For x > 0 the factor `bell` cancels from every ratio, so it is left out.
    upper = x > 0.0
    inverse = 1.0 / (single if upper else 1.0 - single * bell)
    hazard = PEAK * (1.0 if upper else bell) * inverse
    pair = (double if upper else 1.0 - double * bell * bell) * inverse * inverse
    excess = hazard - x
    overlap = hazard + excess - pair * _HALF_MEAN_DIFFERENCE
    return single * bell if upper else 1.0 - single * bell, hazard, excess, overlap, hazard * excess


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        z, _ = standardised(work, case)
        slope, density = 1.0 - 2.0 * normal_survival(z), PEAK * exp(-0.5 * z * z)
        value = z * slope + 2.0 * density - _HALF_MEAN_DIFFERENCE
        store(work, case, z, 0.0, value, (slope, 0.0), (2.0 * density, 0.0, 0.0))


class Normal(Symmetric):
    """Location is the mean and scale the standard deviation."""

    name = "normal"
    terms = _terms

    @staticmethod
    def log_survival(z: Array) -> Array:
        return special.log_ndtr(-z)

    @staticmethod
    def from_log_survival(logarithm: Array) -> Array:
        return -special.ndtri_exp(logarithm)

    @staticmethod
    def mean_excess(z: Array) -> Array:
        far = np.maximum(z, _FAR)
        series = (1 - 2 / far**2 + 10 / far**4) / far
        return np.where(z > _FAR, series, 2 * PEAK / special.erfcx(z * ROOT_HALF) - z)

    @staticmethod
    def excess_variance(z: Array) -> Array:
        excess, far = Normal.mean_excess(z), np.maximum(z, _FAR)
        return np.where(z > _FAR, (1 - 6 / far**2) / far**2, 1 - excess * (excess + z))

    def quantile(self, level: Array) -> Array:
        return self.location + self.scale * special.ndtri(level)

    def log_density(self, x: Array) -> Array:
        return np.log(PEAK / self.scale) - 0.5 * ((x - self.location) / self.scale) ** 2
