"""A symmetric distribution with what lies beyond either of two bounds moved on to that bound."""

from typing import ClassVar

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array
from aftercast.distributions.family import Family
from aftercast.distributions.logistic import Logistic
from aftercast.distributions.normal import Normal
from aftercast.distributions.symmetric import Symmetric

# In scales: beyond this a bound has no effect, so that an infinite one can be brought here.
_FAR = 700.0


class TwoSided(Family):
    """Location and scale are the parent's. Either bound may be infinite."""

    parameter_names = ("location", "scale", "lower_bound", "upper_bound")
    parent: ClassVar[type[Symmetric]]

    def __init__(
        self, location: Array, scale: Array, lower_bound: Array, upper_bound: Array
    ) -> None:
        super().__init__(location, scale)
        self.location, self.scale, lower, upper = np.broadcast_arrays(
            self.location,
            self.scale,
            np.asarray(lower_bound, float),
            np.asarray(upper_bound, float),
        )
        # Files hold no infinities, so a bound that is missing is none.
        self.lower_bound = np.where(np.isnan(lower), -np.inf, lower)
        self.upper_bound = np.where(np.isnan(upper), np.inf, upper)

    @staticmethod
    def area_of_square(z: Array) -> Array:
        """The integral up to z of the square of the standard parent's distribution function."""
        raise NotImplementedError

    @classmethod
    def like(cls, mean: Array, spread: Array, limits: tuple[float, float]) -> Family:
        return cls(mean, cls.unit_scale * spread, *map(np.array, limits))

    @property
    def _unbounded(self) -> Family:
        return self.parent(self.location, self.scale)

    @property
    def _ends(self) -> tuple[Array, Array]:
        """The bounds in standard units."""
        low, high = (
            (each - self.location) / self.scale for each in (self.lower_bound, self.upper_bound)
        )
        return np.clip(low, -_FAR, _FAR), np.clip(high, -_FAR, _FAR)

    def _inside(self, x: Array) -> Array:
        return np.clip(x, self.lower_bound, self.upper_bound)

    def _excess(self, z: Array) -> Array:
        """E[max(Z - z, 0)], from the side on which it is small."""
        size = np.abs(z)
        return np.exp(self.parent.log_survival(size)) * self.parent.mean_excess(size) + np.maximum(
            -z, 0
        )

    def cdf(self, x: Array) -> Array:
        chance = self._unbounded.cdf(x)
        return np.where(x >= self.upper_bound, 1 + 0 * chance, chance * (x >= self.lower_bound))

    def below(self, x: Array) -> Array:
        chance = self._unbounded.cdf(x)
        return np.where(x > self.upper_bound, 1 + 0 * chance, chance * (x > self.lower_bound))

    def quantile(self, level: Array) -> Array:
        return self._inside(self._unbounded.quantile(level))

    def log_density(self, x: Array) -> Array:
        low, high = self._ends
        found = np.where(self._inside(x) == x, self._unbounded.log_density(x), -np.inf)
        # To single precision, in which a bound and an observation at it may be stored.
        found = np.where(
            np.isclose(x, self.lower_bound, 3e-7, 0), self.parent.log_survival(-low), found
        )
        return np.where(
            np.isclose(x, self.upper_bound, 3e-7, 0), self.parent.log_survival(high), found
        )

    def mean(self) -> Array:
        low, high = self._ends
        small = self._excess(np.abs(low)) - self._excess(np.abs(high))
        return self._inside(self._inside(self.location) + self.scale * small)

    def spread(self) -> Array:
        low, high = self._ends
        centre = np.clip(0, low, high)

        def square(sign: int, start: Array, end: Array) -> Array:
            """Twice the integral from `start` to `end` of (z - start) P(Z > z)."""
            tails = []
            for z in (sign * start, sign * end):
                z = np.maximum(z, 0)
                excess = self.parent.mean_excess(z)
                second = self.parent.excess_variance(z) + excess**2
                tails.append(
                    np.exp(self.parent.log_survival(z)) * (second + 2 * (z - sign * start) * excess)
                )
            return np.where(sign * end > sign * start, tails[0] - tails[1], 0)

        shift = self._excess(np.abs(low)) - self._excess(np.abs(high))
        variance = square(1, centre, high) + square(-1, centre, low) - shift**2
        return self.scale * np.sqrt(np.maximum(variance, 0))

    def crps(self, observed: Array) -> Array:
        inside, (low, high) = self._inside(observed), self._ends
        centre = self._inside(self.location)
        # Where the location lies very far outside, all is at one bound.
        near = centre + np.clip(self.location - centre, -_FAR * self.scale, _FAR * self.scale)
        beyond = self.scale * (self.area_of_square(low) + self.area_of_square(-high))
        within = self.parent(near, self.scale).crps(inside) - beyond
        return np.maximum(within, 0) + np.abs(observed - inside)

    def with_mean(self, mean: Array) -> Family:
        """The mean rises with the location, so bisection finds it."""
        wanted = self._inside(mean)
        low, high = wanted - 30 * self.scale, wanted + 30 * self.scale
        for _ in range(40):
            middle = (low + high) / 2
            short = self._at(middle).mean() < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self._at((low + high) / 2)

    def _at(self, location: Array) -> Family:
        return type(self)(location, self.scale, self.lower_bound, self.upper_bound)


class BoundedNormal(TwoSided):
    name = "bounded-normal"
    parent = Normal

    @staticmethod
    def area_of_square(z: Array) -> Array:
        below, density = special.ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        rest = special.ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
        return np.asarray(below * (z * below + 2 * density) - rest)


class BoundedLogistic(TwoSided):
    name = "bounded-logistic"
    parent = Logistic
    unit_scale = Logistic.unit_scale

    @staticmethod
    def area_of_square(z: Array) -> Array:
        return np.asarray(np.logaddexp(0, z) - special.expit(z))
