"""Percentiles from stored forests. Scikit-learn plays no part."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import dask
import numpy as np
from iris.coords import CellMethod
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, find, take
from aftercast.errors import MismatchError, OptionError
from aftercast.learning import (
    Count,
    Form,
    LateCube,
    Model,
    OnMissing,
    Percent,
    Quantity,
    Timing,
    aligned_predictors,
    as_trained,
    calibrated,
    checked_levels,
    map_points,
    pass_through,
    require_unless_forgiven,
    stated_units,
    usual_name,
)
from aftercast.predictive import even_levels
from aftercast_plugins.qrf.features import Feature
from aftercast_plugins.qrf.model import FORMAT, feature_table, input_field
from aftercast_plugins.qrf.prediction import Prediction


class ApplyQRF(Plugin):
    """Calibrated percentiles from quantile regression forests.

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
        given = input_field(cube)
        if self.model is None:
            return pass_through(given, "there is no QRF model", calibration=True)
        model = FORMAT.read(self.model)
        field, target = self._as_trained(given, model)
        levels = self._levels(field)
        anomaly = bool(model.setting("qrf_anomaly"))
        if self.tail == "egp" and (anomaly or target.quantity.can_be_negative):
            raise OptionError(
                "--tail egp is for amounts from zero up, in forests trained without --anomaly."
            )
        cycles, leads = model.rows_for(target)
        index = model.points_for(field, everywhere=True)
        model.warn_of_misuse(field)
        predictors = aligned_predictors(
            self.predictors, json.loads(model.setting("qrf_site_predictors")), field
        )
        predictors = as_trained(predictors, json.loads(model.setting("qrf_predictors")), model.what)
        features = [Feature.parse(text) for text in json.loads(model.setting("qrf_features"))]
        table = feature_table(features, field, predictors, model.leads)

        hours, cycles = np.unique(cycles, return_inverse=True)
        rows = take(take(model.rows(), hours, 0), leads, 1)
        own_quantity = usual_name(field.quantity.name) == usual_name(target.quantity.name)
        predict = Prediction(
            cycles,
            levels / 100,
            anomaly,
            self.tail == "egp",
            field.form if own_quantity else None,
            target.quantity,
        )
        held = field.timing.periods.size * levels.size
        if model.points.place_axes:
            held = max(held, rows[..., 0].size // 8)
            values, flags = map_points(
                predict.with_own_forests,
                table,
                field.values,
                take(rows, index),
                values_per_point=held,
            )
        else:
            values, flags = map_points(
                predict, table, field.values, index, shared=[rows], values_per_point=held
            )
        if not given.lazy:
            values, flags = dask.compute(values, flags)
        result = calibrated(target, values, Form.percentiles(levels), flags, "QRF")
        return model.delivered(result, given).to_cube()

    def _as_trained(self, field: Field, model: Model) -> tuple[Field, Field]:
        """The input in the units of training, and its cases labelled with what is forecast."""
        name, units, was_ensemble = json.loads(model.setting("qrf_input"))
        trained = Quantity(name, stated_units(units))
        field.quantity.conversion_from(trained, model.what)
        if was_ensemble and field.form.size == 1:
            raise MismatchError(
                f"The input is {field.form}, but {model.what} were trained on an ensemble."
            )
        field = field.in_units_of(trained, "the input")
        if name == model.quantity.name:
            field.quantity.conversion_from(model.quantity, model.what)  # a maximum is no minimum
            return field, field
        periods = model.periods[find(field.timing.leads, model.leads)]
        quantity = model.quantity
        if periods.any() and quantity.is_precipitation and not quantity.cell_methods:
            quantity = replace(quantity, cell_methods=(CellMethod("sum", "time"),))
        return field, replace(
            field,
            quantity=quantity,
            timing=Timing.of(field.timing.runs, field.timing.leads, periods),
        )

    def _levels(self, field: Field) -> Array:
        if self.levels:
            return checked_levels(self.levels, field.form)
        if field.form.kind == "values" and not self.members:
            raise OptionError("The input has no members to count; give --levels or --members.")
        return 100 * even_levels(field.member_count(self.members))
