"""Percentiles from stored forests. Scikit-learn plays no part."""

import json
from collections.abc import Sequence
from typing import Literal

import dask
import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, take
from aftercast.errors import MismatchError, OptionError
from aftercast.learning import (
    Count,
    Form,
    LateCube,
    OnMissing,
    Percent,
    Quantity,
    aligned_predictors,
    as_trained,
    checked_levels,
    map_points,
    pass_through,
    require_unless_forgiven,
    stated_units,
)
from aftercast.predictive import even_levels
from aftercast_plugins.qrf.features import Feature
from aftercast_plugins.qrf.model import FORMAT, feature_table, input_field
from aftercast_plugins.qrf.prediction import Prediction


class ApplyQRF(Plugin):
    """Turn a forecast into calibrated percentiles, with stored quantile regression forests.

    Where there is no forest the raw percentiles are kept, and flagged.

    Args:
        model: From `train-qrf`.
        predictors: The further fields that the forests were trained with.
        levels: The percentiles to give, in per cent.
        members: Give this many percentiles, at i/(m+1), ready for `ecc`. By default as many as
            the input has members.
        tail: `egp` fits an extended generalised Pareto distribution, with the chance of no rain,
            so that amounts can pass the training record.
        on_missing: If the model has not arrived: fail, or issue the forecast unchanged and marked.
    """

    model: LateCube
    predictors: Sequence[Cube] = ()
    levels: Sequence[Percent] = ()
    members: Count | None = None
    tail: Literal["empirical", "egp"] = "empirical"
    on_missing: OnMissing = "fail"

    def check_options(self) -> None:
        require_unless_forgiven(self, "model")
        if self.levels and self.members:
            raise OptionError("Give --levels or --members, not both.")
        if self.tail == "egp" and 100 in self.levels:
            raise OptionError("--levels: the fitted tail has no greatest value; stay below 100.")

    def process(self, cube: Cube) -> Cube:
        return self.calibrate(cube)

    def calibrate(self, cube: Cube, nearest: bool | None = None) -> Cube:
        """Do the work of `process`. With `nearest`, a run may use the nearest cycle and lead."""
        original = input_field(cube)
        if self.model is None:
            return pass_through(original, "there is no QRF model", calibration=True)
        model = FORMAT.read(self.model)
        input_name, input_units, was_ensemble = json.loads(model.setting("qrf_input"))
        match = model.match(original, nearest, Quantity(input_name, stated_units(input_units)))
        field, target = match.field, match.target
        if was_ensemble and field.form.size == 1:
            raise MismatchError(
                f"The input is {field.form}, but {model.what} were trained on an ensemble."
            )
        levels = self._choose_levels(field)
        is_anomaly = bool(model.setting("qrf_anomaly"))
        if self.tail == "egp" and (is_anomaly or target.quantity.can_be_negative):
            raise OptionError(
                "--tail egp is for amounts from zero up, in forests trained without --anomaly."
            )
        point_index = model.points_for(field, everywhere=True)
        site_coords = json.loads(model.setting("qrf_site_predictors"))
        predictors = aligned_predictors(self.predictors, site_coords, field)
        predictors = as_trained(predictors, json.loads(model.setting("qrf_predictors")), model.what)
        features = [Feature.parse(text) for text in json.loads(model.setting("qrf_features"))]
        table = feature_table(features, field, predictors, model.leads)

        needed_cycles, cycle_of_run = np.unique(match.cycles, return_inverse=True)
        forests = take(take(model.rows(), needed_cycles, 0), match.leads, 1)
        raw_form = field.form if target is field else None
        predict = Prediction(
            cycle_of_run, levels / 100, is_anomaly, self.tail == "egp", raw_form, target.quantity
        )
        size = field.timing.periods.size * levels.size
        if model.points.place_axes:
            values, flags = map_points(
                predict.with_own_forests,
                table,
                field.values,
                take(forests, point_index),
                values_per_point=max(size, forests[..., 0].size // 8),
            )
        else:
            values, flags = map_points(
                predict, table, field.values, point_index, shared=[forests], values_per_point=size
            )
        if not original.lazy:
            values, flags = dask.compute(values, flags)
        return match.deliver(values, Form.percentiles(levels), flags, "QRF")

    def _choose_levels(self, field: Field) -> Array:
        if self.levels:
            return checked_levels(self.levels, field.form)
        if field.form.kind == "values" and not self.members:
            raise OptionError("The input has no members to count; give --levels or --members.")
        return 100 * even_levels(field.member_count(self.members))
