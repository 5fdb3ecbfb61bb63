"""`--method bias`."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.content import IMPROVER_BIAS, IMPROVER_BIAS_PREFIX, read_content
from aftercast.learning import BY_HOUR, Cases, Count, Given, Method, State
from aftercast.times import Duration, seconds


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
            distribution = form.family(*cases.values.reshape(form.size, -1))
            return distribution.with_mean(distribution.mean() - bias).parameters.reshape(
                cases.values.shape
            )
        below = cases.forecasts.cdf(form.labels[:, None] + bias).reshape(cases.values.shape)
        return 1 - below if form.relation.startswith("greater") else below

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        if read_content(model) == IMPROVER_BIAS:
            model = cls._convert_from_improver(model)
        return super().apply(model, forecast, given)

    @classmethod
    def _convert_from_improver(cls, cube: Cube) -> Cube:
        """Make our model from IMPROVER's bias file, or from the mean of one for each day."""
        field = Field.from_cube(cube).require_runs("the bias").require("values", "members")
        cycles = field.timing.cycles
        by_cycle = [
            np.ma.masked_invalid(field.values[cycles == cycle]) for cycle in np.unique(cycles)
        ]
        means = np.stack([errors.mean(axis=(0, 2)).filled(np.nan)[:, None] for errors in by_cycle])
        counts = np.stack([errors.count(axis=(0, 2)) for errors in by_cycle]).astype(np.int32)
        quantity = replace(field.quantity, name=cube.name().removeprefix(IMPROVER_BIAS_PREFIX))
        model = cls(observations=cube).stored(
            replace(field, quantity=quantity), {"bias": ()}, means, counts, None
        )
        model.attributes.update({BY_HOUR: "true", **cube.attributes})
        return model
