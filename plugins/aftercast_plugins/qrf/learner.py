"""Forests on the table of derived predictors: one for each fold that is held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.draws import text_key
from aftercast.compute.threads import map_slices, map_threads
from aftercast.learning import FOLDS, LEVELS, Rows, anchors
from aftercast_plugins.qrf.growing import Grower
from aftercast_plugins.qrf.packing import Forest
from aftercast_plugins.qrf.weights import Predictor

# Predicting goes through every different response, so they are rounded to this many.
_RESPONSES = 500
_PENALTY, _FEWEST_CHOICES = 0.3, 4


@dataclass(frozen=True)
class Forests:
    """Amounts from zero up are learnt as they are, and all else as the error of a ridge regression.

    Trees cannot extrapolate, and so would otherwise miss a bias larger than any in training.
    """

    grower: Grower
    seed: int = 0

    def fit(self, rows: Rows, checked: int) -> tuple[dict[str, Array], Array]:
        # With too few predictors to choose from, a split would be blind.
        share = max(self.grower.feature_share, min(_FEWEST_CHOICES / rows.x.shape[1], 1))
        grower = replace(self.grower, feature_share=share)

        def grown(fold: int) -> dict[str, Array]:
            own = np.flatnonzero(rows.fold != fold)
            own = np.roll(own, -fold * grower.max_cases)[: grower.max_cases]
            part = rows.take(own)
            line = _ridge(part) if np.isinf(rows.target.low) else np.zeros(1 + rows.x.shape[1])
            responses = _rounded(part.y - line[0] - part.x @ line[1:])
            responses = np.where(part.y == rows.target.low, part.y, responses)
            key = text_key(self.seed, "fold", fold)
            result = grower.grow(np.pad(part.x, [(0, 0), (0, 1)]), responses[:, None], key)
            assert result is not None
            return {f"forest {fold}": result[0], f"line {fold}": line}

        forests = map_threads(grown, range(FOLDS))
        held_out, head = np.empty((LEVELS.size, checked), np.float32), rows.at_most(checked)
        for fold, own in enumerate(forests):
            held_out[:, head.fold == fold] = self.predict(own, head.take(head.fold == fold))
        return {name: values for each in forests for name, values in each.items()}, held_out

    @staticmethod
    def predict(learnt: Mapping[str, Array], rows: Rows) -> Array:
        folds = [fold for fold in range(FOLDS) if f"forest {fold}" in learnt]
        total = np.zeros((len(rows), LEVELS.size))
        for fold in folds:
            line = learnt[f"line {fold}"]
            forest = Forest.from_bytes(learnt[f"forest {fold}"], rows.x.shape[1])
            assert forest is not None
            total += map_slices(partial(_quantiles, Predictor(forest), rows.x), len(rows))
            total += (line[0] + rows.x @ line[1:])[:, None]
        return rows.target.backward(total.T / len(folds))


def _ridge(rows: Rows) -> Array:
    design = np.column_stack([np.ones(len(rows)), rows.x])
    firmness = np.full(design.shape[1], _PENALTY)
    firmness[[0, *(1 + each for each in rows.columns(*anchors(list(rows.names))))]] = 1e-9
    products = design.T @ design / len(rows) + np.diag(firmness)
    return np.asarray(np.linalg.solve(products, design.T @ rows.y / len(rows)))


def _rounded(responses: Array) -> Array:
    steps = np.unique(np.quantile(responses, np.linspace(0, 1, _RESPONSES), method="nearest"))
    which = np.searchsorted((steps[1:] + steps[:-1]) / 2, responses)
    return np.asarray((np.bincount(which, responses) / np.maximum(np.bincount(which), 1))[which])


def _quantiles(predictor: Predictor, x: Array, part: slice) -> Array:
    return predictor.summarise(x[part], LEVELS)[:, : LEVELS.size]
