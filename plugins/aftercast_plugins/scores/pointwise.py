"""The quantile score and the logarithmic score."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.notes import note
from aftercast.labels.forms import Form, checked_levels
from aftercast.options import Percent
from aftercast.predictive import Predictive
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.measurement import Column, Measurement, per_case


class QuantileScore(Score):
    """The quantile (pinball) score at each level.

    Args:
        levels: In per cent. By default those of a percentile forecast, else 10, 50 and 90.
    """

    levels: Sequence[Percent] = ()

    _name = "quantile_score"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        own = field.form.labels.tolist() if field.form.kind == "percentiles" else [10, 50, 90]
        levels = checked_levels(self.levels or own, field.form)
        scores = per_case(
            field, partial(_pinball, levels[:, None] / 100), observed, size=levels.size
        )
        rows = Form.percentiles(levels).coords(field.quantity)
        return Measurement(scores, [Column(self._name, field.quantity.units)], rows=rows)


class LogScore(Score):
    """Minus the natural logarithm of a distribution's density, or mass, at the observation."""

    _name = "log_score"
    _forms = ("distribution",)
    _form_hint = "Only a distribution has a density; `crps` takes any form."

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        return Measurement(per_case(field, _surprise, observed), [Column(self._name)])


def _pinball(levels: Array, forecasts: Predictive, observed: Array) -> Array:
    gap = forecasts.quantile(levels) - observed
    return np.asarray(((gap > 0) - levels) * gap)


def _surprise(forecasts: Any, observed: Array) -> Array:
    scores = np.where(
        np.isnan(observed + forecasts.scale + forecasts.location),
        np.nan,
        -forecasts.log_density(observed),
    )
    note(
        np.isinf(scores).sum(),
        "observations were forecast to be impossible, so the score is infinite",
        singular="observation was forecast to be impossible, so the score is infinite",
    )
    return scores
