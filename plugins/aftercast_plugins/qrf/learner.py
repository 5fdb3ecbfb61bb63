"""Forests on the table of features. The model averages those of the folds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.draws import text_key
from aftercast.compute.threads import map_slices
from aftercast.learning import FOLDS, LEVELS, Learner, Quantiles, Rows
from aftercast_plugins.qrf.growing import Grower
from aftercast_plugins.qrf.packing import Forest
from aftercast_plugins.qrf.weights import Predictor

_GROWER = Grower(
    trees=25, leaf_size=5, feature_share=0.33, min_cases=1, max_cases=15_000, splitter="random"
)
# With fewer features than this to choose from, a split would be blind.
_FEWEST_CHOICES = 4
# Predicting goes through every different response, so they are rounded to this many.
_RESPONSE_COUNT = 500
_RIDGE_PENALTY = 0.3


class Forests(Learner):
    """Grow a forest of randomised trees, and predict the quantiles of each row's leaves.

    Amounts with a lower bound are learnt as they are, and all else as the error of a ridge
    regression. Trees cannot extrapolate, and would miss a bias larger than any in training.
    """

    complexity = 3
    fewest_rows = 200
    is_quick_on_grids = False
    # The forests' bytes stand end to end, and each has its own regression.
    dimensions: ClassVar = {
        "packed_trees": ("byte",),
        "byte_count": ("forest",),
        "intercept": ("forest",),
        "slope": ("forest", "feature"),
    }

    def fit(self, rows: Rows) -> Mapping[str, Any]:
        fold = rows.held_out_fold or 0
        # Each fold's forest starts elsewhere in the rows, so that together they see more of them.
        rows = rows.take(
            np.roll(np.arange(len(rows)), -fold * _GROWER.max_cases)[: _GROWER.max_cases]
        )
        line = _fit_ridge(rows) if np.isinf(rows.target.low) else np.zeros(1 + rows.x.shape[1])
        responses = _round_responses(rows.y - line[0] - rows.x @ line[1:])
        responses = np.where(rows.y == rows.target.low, rows.y, responses)

        feature_share = max(_GROWER.feature_share, min(_FEWEST_CHOICES / rows.x.shape[1], 1))
        grower = replace(_GROWER, feature_share=feature_share)
        # The grower takes a last column that it only checks for gaps.
        table = np.pad(rows.x, [(0, 0), (0, 1)])
        grown = grower.grow(table, responses[:, None], text_key(rows.seed, "fold", fold))
        assert grown is not None
        return _build_state(grown[0], line)

    def merge(self, fold_states: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
        return {
            key: np.concatenate([state[key] for state in fold_states]) for key in self.dimensions
        }

    def predict(self, state: Mapping[str, Any], rows: Rows) -> Quantiles:
        packed_forests = np.split(state["packed_trees"], np.cumsum(state["byte_count"])[:-1])
        total = np.zeros((len(rows), LEVELS.size))
        for packed, intercept, slope in zip(
            packed_forests, state["intercept"], state["slope"], strict=True
        ):
            forest = Forest.from_bytes(packed, rows.x.shape[1])
            assert forest is not None
            total += map_slices(partial(_predict_slice, Predictor(forest), rows.x), len(rows))
            total += (intercept + rows.x @ slope)[:, None]
        return Quantiles(total.T / len(packed_forests))

    def _read_state_of_version_1(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        return self.merge(
            [_build_state(state[f"forest {fold}"], state[f"line {fold}"]) for fold in range(FOLDS)]
        )


def _build_state(packed_forest: Array, line: Array) -> Mapping[str, Any]:
    return {
        "packed_trees": packed_forest,
        "byte_count": np.array([packed_forest.size]),
        "intercept": line[:1],
        "slope": line[None, 1:],
    }


def _fit_ridge(rows: Rows) -> Array:
    """Return the intercept and slopes of a ridge regression that does not shrink the anchors."""
    design = np.column_stack([np.ones(len(rows)), rows.x])
    penalties = np.full(design.shape[1], _RIDGE_PENALTY)
    penalties[[0, *(1 + column for column in rows.anchors)]] = 1e-9
    products = design.T @ design / len(rows) + np.diag(penalties)
    return np.asarray(np.linalg.solve(products, design.T @ rows.y / len(rows)))


def _round_responses(responses: Array) -> Array:
    """Replace each response by the mean of those nearest to the same one of their quantiles."""
    steps = np.unique(np.quantile(responses, np.linspace(0, 1, _RESPONSE_COUNT), method="nearest"))
    step = np.searchsorted((steps[1:] + steps[:-1]) / 2, responses)
    return np.asarray((np.bincount(step, responses) / np.maximum(np.bincount(step), 1))[step])


def _predict_slice(predictor: Predictor, x: Array, part: slice) -> Array:
    return predictor.summarise(x[part], LEVELS)[:, : LEVELS.size]
