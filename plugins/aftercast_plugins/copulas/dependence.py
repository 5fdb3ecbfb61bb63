"""The record of past errors that dual ECC and the Gaussian copula take their correlation from."""

from functools import partial
from typing import Any, Literal

import numpy as np
from iris.cube import Cube
from scipy import special

from aftercast import Plugin
from aftercast.compute.arrays import Array, as_cases, find, take
from aftercast.compute.draws import case_keys, uniform
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.observations import Observations
from aftercast.labels.attributes import TOLERANCE
from aftercast.labels.coord_names import label_coord
from aftercast.labels.timing import LEAD
from aftercast.learning.models import CYCLE, ModelFormat
from aftercast.predictive import Predictive
from aftercast.predictive.transform import probability_transform
from aftercast.times import DAY
from aftercast_plugins.copulas.reordering import calibrated_field

Method = Literal["dual-ecc", "gaussian-copula"]
FORMAT = ModelFormat("dependence records", 1, "estimate-dependence", ("day",))
_EXTREME_LEVEL = 2e-4  # so that one gross error cannot rule a correlation


class EstimateDependence(Plugin):
    """Record past errors once, for `dual-ecc` or `gaussian-copula` to use each cycle.

    For dual ECC the input is the raw archive, and the errors are those of the ensemble mean. For
    the Gaussian copula it is the calibrated archive, and they are the observations' normal scores.

    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        method: What the record is for.
        seed: Of the draws that spread an observation at a point mass.
    """

    observations: Cube
    method: Method
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube).require_runs("the history")
        timing, observations = field.timing, Observations(self.observations, field)
        scores = partial(_normal_scores, field.time_keys(self.seed, "normal scores"))
        errors = field.map(
            _errors if self.method == "dual-ecc" else scores,
            observations.at(timing),
            field.points.keys,
        )
        if field.flags is not None:
            errors = np.where(field.flags[:, :, None] > 0, np.nan, errors)
        days = np.unique(timing.steady_runs // DAY)
        rows = find(np.unique(timing.cycles)[:, None] + days * DAY, timing.steady_runs)
        record = take(errors[:, :, 0], rows, 0).swapaxes(1, 2)
        units = field.quantity.units if self.method == "dual-ecc" else "1"
        lateness: dict[str, Any] = (
            {TOLERANCE: f"{observations.tolerance}s"} if observations.tolerance else {}
        )
        return FORMAT.write(
            field,
            [Variable.named("past_errors", record, (CYCLE, LEAD, "day", POINT), units)],
            {
                "day": [
                    label_coord(
                        "day",
                        days.astype(np.int32),
                        attributes={"comment": "Of the run, counted from 1970-01-01."},
                    )
                ]
            },
            trained_until=observations.latest(timing),
            dependence_method=self.method,
            **lateness,
        )


def _errors(forecasts: Predictive, observed: Array, _point_keys: Array) -> Array:
    return np.asarray(as_cases(observed) - forecasts.mean())


def _normal_scores(
    time_keys: Array, forecasts: Predictive, observed: Array, point_keys: Array
) -> Array:
    level = probability_transform(
        forecasts, as_cases(observed)[0], uniform(case_keys(time_keys, point_keys))
    )
    return np.asarray(special.ndtri(np.clip(level, _EXTREME_LEVEL, 1 - _EXTREME_LEVEL)))
