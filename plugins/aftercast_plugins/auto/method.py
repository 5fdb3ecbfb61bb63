"""`--method auto`."""

from aftercast.learning import Candidate, Rows, TabularMethod
from aftercast_plugins.auto.forest import forest
from aftercast_plugins.qrf.learner import Forests
from aftercast_plugins.regression.linear import Linear
from aftercast_plugins.regression.methods import networks, regression, regressions
from aftercast_plugins.regression.network import Networks

# Below this many cases, networks and forests have nothing to add.
_FEWEST_FOR_MORE = 200


class Auto(TabularMethod):
    """Choose the family, the method and its settings by validation on the training period.

    It tries regressions, neural networks, forests and their averages on the forecast, any further
    fields and the derived predictors. Of two that tie it takes the simpler, and if none beats the
    raw forecast it leaves that as it is.
    """

    learners = {"regression": Linear, "network": Networks, "forest": Forests}  # noqa: RUF012
    _tries_everything = True

    def scout(self) -> Candidate:
        return regression(0.03)

    def candidates(self, rows: Rows) -> list[Candidate]:
        found = regressions(rows, pool=self.pool, plain=True)
        if len(rows) < _FEWEST_FOR_MORE:
            return found
        return [*found, *networks(self.seed), forest(self.seed)]
