"""Growing forests with scikit-learn, which nothing else here imports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed
from aftercast.compute.notes import note
from aftercast.compute.threads import free_workers, map_threads
from aftercast.predictive import Members
from aftercast_plugins.qrf.packing import Forest
from aftercast_plugins.qrf.weights import Predictor

_MOST_SCORED = 2000  # cases for the out-of-bag score of one forest


@dataclass(frozen=True)
class Grower:
    trees: int
    leaf_size: int
    feature_share: float
    min_cases: int
    max_cases: int

    def fit(self, predictors: Array, responses: Array, seed: int) -> Any:
        """Several responses for a case split as their mean does, and share a bag."""
        import sklearn
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(
            self.trees,
            min_samples_leaf=self.leaf_size,
            max_features=self.feature_share,
            random_state=seed,
            n_jobs=free_workers(),
        )
        target = Members(responses.T.astype(np.float64)).mean()
        # Scikit-learn's test for a pure node is absolute, and rain in m/s would always pass it.
        with sklearn.config_context(skip_parameter_validation=True):
            return forest.fit(predictors, (target - target.mean()) / (target.std() or 1.0))

    def grow(self, predictors: Array, responses: Array, key: Array) -> tuple[Array, Array] | None:
        """The packed forest and its cases, out-of-bag CRPS and importances, if it has cases."""
        rows = np.flatnonzero(~np.isnan(responses).all(axis=1) & ~np.isnan(predictors[:, -1]))
        if rows.size < self.min_cases:
            return None
        if rows.size > self.max_cases:
            rows = np.sort(rows[np.argsort(keyed(key, rows))[: self.max_cases]])
        predictors, responses = np.ascontiguousarray(predictors[rows, :-1]), responses[rows]
        predictors[:, np.isnan(predictors).all(axis=0)] = (
            0  # absent at this lead, so never split on
        )
        grown = self.fit(predictors, responses, int(key[0] >> np.uint64(33)))
        forest = Forest.from_sklearn(grown, predictors, responses)
        scored = np.arange(0, rows.size, -(-rows.size // _MOST_SCORED))
        unseen = np.array(
            [
                np.bincount(bag, minlength=rows.size)[scored] == 0
                for bag in grown.estimators_samples_
            ]
        )
        scores = Predictor(forest).out_of_bag_crps(scored, unseen)
        importance = np.mean(
            [tree.tree_.compute_feature_importances() for tree in grown.estimators_], axis=0
        )
        return forest.to_bytes(), np.array(
            [rows.size, Members(scores[:, None]).mean()[0], *importance / (importance.sum() or 1)]
        )

    def grow_block(
        self,
        cycles: Array,
        keys: Array,
        width: int,
        table: Array,
        responses: Array,
        point_keys: Array,
    ) -> tuple[Array, Array]:
        """(cycle, lead, byte, point) and (cycle, lead, figure, point).

        The inputs are (run, lead, k, pooled place, point); `keys` is (cycle, lead).
        """
        rows = np.zeros((*keys.shape, point_keys.size, width), np.uint8)
        figures = np.full((*keys.shape, point_keys.size, table.shape[2] + 1), np.nan, np.float32)

        def grow_one(where: tuple[int, ...]) -> None:
            cycle, lead, point = where
            cases = (
                each[cycles == cycle, lead, :, :, point].swapaxes(1, 2).reshape(-1, each.shape[2])
                for each in (table, responses)
            )
            if grown := self.grow(*cases, keyed(keys[cycle, [lead]], point_keys[point])):  # type: ignore[call-arg]
                rows[where][: grown[0].size], figures[where] = grown

        map_threads(grow_one, list(np.ndindex(rows.shape[:3])))
        note(
            np.isnan(figures[..., 0]).sum(), "forests had too few training cases and were not grown"
        )
        return rows.swapaxes(2, 3), figures.swapaxes(2, 3)
