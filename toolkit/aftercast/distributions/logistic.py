"""The logistic distribution."""

import math

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Scratch
from aftercast.compute.kernels import inline, kernel
from aftercast.compute.vector_math import exp, log1p, polynomial, use_wide_vectors
from aftercast.distributions.symmetric import Symmetric, Tail
from aftercast.distributions.tiles import padded, standardised, store

# (-log(1 - q) - q) / q**2 for small q, highest power first.
_OVERLAP_SERIES = tuple(1 / power for power in range(11, 1, -1))


@inline
def logistic_tail(x: float) -> Tail:
    decay = exp(-abs(x))
    large = 1.0 / (1.0 + decay)
    survival, hazard = (decay * large, large) if x > 0.0 else (large, decay * large)
    direct = (log1p(decay) + max(-x, 0.0) - survival) / max(survival, 0.02) ** 2
    series = polynomial(_OVERLAP_SERIES, survival)
    overlap = series if survival < 0.02 else direct
    return survival, hazard, 1.0 + survival * overlap, overlap, hazard * survival


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        z, _ = standardised(work, case)
        survival, _, excess, _, density = logistic_tail(z)
        value = z + 2.0 * survival * excess - 1.0
        store(work, case, z, 0.0, value, (1.0 - 2.0 * survival, 0.0), (2.0 * density, 0.0, 0.0))


class Logistic(Symmetric):
    """Location is the mean; the standard deviation is pi / sqrt(3) times the scale."""

    name = "logistic"
    unit_scale = math.sqrt(3) / math.pi
    terms = _terms

    @staticmethod
    def log_survival(z: Array) -> Array:
        return special.log_expit(-z)

    @staticmethod
    def from_log_survival(logarithm: Array) -> Array:
        return np.log(-np.expm1(logarithm)) - logarithm

    @staticmethod
    def mean_excess(z: Array) -> Array:
        near = np.minimum(z, 40.0)  # beyond, the tail is exponential to double precision
        return -special.log_expit(near) / special.expit(-near)

    @staticmethod
    def excess_variance(z: Array) -> Array:
        near = np.maximum(z, -40.0)
        decay = np.exp(-np.minimum(np.abs(near), 40.0))
        # -Li2(-decay); spence loses a small argument to rounding.
        series = decay * (1 - decay / 4 + decay**2 / 9)
        dilog = np.where(decay < 1e-4, series, -special.spence(1 + decay))
        half_square = np.where(near > 0, dilog / decay, math.pi**2 / 6 + near**2 / 2 - dilog)
        return 2 * half_square * (1 + decay) - Logistic.mean_excess(near) ** 2

    def quantile(self, level: Array) -> Array:
        return self.location + self.scale * special.logit(level)

    def log_density(self, x: Array) -> Array:
        z = (x - self.location) / self.scale
        return special.log_expit(z) + special.log_expit(-z) - np.log(self.scale)
