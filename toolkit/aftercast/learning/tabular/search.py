"""Try learners on folds of the training period, and keep the simplest that is as good as any."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.learning.tabular.rows import LEVELS, Arrays, Learner, Rows, blended, widened
from aftercast.learning.tabular.targets import Target
from aftercast.predictive import Members
from aftercast.progress import with_progress

# How many cases are scored, and how many the fits that are only trials may see.
CHECKED, TRIAL_CASES = 40_000, 120_000
# What gains less than this share of the CRPS is no better.
TIE = 0.002
# A point above 90 %, since the future is less like the training than a fold of it is.
_COVER = 0.91
_WIDENINGS, _ENOUGH_FOR_WIDTH = 1 + np.arange(16) / 50, 10_000


@dataclass(frozen=True)
class Candidate:
    """`kind` names the learner's class, and `label` its settings too."""

    kind: str
    label: str
    learner: Learner


@dataclass(frozen=True)
class Tried:
    parts: tuple[Candidate, ...]
    learnt: tuple[Arrays, ...]
    prediction: Array
    score: float
    # By how much its forecasts are to be widened.
    widening: float

    @property
    def label(self) -> str:
        if len(self.parts) == 1:
            return self.parts[0].label
        return "average of " + " and ".join(each.kind for each in self.parts)


def tried(parts: Sequence[Candidate], rows: Rows, observed: Array) -> Tried:
    fits = [each.learner.fit(rows, min(CHECKED, len(rows))) for each in parts]
    learnt, predictions = zip(*fits, strict=True)
    return _scored(tuple(parts), learnt, predictions, rows, observed)


def all_tried(
    candidates: Sequence[Candidate], rows: Rows, observed: Array, averages: bool
) -> list[Tried]:
    """In the order given, which is from the simplest; then averages of the best of each kind."""
    singles = [
        tried([each], rows, observed) for each in with_progress(candidates, "Trying methods")
    ]
    kinds = dict.fromkeys(each.kind for each in candidates)
    best = [simplest([each for each in singles if each.parts[0].kind == kind]) for kind in kinds]
    groups = [
        own for size in range(2, len(best) + 1) for own in combinations(best, size)
    ] * averages
    return singles + [
        _scored(
            tuple(each.parts[0] for each in group),
            tuple(each.learnt[0] for each in group),
            [each.prediction for each in group],
            rows,
            observed,
        )
        for group in groups
    ]


def simplest(trials: Sequence[Tried]) -> Tried:
    least = min(each.score for each in trials)
    return next(each for each in trials if each.score <= least * (1 + TIE))


def _scored(
    parts: tuple[Candidate, ...],
    learnt: tuple[Arrays, ...],
    predictions: Sequence[Array],
    rows: Rows,
    observed: Array,
) -> Tried:
    prediction = blended(predictions, rows.target)
    forecasts = (
        rows.target.distribution(*prediction) if len(prediction) == 2 else Members(prediction)
    )
    score = forecasts.crps(observed[: prediction.shape[1]]).mean()
    kept = prediction if len(parts) == 1 else prediction[:, :0]
    widening = _widening(prediction[:, :_ENOUGH_FOR_WIDTH], rows.target, observed)
    return Tried(parts, learnt, kept, float(np.nan_to_num(score, nan=np.inf)), widening)


def _widening(prediction: Array, target: Target, observed: Array) -> float:
    """The least factor that gives the held-out 90 % intervals their cover.

    A fit of least CRPS is too narrow in the tails, and a wider one costs it next to nothing.
    """
    observed, ends = observed[: prediction.shape[1]], np.array([[0.05], [0.95]])
    if len(prediction) > 2:
        prediction = prediction[np.searchsorted(LEVELS, [0.049, 0.499, 0.949])]
    for factor in _WIDENINGS:
        wider = widened(prediction, factor, target)
        low, high = target.distribution(*wider).quantile(ends) if len(wider) == 2 else wider[::2]
        if np.mean((low <= observed) & (observed <= high)) >= _COVER:
            break
    return float(factor)
