"""An amount whose square root is logistic, with the negative part at zero: usual for rain.

The parameters are the squares of that logistic's, the location with its sign. They then have the
amount's own units, and a positive location is the median.
"""

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array
from aftercast.distributions.family import Family
from aftercast.distributions.logistic import Logistic

_LOWEST_RATIO, _FAR = -30.0, 600.0


class RootLogistic(Family):
    name = "root-logistic"
    non_negative = mass_at_zero = True

    @classmethod
    def of_root(cls, location: Array, scale: Array) -> "RootLogistic":
        return cls(location * np.abs(location), scale**2)

    @classmethod
    def like(cls, mean: Array, spread: Array, limits: tuple[float, float]) -> Family:
        root = np.sqrt(np.maximum(mean, 0))
        scale = Logistic.unit_scale * (np.sqrt(root**2 + spread) - root)
        return cls.of_root(np.where(root == 0, -1e-10, root), scale)

    @property
    def _root(self) -> Logistic:
        return Logistic(
            np.sign(self.location) * np.sqrt(np.abs(self.location)), np.sqrt(self.scale)
        )

    @property
    def _ratio(self) -> Array:
        return np.asarray(np.maximum(self._root.location / self._root.scale, -_FAR))

    def cdf(self, x: Array) -> Array:
        return self._root.cdf(np.sqrt(np.maximum(x, 0))) * (x >= 0)

    def quantile(self, level: Array) -> Array:
        return np.maximum(self._root.quantile(level), 0.0) ** 2

    def log_density(self, x: Array) -> Array:
        root = np.sqrt(np.where(x > 0, x, 1.0))
        wet = self._root.log_density(root) - np.log(2 * root)
        return np.where(x < 0, -np.inf, np.where(x == 0, Logistic.log_survival(self._ratio), wet))

    def mean(self) -> Array:
        return 2 * self.scale * _second_integral(self._ratio)

    def spread(self) -> Array:
        ratio = self._ratio
        variance = 24 * _fourth_integral(ratio) - 4 * _second_integral(ratio) ** 2
        # Far from zero the two nearly cancel, and the censoring no longer counts.
        far = 4 * np.pi**2 / 3 * ratio**2 + 16 * np.pi**4 / 45
        return self.scale * np.sqrt(np.where(ratio > 40, far, variance))

    def crps(self, observed: Array) -> Array:
        """E|Y - y| less half the mean difference, both from the integrals of the logistic."""
        amount, ratio = np.maximum(observed, 0), self._ratio
        root = np.sqrt(amount / self.scale)
        excess = 2 * (root * np.logaddexp(0, ratio - root) + _second_integral(ratio - root))
        rest = 2 * excess - 2 * _second_integral(ratio) - 2 * np.logaddexp(0, ratio)
        return np.maximum(amount + self.scale * rest, 0) + (amount - observed)

    def with_mean(self, mean: Array) -> Family:
        wanted = np.maximum(mean / (2 * self.scale), np.exp(_LOWEST_RATIO))
        ratio = np.where(wanted < 1, np.log(wanted), np.sqrt(2 * wanted))
        for _ in range(12):  # Newton's steps on the logarithm, which is concave
            here = _second_integral(ratio)
            ratio = ratio - np.log(here / wanted) * here / np.logaddexp(0, ratio)
        return self.of_root(ratio * np.sqrt(self.scale), np.sqrt(self.scale))


def _second_integral(z: Array) -> Array:
    """Of the standard logistic distribution function: minus the dilogarithm of -exp(z)."""
    small = np.exp(-np.abs(z))
    left = np.where(small < 1e-5, small - small**2 / 4, -special.spence(1 + small))
    return np.where(z > 0, z * z / 2 + np.pi**2 / 6 - left, left)


def _fourth_integral(z: Array) -> Array:
    small, left = np.exp(-np.abs(z)), np.zeros(np.shape(z))
    for k in range(60, 0, -1):
        left = small * (1 / k**4 - left)
    return np.where(z > 0, z**4 / 24 + np.pi**2 * z * z / 12 + 7 * np.pi**4 / 360 - left, left)
