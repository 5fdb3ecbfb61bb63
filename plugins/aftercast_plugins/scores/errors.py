"""Scores of one value taken from the forecast."""

from functools import partial
from typing import Literal

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.predictive import Predictive
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.measurement import Column, Measurement, Totals, per_case


class RMSE(Score):
    """The root-mean-square error of the forecast's mean."""

    _name = "rmse"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        squares = per_case(field, _error, observed) ** 2
        return Measurement(squares, [Column(self._name, field.quantity.units)], _root)


class MAE(Score):
    """The mean absolute error of the forecast's median, the value that minimises it.

    Args:
        of: Score the median or the mean.
    """

    of: Literal["median", "mean"] = "median"

    _name = "mae"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        errors = per_case(field, partial(_error, median=self.of == "median"), observed)
        return Measurement(abs(errors), [Column(self._name, field.quantity.units)])


class Bias(Score):
    """The forecast's mean minus the observation, on average."""

    _name = "bias"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        return Measurement(
            per_case(field, _error, observed), [Column(self._name, field.quantity.units)]
        )


def _error(forecasts: Predictive, observed: Array, median: bool = False) -> Array:
    return np.asarray(
        (forecasts.quantile(np.array([0.5])) if median else forecasts.mean()) - observed
    )


def _root(totals: Totals) -> list[Array]:
    return [np.sqrt(totals.mean())]
