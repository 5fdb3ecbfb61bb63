"""`--method bias`."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.learning import BY_HOUR, Cases, Count, Given, Method, State
from aftercast.times import Duration, seconds

# How IMPROVER's bias files are named.
_ERROR_OF = "forecast_error_of_"


class BiasCorrection(Method):
    """Take the mean error of each place, lead and cycle hour from every member.

    The spread stays as it is. `apply` also takes IMPROVER's bias files.

    Args:
        memory: Make it a decaying average, in which an error this old counts 1/e.
    """

    memory: Duration | None = None
    min_cases: Count = 1

    def fit(self, cases: Cases) -> State:
        errors = cases.mean() - cases.observed
        weights = ~np.isnan(errors) * 1.0
        if self.memory:
            newest = np.where(weights, cases.run, cases.run.min()).max(axis=0)
            weights *= np.exp(-np.abs(newest - cases.run) / max(seconds(self.memory), 1))
        return {"bias": (weights * np.nan_to_num(errors)).sum(axis=0) / weights.sum(axis=0)}

    def predict(self, state: State, cases: Cases) -> Array:
        form, (low, high) = cases.form, cases.quantity.limits
        if form.kind not in ("distribution", "probabilities"):
            return np.clip(cases.values - state["bias"], low, high)
        bias = np.broadcast_to(state["bias"], cases.observed.shape).ravel()
        if form.kind == "distribution":
            own = form.family(*cases.values.reshape(form.size, -1))
            return own.with_mean(own.mean() - bias).parameters.reshape(cases.values.shape)
        below = cases.forecasts.cdf(form.labels[:, None] + bias).reshape(cases.values.shape)
        return 1 - below if form.relation.startswith("greater") else below

    @classmethod
    def recognises(cls, model: Cube) -> bool:
        return bool(model.name().startswith(_ERROR_OF))

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        return super().apply(cls._ours(model) if cls.recognises(model) else model, forecast, given)

    @classmethod
    def _ours(cls, cube: Cube) -> Cube:
        """From IMPROVER's file; or from one for each day, whose mean it then is."""
        field = Field.from_cube(cube).require_runs("the bias").require("values", "members")
        cycles = field.timing.cycles
        days = [np.ma.masked_invalid(field.values[cycles == each]) for each in np.unique(cycles)]
        means = np.stack([each.mean(axis=(0, 2)).filled(np.nan)[:, None] for each in days])
        counts = np.stack([each.count(axis=(0, 2)) for each in days]).astype(np.int32)
        quantity = replace(field.quantity, name=cube.name().removeprefix(_ERROR_OF))
        model = cls(observations=cube).stored(
            replace(field, quantity=quantity), {"bias": ()}, means, counts, None
        )
        model.attributes.update({BY_HOUR: "true", **cube.attributes})
        return model
