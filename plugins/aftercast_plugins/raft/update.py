"""From stored regressions and observed errors to adjusted values."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.flags import Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.learning.models import Model
from aftercast.times import HOUR
from aftercast_plugins.raft.adjustment import Plan, predict_errors
from aftercast_plugins.raft.lags import recent_columns, sources
from aftercast_plugins.raft.model import centres

# Times the largest training error. Such an adjustment stands, as the storm may be real.
_SUSPECT_FROM = 3


def plan_of(
    model: Model, timing: Timing, cycles: Array, leads: Array, latency: int, update: Array | None
) -> Plan:
    lags = model.labels("lag").astype(np.int64)
    trained = sources(model.leads, lags, model.leads)[leads] >= 0
    columns = sources(timing.leads, lags, timing.leads)
    least = np.full(timing.valid.shape, latency + 1.0)
    if update is not None:
        least = np.where(timing.valid > update, timing.valid - update + latency, np.inf)
    recent = recent_columns(columns, trained, int(model.setting("raft_recent_errors")))
    return Plan.of(lags, cycles, trained, recent, least)


@dataclass(frozen=True)
class Update:
    """The work on one block of points."""

    form: Form
    quantity: Quantity
    plan: Plan
    # From the model's units to the forecast's; an error is a difference, so there is no offset.
    factor: float
    shrink_spread: bool

    def __call__(
        self,
        values: Array,
        earlier: Array,
        observed: Array,
        terms: Array,
        periods: Array,
        largest: Array,
    ) -> tuple[Array, Array]:
        today = centres(self.form, self.quantity, values)
        errors = [
            observed[: len(values)] - today,
            observed[len(values) :] - centres(self.form, self.quantity, earlier),
        ]
        found = predict_errors(
            self.plan,
            np.concatenate(errors, axis=1) / self.factor,
            terms,
            np.rint(periods * float(HOUR)),
        )
        target = np.clip(today + found.shift * self.factor, *self.quantity.limits)
        moved, known = ~np.isnan(target), ~np.isnan(today)
        result = values.copy()
        if self.form.kind == "members":
            result[moved] = target[moved]
        elif self.form.kind == "percentiles":
            kept = np.sqrt(np.maximum(1 - found.explained, 0.01)) if self.shrink_spread else 1
            shifted = np.clip(target + kept * (values - today), *self.quantity.limits)
            result = np.where(moved, shifted, values).astype(values.dtype)
        elif moved.any():
            parameters, where = np.moveaxis(result, 2, 0), moved[:, :, 0]
            chosen = parameters[:, where].astype(np.float64)
            if self.shrink_spread:
                power = 1 if self.form.family_name == "root-logistic" else 0.5  # a squared scale
                chosen[1] *= np.maximum(1 - found.explained[moved], 0.01) ** power
            parameters[:, where] = self.form.family(*chosen).with_mean(target[moved]).parameters
        suspect = np.abs(found.shift) > _SUSPECT_FROM * largest[self.plan.cycles, :, None]
        conditions = {
            Flag.NOT_ADJUSTED: found.unserved,
            Flag.OLDER_OBSERVATION: found.late,
            Flag.SUSPECT_OBSERVATION: suspect,
        }
        return result, raise_flags(
            {flag: np.asarray((where & known).any(axis=2)) for flag, where in conditions.items()}
        )
