"""`--method regression` and `--method network`."""

from typing import Annotated

import numpy as np

from aftercast.learning import Between, Candidate, Rows, TabularMethod
from aftercast_plugins.regression.linear import Linear
from aftercast_plugins.regression.network import Networks

_PENALTIES, _DECAYS = (0.2, 0.01), (3.0, 0.3)
# For fits of their own, groups must be this large on average, and no more than this many.
_CASES_PER_GROUP, _MOST_GROUPS = 100, 400
_CASES_PER_PREDICTOR = 20


class Regression(TabularMethod):
    """Penalised minimum-CRPS regression of the location and scale on many predictors.

    Validation chooses the penalty, and whether each lead or site gets a fit of its own.

    Args:
        penalty: On the squares of the standardised coefficients.
    """

    penalty: Annotated[float, Between(1e-6)] | None = None

    learners = {"regression": Linear}  # noqa: RUF012

    def scout(self) -> Candidate:
        return regression(self.penalty or 0.03)

    def candidates(self, rows: Rows) -> list[Candidate]:
        return regressions(rows, (self.penalty,) if self.penalty else _PENALTIES, self.pool)


class Network(TabularMethod):
    """An ensemble of small neural networks: one model for all sites and leads.

    Args:
        decay: Of the weights. By default validation chooses between 3 and 0.3.
    """

    decay: Annotated[float, Between(0, 100)] | None = None

    learners = {"network": Networks}  # noqa: RUF012

    def scout(self) -> Candidate:
        return regression(0.03)

    def candidates(self, rows: Rows) -> list[Candidate]:
        return networks(self.seed, _DECAYS if self.decay is None else (self.decay,))


def regression(
    penalty: float, by_site: bool = False, by_lead: bool = False, plain: bool = False
) -> Candidate:
    own = " and ".join(["site"] * by_site + ["lead"] * by_lead)
    settings = "mean and spread alone" if plain else f"penalty {penalty:g}"
    label = f"regression ({f'by {own}' if own else 'pooled'}, {settings})"
    return Candidate("regression", label, Linear(penalty, by_site, by_lead, plain))


def regressions(
    rows: Rows, penalties: tuple[float, ...] = _PENALTIES, pool: bool = False, plain: bool = False
) -> list[Candidate]:
    sites, leads = (np.unique(each).size for each in (rows.site, rows.lead))
    most = min(len(rows) / _CASES_PER_GROUP, _MOST_GROUPS)
    by_site, by_lead = 1 < sites <= most and not pool, 1 < leads <= most
    both = by_site and by_lead and sites * leads <= most
    own = (by_site, by_lead and (both or not by_site))
    found = [regression(penalties[0], *own, plain=True)] * plain
    found += [regression(each) for each in penalties]
    # A weak penalty needs many cases for each coefficient.
    cases = len(rows) / (sites ** own[0] * leads ** own[1])
    firm = penalties if cases > _CASES_PER_PREDICTOR * len(rows.names) else penalties[:1]
    return found + [regression(each, *own) for each in firm if any(own)]


def networks(seed: int, decays: tuple[float, ...] = _DECAYS) -> list[Candidate]:
    return [
        Candidate("network", f"network (decay {each:g})", Networks(each, seed)) for each in decays
    ]
