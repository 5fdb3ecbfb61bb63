"""The families that learners predict: a location and a scale, perhaps of square roots."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.distributions import ALL_FAMILIES, Family
from aftercast.distributions.root_logistic import RootLogistic
from aftercast.errors import OptionError

TargetName = Literal[
    "normal",
    "logistic",
    "truncated-normal",
    "truncated-logistic",
    "censored-normal",
    "censored-logistic",
    "root-logistic",
]


@dataclass(frozen=True)
class Target:
    """A target is the family of the predictions. It is censored at any bound that is finite."""

    # Normal, logistic, or a truncated one of those.
    parent: str
    low: float
    high: float
    # Whether learners work on the square roots of the values.
    root: bool = False

    @classmethod
    def named(cls, name: str, low: float, high: float) -> "Target":
        prefix, _, parent = name.rpartition("-")
        low = max(low, 0.0) if prefix else low
        if prefix in ("root", "truncated") and (low, high) != (0, np.inf):
            raise OptionError(
                f"--distribution: {name} has no other bound than 0. Use a censored one."
            )
        return cls(name if prefix == "truncated" else parent, low, high, prefix == "root")

    @property
    def name(self) -> str:
        if self.root:
            return f"root-{self.parent}"
        if self.is_bounded:
            return f"bounded-{self.parent}"
        is_censored = self.low == 0 and self.parent in ("normal", "logistic")
        return f"censored-{self.parent}" if is_censored else self.parent

    @property
    def is_bounded(self) -> bool:
        """This says whether it has a bound other than a lower one of zero."""
        return (self.low, self.high) not in ((-np.inf, np.inf), (0, np.inf))

    def forward(self, values: Array) -> Array:
        """Bring values of the quantity to the scale that learners work on."""
        values = np.clip(values, self.low, self.high)
        return np.sqrt(values) if self.root else values

    def backward(self, values: Array) -> Array:
        """Bring values from the learners' scale back to the quantity's, within its bounds."""
        return np.maximum(values, 0) ** 2 if self.root else np.clip(values, self.low, self.high)

    def distribution(self, location: Array, scale: Array) -> Family:
        """Return the distribution of the quantity, from a learner's location and scale."""
        if self.root:
            return RootLogistic.of_root(location, scale)
        bounds = (self.low, self.high) if self.is_bounded else ()
        return ALL_FAMILIES[self.name](location, scale, *bounds)
