"""What every family of predictive distributions offers."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import Kernel
from aftercast.distributions.tiles import crps_of_cases


class Family(ABC):
    """Many distributions of one family; the parameters are arrays that broadcast together."""

    name: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]] = ("location", "scale")
    non_negative: ClassVar[bool] = False
    mass_at_zero: ClassVar[bool] = False
    # The scale of the parent distribution with variance one.
    unit_scale: ClassVar[float] = 1.0
    # The CRPS and its derivatives; see `tiles`.
    terms: ClassVar[Kernel]

    def __init__(self, location: Array, scale: Array, shape: Array | float = 0.0) -> None:
        # A scale of zero is a point forecast; this keeps standard units finite for it.
        floor = 1e-12 * np.abs(location, dtype=np.float64) + 1e-30
        scale = np.where(np.less(scale, 0), np.nan, np.maximum(scale, floor))
        self.location, self.scale, self.shape = np.broadcast_arrays(
            np.asarray(location, np.float64), scale, np.asarray(shape, np.float64)
        )

    @property
    def parameters(self) -> Array:
        return np.stack([getattr(self, name) for name in self.parameter_names])

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """P(Y <= x)."""

    @abstractmethod
    def quantile(self, level: Array) -> Array:
        """The smallest x with P(Y <= x) >= level."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Of the density; at a point mass, of its probability."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def spread(self) -> Array:
        """The standard deviation."""

    def below(self, x: Array) -> Array:
        """P(Y < x)."""
        chance = self.cdf(x)
        return chance * (x > 0) if self.mass_at_zero else chance

    def crps(self, observed: Array) -> Array:
        """The continuous ranked probability score, in closed form."""
        inside = np.maximum(observed, 0.0) if self.non_negative else observed
        arrays = np.broadcast_arrays(inside, self._fitted_location(), self.scale, self.shape)
        known = np.isfinite(sum(arrays))
        scores = np.full(known.shape, np.nan)
        scores[known] = crps_of_cases(type(self).terms, *(array[known] for array in arrays))
        return scores + (inside - observed)

    @classmethod
    def from_fitted(cls, location: Array, scale: Array, shape: Array | float = 0.0) -> "Family":
        """From the location that `terms` is written in, which a regression predicts."""
        return cls(location, scale, shape)

    @classmethod
    def like(cls, mean: Array, spread: Array, limits: tuple[float, float]) -> "Family":
        """Roughly a forecast of this mean and spread, where there is nothing better."""
        return cls.from_fitted(np.where(mean == 0, -1e-20, mean), cls.unit_scale * spread)

    def _fitted_location(self) -> Array:
        return self.location

    def with_mean(self, mean: Array) -> "Family":
        """The distribution of the same scale and shape that has this mean."""
        return type(self)(mean, self.scale, self.shape)
