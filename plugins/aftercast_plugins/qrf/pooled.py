"""`--method forest`."""

from aftercast.learning import Candidate, Rows, TabularMethod
from aftercast_plugins.qrf.learner import Forests


class PooledForest(TabularMethod):
    """Grow forests of randomised trees on the derived features: one model for all sites and leads.

    `qrf` is the published method, with a forest for each site and lead.
    """

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [Candidate.of(Forests())]
