"""The log-normal distribution."""

import math

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array, Scratch
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import exp, log, log1p, use_wide_vectors
from aftercast.distributions.bounded import LEAST_MEAN
from aftercast.distributions.family import Family
from aftercast.distributions.normal import PEAK, ROOT_HALF, normal_survival
from aftercast.distributions.tiles import (
    BY_L,
    BY_LL,
    BY_LS,
    BY_S,
    BY_SS,
    CRPS,
    LOCATION,
    OBSERVED,
    SCALE,
    padded,
)


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        observed, scale = work[OBSERVED + case], work[SCALE + case]
        mean = max(work[LOCATION + case], LEAST_MEAN * scale)
        free = 1.0 if mean == work[LOCATION + case] else 0.0
        ratio = scale / mean
        width = math.sqrt(log1p(ratio * ratio))  # the standard deviation of the logarithm
        z = log(max(observed / mean, 1e-300)) / width + 0.5 * width
        lower = z - width
        density = 2.0 * PEAK * exp(-0.5 * lower * lower)
        pair = 2.0 * PEAK * ROOT_HALF * exp(-0.25 * width * width)
        by_mean = 2.0 * (normal_survival(width * ROOT_HALF) - normal_survival(-lower))
        work[CRPS + case] = observed * (1.0 - 2.0 * normal_survival(z)) + mean * by_mean

        # Derivatives by mean and width first, then through width(scale / mean).
        by_width = density - pair
        mixed = density * z / width - pair
        slope = ratio / (width * (1.0 + ratio * ratio))
        bend = ((1.0 - ratio * ratio) / (1.0 + ratio * ratio) ** 2 - slope * slope) / width
        curve = (density * lower * z / width + 0.5 * pair * width) * slope**2 + by_width * bend
        cross = (mixed - by_width) * slope
        work[BY_L + case] = free * (by_mean - by_width * slope * ratio)
        work[BY_S + case] = free * by_width * slope
        work[BY_LL + case] = (
            free * (density / width - 2.0 * cross * ratio + curve * ratio**2) / mean
        )
        work[BY_LS + case] = free * (cross - curve * ratio) / mean
        work[BY_SS + case] = free * curve / mean


class LogNormal(Family):
    """Location is the mean and scale the standard deviation, so that both convert with units."""

    name = "log-normal"
    non_negative = True
    terms = _terms

    def __init__(self, location: Array, scale: Array, shape: Array | float = 0.0) -> None:
        least = LEAST_MEAN * np.asarray(scale, np.float64) + 1e-30
        super().__init__(np.maximum(location, least), scale, shape)
        self._width = np.sqrt(np.log1p((self.scale / self.location) ** 2))
        self._centre = np.log(self.location) - self._width**2 / 2

    def _standard(self, x: Array) -> Array:
        return (np.log(np.maximum(x, 1e-300)) - self._centre) / self._width

    def cdf(self, x: Array) -> Array:
        return special.ndtr(self._standard(x))

    def quantile(self, level: Array) -> Array:
        return np.exp(self._centre + self._width * special.ndtri(level))

    def log_density(self, x: Array) -> Array:
        inside = np.log(PEAK / self._width) - np.log(np.maximum(x, 1e-300))
        return np.where(x <= 0, -np.inf, inside - self._standard(x) ** 2 / 2)

    def mean(self) -> Array:
        return self.location

    def spread(self) -> Array:
        return self.scale
