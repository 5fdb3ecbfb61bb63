"""The families that a table's learners predict: a location and a scale, perhaps of square roots."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.distributions import ALL_FAMILIES, Family
from aftercast.distributions.root_logistic import RootLogistic
from aftercast.errors import OptionError
from aftercast.labels.quantities import Quantity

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
    """`parent` is normal, logistic or a truncated one. It is censored at any finite bound."""

    parent: str
    low: float
    high: float
    root: bool = False

    @classmethod
    def named(cls, name: str, low: float, high: float) -> "Target":
        kind, _, parent = name.rpartition("-")
        low = max(low, 0.0) if kind else low
        if kind in ("root", "truncated") and (low, high) != (0, np.inf):
            raise OptionError(
                f"--distribution: {name} has no other bound than 0. Use a censored one."
            )
        return cls(name if kind == "truncated" else parent, low, high, kind == "root")

    @property
    def name(self) -> str:
        if self.root or "truncated" in self.parent or (self.low, self.high) == (-np.inf, np.inf):
            return "root-" * self.root + self.parent
        return f"{'censored' if (self.low, self.high) == (0, np.inf) else 'bounded'}-{self.parent}"

    def forward(self, values: Array) -> Array:
        values = np.clip(values, self.low, self.high)
        return np.sqrt(values) if self.root else values

    def backward(self, values: Array) -> Array:
        return np.maximum(values, 0) ** 2 if self.root else np.clip(values, self.low, self.high)

    def distribution(self, location: Array, scale: Array) -> Family:
        if self.root:
            return RootLogistic.of_root(location, scale)
        ends = (self.low, self.high) if self.name.startswith("bounded") else ()
        return ALL_FAMILIES[self.name](location, scale, *ends)


def natural_bounds(
    quantity: Quantity, observed: Array, given: tuple[float, float]
) -> tuple[float, float]:
    """Those given, those that the quantity has, or zero where the observations press against it."""
    low, high = max(given[0], quantity.limits[0]), min(given[1], quantity.limits[1])
    if low == -np.inf and not quantity.is_known and 0 <= observed.min() < 0.1 * observed.std():
        low = 0.0
    return float(low), float(high)


def likely_targets(quantity: Quantity, low: float, high: float) -> list[Target]:
    """The usual one first."""
    targets = [Target(parent, low, high) for parent in ("normal", "logistic")]
    if (low, high) != (0, np.inf):
        return targets
    root = Target("logistic", low, high, True)
    return [root, targets[1]] if quantity.is_precipitation else [*targets, root]
