"""Choose among validated candidates, and record the choice as data."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import combinations

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.labels.attributes import SELECTION
from aftercast.labels.quantities import Quantity
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import Validation, score_average

# A fit that is only a trial sees at most this many rows.
TRIAL_ROWS = 120_000
# Whatever gains less than this share of the CRPS is no better.
TIE = 0.002
# The number of averages doubles with each learner, so only the best few take part.
_MOST_AVERAGED = 4
RAW = "raw"


@dataclass(frozen=True)
class Selection:
    """A selection is what validation chose. Models and their forecasts carry it as JSON."""

    # The chosen candidate's label, or RAW; and the names of its learners.
    candidate: str
    learners: list[str]
    family: str
    recent_errors: bool
    # The held-out CRPS of all that was tried, by label. None stands for a trial that failed.
    scores: dict[str, float | None]

    @classmethod
    def read(cls, cube: Cube) -> "Selection | None":
        """Return the selection that a model or a forecast carries, if it has one."""
        text = cube.attributes.get(SELECTION)
        return None if text is None else cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def describe_choice(self) -> str:
        if not self.learners:
            return RAW
        recent_errors = "with recent errors" if self.recent_errors else "without recent errors"
        return f"{self.candidate}; {self.family}; {recent_errors}"

    def describe(self) -> str:
        """Say in two sentences what was chosen, and what each trial scored."""
        scores = ", ".join(
            f"{label} {'failed' if score is None else format(score, '.4g')}"
            for label, score in self.scores.items()
        )
        return f"Chosen: {self.describe_choice()}. CRPS in validation: {scores}."


def choose_simplest(validations: Sequence[Validation]) -> Validation:
    """Return the first of them that is as good as any. They are listed from the simplest."""
    best_score = min(validation.score for validation in validations)
    return next(trial for trial in validations if trial.score <= best_score * (1 + TIE))


def score_averages(
    singles: Sequence[Validation], target: Target, observed: Array
) -> list[Validation]:
    """Score every average of two or more learners, each in its best variant."""
    by_kind: dict[str, list[Validation]] = {}
    for validation in singles:
        by_kind.setdefault(validation.parts[0].candidate.kind, []).append(validation)
    best_variants = [choose_simplest(variants) for variants in by_kind.values()]
    worst_score_kept = sorted(trial.score for trial in best_variants)[:_MOST_AVERAGED][-1]
    parts = [trial.parts[0] for trial in best_variants if trial.score <= worst_score_kept]
    subsets = [subset for size in range(2, len(parts) + 1) for subset in combinations(parts, size)]
    return [score_average(subset, target, observed) for subset in subsets]


def find_natural_bounds(
    quantity: Quantity, observed: Array, given: tuple[float, float]
) -> tuple[float, float]:
    """Return the bounds that were given or that the quantity has, whichever are tighter.

    An unknown quantity is bounded at zero if its observations press against zero.
    """
    low, high = max(given[0], quantity.limits[0]), min(given[1], quantity.limits[1])
    if low == -np.inf and not quantity.is_known and 0 <= observed.min() < 0.1 * observed.std():
        low = 0.0
    return float(low), float(high)


def list_likely_targets(quantity: Quantity, low: float, high: float) -> list[Target]:
    """List the families that may suit a quantity with these bounds, the usual one first."""
    normal, logistic = Target("normal", low, high), Target("logistic", low, high)
    if (low, high) != (0, np.inf):
        return [normal, logistic]
    root = Target("logistic", low, high, root=True)
    return [root, logistic] if quantity.is_precipitation else [normal, logistic, root]
