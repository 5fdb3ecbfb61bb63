"""Symmetric location-scale families, which are the parents of the truncated and censored ones."""

from abc import abstractmethod

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.distributions.family import Family

# What the CRPS needs of a standard parent at x, with Q its survival function: Q(x); the hazard;
# the mean excess over x; the integral from x of (Q / Q(x))**2; and the slope of the hazard.
Tail = tuple[float, float, float, float, float]


class Symmetric(Family):
    """Defined by static functions of the standard distribution that stay accurate in both tails."""

    @staticmethod
    @abstractmethod
    def log_survival(z: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def from_log_survival(logarithm: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def mean_excess(z: Array) -> Array:
        """E[Z - z | Z > z]."""

    @staticmethod
    @abstractmethod
    def excess_variance(z: Array) -> Array:
        """Var[Z | Z > z]."""

    def cdf(self, x: Array) -> Array:
        return np.exp(self.log_survival((self.location - x) / self.scale))

    def mean(self) -> Array:
        return np.where(np.isnan(self.scale), np.nan, self.location)

    def spread(self) -> Array:
        return self.scale / self.unit_scale
