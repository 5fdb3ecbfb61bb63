"""What a forecast of any form can tell."""

from typing import Protocol

import numpy as np

from aftercast.compute.arrays import Array


class Predictive(Protocol):
    """One forecast per case. Arguments broadcast against (case,); missing gives NaN."""

    def mean(self) -> Array: ...

    def spread(self) -> Array:
        """The standard deviation."""

    def quantile(self, level: Array) -> Array: ...

    def cdf(self, x: Array) -> Array:
        """P(Y <= x)."""

    def below(self, x: Array) -> Array:
        """P(Y < x)."""

    def crps(self, observed: Array) -> Array: ...


def even_levels(members: int) -> Array:
    """The levels i / (m + 1) that m members stand for."""
    return np.arange(1, members + 1) / (members + 1)
