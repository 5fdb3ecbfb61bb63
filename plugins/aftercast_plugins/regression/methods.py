"""`--method regression` and `--method network`."""

from typing import Annotated

from aftercast.learning import Between, Candidate, Rows, TabularMethod
from aftercast_plugins.regression.linear import PENALTIES, Linear, list_regressions
from aftercast_plugins.regression.network import DECAYS, Networks


class Regression(TabularMethod):
    """Regress the location and the scale on many predictors, for the least penalised CRPS.

    Validation chooses the penalty, and whether each lead or site gets a fit of its own.

    Args:
        penalty: On the squares of the standardised coefficients.
    """

    penalty: Annotated[float, Between(1e-6)] | None = None

    def scout(self) -> Candidate:
        return Candidate.of(Linear() if self.penalty is None else Linear(penalty=self.penalty))

    def candidates(self, rows: Rows) -> list[Candidate]:
        penalties = PENALTIES if self.penalty is None else (self.penalty,)
        return [Candidate.of(linear) for linear in list_regressions(rows, penalties, self.pool)]


class Network(TabularMethod):
    """Train an ensemble of small neural networks: one model for all sites and leads.

    Args:
        decay: Of the weights. By default validation chooses between 3 and 0.3.
    """

    decay: Annotated[float, Between(0, 100)] | None = None

    def candidates(self, rows: Rows) -> list[Candidate]:
        decays = DECAYS if self.decay is None else (self.decay,)
        return [Candidate.of(Networks(decay=decay)) for decay in decays]
