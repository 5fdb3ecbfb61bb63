"""What a score says of each case, and what it makes of the sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.coords import Coord

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, as_cases
from aftercast_plugins.scores.totals import WEIGHT


@dataclass(frozen=True)
class Column:
    """One figure that a score reports, for each row, and for each bin if `binned`."""

    name: str
    units: Any = "1"
    binned: bool = False


class Totals:
    """Weighted sums as (run, lead, row, bin, group), with the usual things to ask of them."""

    def __init__(self, totals: Array) -> None:
        self._totals = np.moveaxis(totals, 4, 0)
        self.weight = self._totals[WEIGHT]
        self.all_weight = over_bins(self.weight)

    def sum(self, statistic: int) -> Array:
        return np.asarray(self._totals[statistic])

    def mean(self, statistic: int = 0) -> Array:
        """Over all bins."""
        return np.asarray(over_bins(self.sum(statistic)) / self.all_weight)


def over_bins(values: Array) -> Array:
    return np.asarray(values.sum(axis=3, keepdims=True))


def plain_mean(totals: Totals) -> list[Array]:
    return [totals.mean()]


@dataclass(frozen=True)
class Measurement:
    """A score's statistics for each case, and how to get its figures from their sums."""

    # (run, lead, row * statistic, point). With bins, each row's last statistic is its bin.
    statistics: AnyArray
    columns: Sequence[Column]
    finish: Callable[[Totals], Sequence[Array]] = plain_mean
    # Coordinates of the rows (thresholds or levels) and of the bins, where there are any.
    rows: Sequence[Coord] = ()
    bins: Sequence[Coord] = ()
    # Bins that only `finish` sees.
    inner_bins: int = 0


def per_case(
    field: Field, function: Callable[..., Array], observed: AnyArray, *more: AnyArray, size: int = 1
) -> AnyArray:
    """`function(forecasts, observed, *blocks of more)`, to (`size`, case) in float64."""

    def measure(forecasts: Any, block: Array, *blocks: Array) -> Array:
        cases = as_cases(block)
        return function(forecasts, cases[0] if len(cases) == 1 else cases, *blocks)

    return field.map(measure, observed, *more, size=size, dtype=np.float64)
