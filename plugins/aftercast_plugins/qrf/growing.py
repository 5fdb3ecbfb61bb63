"""Growing forests with scikit-learn, which nothing else here imports."""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed
from aftercast.compute.notes import note
from aftercast.compute.threads import map_slices, map_threads
from aftercast.predictive import Members
from aftercast_plugins.qrf.packing import Forest
from aftercast_plugins.qrf.weights import Predictor

_MOST_SCORED = 2000  # cases for the out-of-bag score of one forest
_SCALED_BITS = 10


@dataclass(frozen=True)
class Grower:
    trees: int
    leaf_size: int
    feature_share: float
    min_cases: int
    max_cases: int
    # "random" grows extremely randomised trees, which need no sorting.
    splitter: str = "best"

    def fit(self, predictors: Array, target: Array, seed: int) -> tuple[Array, Array]:
        """The trees of a RandomForestRegressor with this seed, and (tree, case) left out of bags.

        That class spends as long preparing each small tree as growing it, and holds the GIL.
        """
        import sklearn
        from sklearn.tree import DecisionTreeRegressor

        cases, gaps = len(target), bool(np.isnan(predictors).any())
        seeds = np.random.RandomState(seed).randint(np.iinfo(np.int32).max, size=self.trees)
        trees, unseen = np.empty(self.trees, object), np.empty((self.trees, cases), bool)

        def grow_some(part: slice) -> Array:
            generator = np.random.RandomState(0)
            grower = DecisionTreeRegressor(
                splitter=self.splitter,
                min_samples_leaf=self.leaf_size,
                max_features=self.feature_share,
                random_state=generator,
            )
            with sklearn.config_context(skip_parameter_validation=True, assume_finite=not gaps):
                for at in range(self.trees)[part]:
                    generator.seed(seeds[at])
                    bag = np.bincount(generator.randint(0, cases, cases), minlength=cases)
                    generator.seed(seeds[at])
                    # Only the check of the input looks for missing predictors.
                    grower.fit(predictors, target, bag.astype(np.float64), check_input=gaps)
                    trees[at], unseen[at] = grower.tree_, bag == 0
            return trees[part]

        return map_slices(grow_some, self.trees), unseen

    def grow(self, predictors: Array, responses: Array, key: Array) -> tuple[Array, Array] | None:
        """The packed forest and its cases, out-of-bag CRPS and importances, if it has cases."""
        rows = np.flatnonzero(~np.isnan(responses).all(axis=1) & ~np.isnan(predictors[:, -1]))
        if rows.size < self.min_cases:
            return None
        if rows.size > self.max_cases:
            rows = np.sort(rows[np.argsort(keyed(key, rows))[: self.max_cases]])
        predictors = np.ascontiguousarray(predictors[rows, :-1], np.float32)
        responses = responses[rows]
        absent = np.isnan(predictors).all(axis=0)
        predictors[:, absent] = 0  # so never split on
        # Scikit-learn takes values within 1e-7 for ties, as most rain rates in m/s are. Powers
        # of two scale them up, and the thresholds back, without rounding.
        shifts = _SCALED_BITS - np.frexp(np.fmax.reduce(np.abs(predictors)))[1]
        predictors = np.ldexp(predictors, shifts)
        trees, unseen = self.fit(predictors, _target(responses), int(key[0] >> np.uint64(33)))
        forest = Forest.from_sklearn(trees, predictors, responses)
        split_on = forest.nodes[forest.nodes >= 0] // 3
        forest = replace(forest, thresholds=np.ldexp(forest.thresholds, -shifts[split_on]))
        scored = np.arange(0, rows.size, -(-rows.size // _MOST_SCORED))
        scores = Predictor(forest).out_of_bag_crps(scored, unseen[:, scored])
        score = Members(scores[:, None]).mean()[0]
        importance = np.mean([tree.compute_feature_importances() for tree in trees], axis=0)
        return forest.to_bytes(), np.r_[rows.size, score, importance / (importance.sum() or 1)]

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
            predictors, observed = (
                each[cycles == cycle, lead, :, :, point].swapaxes(1, 2).reshape(-1, each.shape[2])
                for each in (table, responses)
            )
            key = keyed(keys[cycle, [lead]], point_keys[point])
            if grown := self.grow(predictors, observed, key):
                rows[where][: grown[0].size], figures[where] = grown

        map_threads(grow_one, list(np.ndindex(rows.shape[:3])))
        ungrown = np.isnan(figures[..., 0]).sum()
        note(
            ungrown,
            "forests had too few training cases and were not grown",
            singular="forest had too few training cases and was not grown",
        )
        return rows.swapaxes(2, 3), figures.swapaxes(2, 3)


def _target(responses: Array) -> Array:
    """What the trees split on. Several responses for a case split as their mean does."""
    target = Members(responses.T.astype(np.float64)).mean()
    # Scikit-learn's test for a pure node is absolute, and rain in m/s would always pass it.
    return np.asarray((target - target.mean()) / (target.std() or 1.0))
