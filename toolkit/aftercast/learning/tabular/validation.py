"""Cross-validate learners on folds of the training period, and fit the chosen ones for use."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.threads import map_threads
from aftercast.errors import DataError
from aftercast.learning.tabular.learner import FOLDS, Candidate, Learner, LearnerState, Rows
from aftercast.learning.tabular.predictions import (
    Distribution,
    Prediction,
    Quantiles,
    SingleValues,
    average_distributions,
    join_predictions,
    tidy_prediction,
)
from aftercast.learning.tabular.regressors import Dressing
from aftercast.learning.tabular.targets import Target

# The rows are in random order, and this many of the first are scored.
SCORED_ROWS = 40_000
# This is a little above 90 %, since the future is less like the training than a fold of it is.
_WANTED_COVER = 0.91
_WIDENINGS = 1 + np.arange(16) / 50


@dataclass(frozen=True)
class FittedLearner:
    """This is a learner with what it has learnt, and its dressing if it gives single values."""

    kind: str
    learner: Learner
    state: LearnerState
    dressing: Dressing | None = None

    def predict(self, rows: Rows) -> Distribution:
        prediction = _predict_unseen(self.learner, self.state, rows, self.kind)
        if not isinstance(prediction, SingleValues):
            return prediction
        if self.dressing is None:
            raise DataError(f"The learner {self.kind} gave no single values in training.")
        return self.dressing.apply(prediction, rows)


@dataclass(frozen=True)
class Fit:
    """A fit is one learner or the average of several, widened so that its intervals cover."""

    parts: tuple[FittedLearner, ...]
    widening: float
    # It uses this many of the table's first features.
    width: int
    gives_quantiles: bool

    def predict(self, rows: Rows) -> Distribution:
        predictions = [part.predict(rows) for part in self.parts]
        return average_distributions(predictions, rows.target).widen(self.widening)


@dataclass(frozen=True)
class HeldOut:
    """These are one candidate's predictions of each fold, from its fits to the other folds."""

    candidate: Candidate
    prediction: Distribution
    fold_states: list[LearnerState]
    dressing: Dressing | None


@dataclass(frozen=True)
class Validation:
    """A validation is the held-out CRPS of one candidate, or of the average of several."""

    parts: tuple[HeldOut, ...]
    score: float

    @property
    def label(self) -> str:
        if len(self.parts) == 1:
            return self.parts[0].candidate.label
        return "average of " + " and ".join(part.candidate.kind for part in self.parts)


def cross_validate(candidate: Candidate, rows: Rows, observed: Array) -> HeldOut:
    """Predict each fold from the others. This is the only loop over folds.

    A learner cannot flatter itself here. Each fit gets a fresh copy of the learner and of the
    other folds' rows, and the rows that it predicts come without their observations.
    """
    scored = rows.at_most(SCORED_ROWS)
    results = map_threads(partial(_hold_out_fold, candidate, rows, scored), range(FOLDS))
    predictions = [prediction for _, prediction in results if prediction is not None]
    if len({type(prediction) for prediction in predictions}) > 1:
        raise DataError(f"The learner {candidate.kind} must always predict the same kind of thing.")
    original_order = np.argsort(np.argsort(scored.fold, kind="stable"))
    prediction, dressing = join_predictions(predictions, original_order), None
    if isinstance(prediction, SingleValues):
        if not np.isfinite(prediction.values).all():
            raise DataError(f"The learner {candidate.kind} predicted values that are not finite.")
        dressing = Dressing.fit(prediction, scored, observed)
        prediction = dressing.apply(prediction, scored)
    return HeldOut(candidate, prediction, [state for state, _ in results], dressing)


def score_average(parts: Sequence[HeldOut], target: Target, observed: Array) -> Validation:
    """Score the average of some candidates' held-out predictions. Any gap scores infinity."""
    average = average_distributions([part.prediction for part in parts], target)
    score = float(average.compute_crps(target, observed[:SCORED_ROWS]).mean())
    return Validation(tuple(parts), score if np.isfinite(score) else np.inf)


def validate(candidates: Sequence[Candidate], rows: Rows, observed: Array) -> Validation:
    """Cross-validate some candidates, and score their average."""
    parts = [cross_validate(candidate, rows, observed) for candidate in candidates]
    return score_average(parts, rows.target, observed)


def fit_for_use(validation: Validation, rows: Rows, observed: Array) -> Fit:
    """Make the final fit of the candidates that were validated on these rows."""
    if not np.isfinite(validation.score):
        raise DataError(f"The predictions of {validation.label} have gaps, or a negative scale.")
    parts = []
    for part in validation.parts:
        learner = copy.deepcopy(part.candidate.learner)
        state = learner.merge(part.fold_states)
        if state is None:
            state = copy.deepcopy(learner).fit(rows.take(np.arange(len(rows))))
        parts.append(FittedLearner(part.candidate.kind, learner, state, part.dressing))
    average = average_distributions([part.prediction for part in validation.parts], rows.target)
    widening = find_widening(average, rows.target, observed[:SCORED_ROWS])
    return Fit(tuple(parts), widening, len(rows.names), isinstance(average, Quantiles))


def find_widening(held_out: Distribution, target: Target, observed: Array) -> float:
    """Find the least factor that gives the held-out 90 % intervals their cover.

    A fit of least CRPS is too narrow in the tails, and a wider one costs it next to nothing.
    """
    if isinstance(held_out, Quantiles):  # only these three levels matter, and the rest are slow
        is_needed = np.isin(held_out.levels, [0.05, 0.5, 0.95])
        held_out = Quantiles(held_out.values[is_needed], held_out.levels[is_needed])
    for factor in _WIDENINGS:
        low, high = held_out.widen(factor).compute_quantiles(target, np.array([0.05, 0.95]))
        if np.mean(((low <= observed) & (observed <= high))[:10_000]) >= _WANTED_COVER:
            break
    return float(factor)


def _hold_out_fold(
    candidate: Candidate, rows: Rows, scored: Rows, fold: int
) -> tuple[LearnerState, Prediction | None]:
    training_rows = replace(rows.take(rows.fold != fold), held_out_fold=fold)
    state = copy.deepcopy(candidate.learner).fit(training_rows)
    test_rows = scored.take(scored.fold == fold)
    if not len(test_rows):
        return state, None
    learner = copy.deepcopy(candidate.learner)
    return state, _predict_unseen(learner, state, test_rows, candidate.kind)


def _predict_unseen(learner: Learner, state: LearnerState, rows: Rows, kind: str) -> Prediction:
    x = rows.x.view()
    x.flags.writeable = False  # the other learners of an average get the same array
    unobserved = replace(rows, x=x, y=np.full(len(rows), np.nan))
    return tidy_prediction(learner.predict(state, unobserved), len(rows), rows.target, kind)
