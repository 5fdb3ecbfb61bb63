"""The table that a learner sees, and what it is asked to do with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.learning.tabular.targets import Target

FOLDS = 4
# The levels of a learner that predicts quantiles.
LEVELS = np.arange(1, 100) / 100
# In deviations. One storm in a predictor with a long tail must not throw a forecast far out.
_REACH = np.array([-5, 5])
Arrays = dict[str, Array]


@dataclass(frozen=True)
class Rows:
    """Cases with their predictors in standard units, and no gaps."""

    # (case, predictor). The first is the forecast's mean.
    x: Array
    names: Sequence[str]
    target: Target
    # Each case's number among the model's sites, or -1; and among its cycles and leads.
    site: Array
    lead: Array
    # For training: the observations, as `target.forward` gives them; and each case's fold.
    y: Array
    fold: Array

    def __len__(self) -> int:
        return len(self.x)

    def take(self, index: Any) -> "Rows":
        picked = {name: getattr(self, name)[index] for name in ("x", "site", "lead", "y", "fold")}
        return replace(self, **picked)

    def at_most(self, count: int) -> "Rows":
        """A fair sample, since the rows are in random order."""
        return self.take(slice(count))

    def columns(self, *names: str) -> list[int]:
        return [self.names.index(each) for each in names if each in self.names]


class Learner(Protocol):
    """A prediction is (2, case), a location and a scale; or (level, case), quantiles at LEVELS."""

    def fit(self, rows: Rows, checked: int) -> tuple[Arrays, Array]:
        """What is learnt, and the first `checked` rows as predicted without their fold."""

    @staticmethod
    def predict(learnt: Mapping[str, Array], rows: Rows) -> Array: ...


@dataclass(frozen=True)
class Scaling:
    """(4, predictor): the mean, the deviation, and the range beyond which a predictor is cut."""

    figures: Array

    @classmethod
    def of(cls, table: Array, uncut: Sequence[int]) -> "Scaling":
        figures = np.zeros((4, table.shape[1]))
        for at, column in enumerate(table[:200_000].T):
            known = column[np.isfinite(column)].astype(float)
            if known.size and known.std() > 1e-6 * np.abs(known).max():
                centre, unit = known.mean(), known.std()
                low, high = np.clip([known.min(), known.max()], *centre + unit * _REACH)
                figures[:, at] = centre, unit, low, high
        figures[2:, uncut] = [[-np.inf], [np.inf]]
        return cls(figures)

    def __call__(self, table: Array) -> Array:
        """In place. A gap gets the mean, and so does all of a predictor that never varied."""
        centre, unit, low, high = self.figures.astype(np.float32)
        np.clip(table, low, high, out=table)
        table -= centre
        table *= np.divide(1, unit, out=np.zeros_like(unit), where=unit > 0)
        return np.nan_to_num(table, copy=False)


def blended(predictions: Sequence[Array], target: Target) -> Array:
    """The mean of their quantiles; for those of one family, that of their parameters."""
    if all(len(each) == 2 for each in predictions):
        return np.asarray(np.mean(predictions, axis=0))
    return np.asarray(np.mean([quantiles_of(each, target) for each in predictions], axis=0))


def quantiles_of(prediction: Array, target: Target) -> Array:
    if len(prediction) == 2:
        return target.distribution(*prediction).quantile(LEVELS[:, None])
    return prediction


def widened(prediction: Array, factor: float, target: Target) -> Array:
    if len(prediction) == 2:
        return np.asarray(prediction * np.array([[1], [factor]]))
    if factor == 1:
        return prediction
    values = target.forward(prediction)
    median = values[len(values) // 2]
    return target.backward(median + factor * (values - median))
