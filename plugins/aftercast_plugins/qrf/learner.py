"""Forests on the table of derived predictors: one for each fold that is held out."""

from collections.abc import Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Forests:
    """Amounts from zero up are learnt as they are, and all else as the error of a straight line."""

    grower: Grower
    seed: int = 0

    def fit(self, rows: Rows, checked: int) -> tuple[dict[str, Array], Array]:
        line = np.zeros(1 + rows.x.shape[1])
        if np.isinf(rows.target.low):
            columns = rows.columns(*anchors(list(rows.names)))
            design = np.column_stack([np.ones(len(rows)), rows.x[:, columns]])
            line[[0, *(1 + each for each in columns)]] = np.linalg.lstsq(design, rows.y)[0]
        responses = rows.y - line[0] - rows.x @ line[1:]
        steps = np.unique(np.quantile(responses, np.linspace(0, 1, _RESPONSES), method="nearest"))
        which = np.searchsorted((steps[1:] + steps[:-1]) / 2, responses)
        responses = (np.bincount(which, responses) / np.maximum(np.bincount(which), 1))[which]
        responses = np.where(rows.y == rows.target.low, rows.y, responses)

        def grown(fold: int) -> Array:
            own = np.flatnonzero(rows.fold != fold)
            own = np.roll(own, -fold * self.grower.max_cases)[: self.grower.max_cases]
            table = np.pad(rows.x[own], [(0, 0), (0, 1)])
            result = self.grower.grow(
                table, responses[own, None], text_key(self.seed, "fold", fold)
            )
            assert result is not None
            return result[0]

        forests = map_threads(grown, range(FOLDS))
        held_out, head = np.empty((LEVELS.size, checked), np.float32), rows.at_most(checked)
        for fold, forest in enumerate(forests):
            own = {"line": line, "forest": forest}
            held_out[:, head.fold == fold] = self.predict(own, head.take(head.fold == fold))
        return {"line": line} | {f"forest {at}": each for at, each in enumerate(forests)}, held_out

    @staticmethod
    def predict(learnt: Mapping[str, Array], rows: Rows) -> Array:
        packed = [values for name, values in learnt.items() if name.startswith("forest")]
        total = np.zeros((len(rows), LEVELS.size))
        for each in packed:
            forest = Forest.from_bytes(each, rows.x.shape[1])
            assert forest is not None
            quantiles = partial(_quantiles, Predictor(forest), rows.x)
            total += map_slices(quantiles, len(rows))
        return rows.target.backward(
            total.T / len(packed) + learnt["line"][0] + rows.x @ learnt["line"][1:]
        )


def _quantiles(predictor: Predictor, x: Array, part: slice) -> Array:
    return predictor.summarise(x[part], LEVELS)[:, : LEVELS.size]
