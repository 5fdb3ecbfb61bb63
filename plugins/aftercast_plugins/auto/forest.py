"""`--method forest`."""

from aftercast.learning import Candidate, Rows, TabularMethod
from aftercast_plugins.qrf.growing import Grower
from aftercast_plugins.qrf.learner import Forests
from aftercast_plugins.regression.methods import regression


class PooledForest(TabularMethod):
    """Forests of randomised trees on the derived predictors: one model for all sites and leads.

    `qrf` is the published method, with a forest for each site and lead.
    """

    learners = {"forest": Forests}  # noqa: RUF012

    def scout(self) -> Candidate:
        return regression(0.03)

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [forest(self.seed)]


def forest(seed: int) -> Candidate:
    grower = Grower(
        trees=25, leaf_size=5, feature_share=0.33, min_cases=1, max_cases=15_000, splitter="random"
    )
    return Candidate("forest", "forest", Forests(grower, seed))
