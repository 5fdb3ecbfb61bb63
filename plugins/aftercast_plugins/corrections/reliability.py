"""`--method reliability`."""

import copy
from dataclasses import replace
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.content import IMPROVER_TABLES
from aftercast.cubes.events import compute_probabilities, convert_outcomes_to_values
from aftercast.errors import MismatchError, list_some
from aftercast.labels.attributes import CONTENT
from aftercast.learning import (
    Between,
    Cases,
    Count,
    Form,
    Given,
    Method,
    Observations,
    Quantity,
    State,
    forecast_field,
    warn,
)
from aftercast.mixins.events import EventOptions
from aftercast_plugins.corrections.improver import curves_of
from aftercast_plugins.corrections.tables import curves, fewest_in_a_bin, on_curves, tallied

_CLIMATE = np.r_[0, 0.01, np.arange(1, 20) / 20, 0.99, 1]


class ReliabilityCalibration(EventOptions, Method):
    """Replace each probability by how often the event has followed such a forecast.

    The input is any forecast, and the result probabilities. The observations are values, or 0 and
    1 at the thresholds. `apply` also takes IMPROVER's tables.

    Args:
        thresholds: By default the input's own, or 23 that span the observations.
        bins: How many equal bins of probability. Exactly 0 and exactly 1 get a further one each.
        min_bin_cases: A bin with fewer joins a neighbour. By default a tenth of the cases, from 10
            to 200.
    """

    bins: Annotated[int, Between(1, 100)] = 5
    min_bin_cases: Count | None = None

    @property
    def events(self) -> Form:
        """These are the thresholds and the relation, which training settles."""
        return Form("probabilities", np.array(self.thresholds), relation=str(self.relation))

    def gives(self, form: Form) -> Form:
        return form if form.kind == "probabilities" else self.events

    def learn(self, history: Cube) -> Cube:
        field, settled = forecast_field(history, self.predictors)[0], copy.copy(self)
        if not self.thresholds and field.form.kind != "probabilities":
            settled.thresholds, settled.threshold_units = self._span_observations(field), None
        events = settled._events(field)
        settled.thresholds, settled.threshold_units = events.labels.tolist(), None
        settled.relation, settled.predictors = events.relation, ()  # type: ignore[assignment]
        settled.observations = convert_outcomes_to_values(self.observations, events, field.quantity)
        if field.form.kind == "probabilities" or self.predictors:
            history = field.with_values(compute_probabilities(field, events), events).to_cube()
        return Method.learn(settled, history)

    def _span_observations(self, field: Field) -> list[float]:
        """Choose thresholds that span the observations."""
        if (observations := Field.unscreened(self.observations)).form.kind == "probabilities":
            return list(observations.in_units_of(field.quantity, "the observations").form.labels)
        observed = np.asarray(Observations(self.observations, field).at(field.timing))
        return list(np.unique(np.nanquantile(observed, _CLIMATE).astype(np.float32)))

    def fit(self, cases: Cases) -> State:
        outcomes = replace(cases, values=cases.observed[None], form=Form()).in_form(self.events)
        all_curves = []
        for pair in zip(cases.in_form(self.events), outcomes, strict=True):
            table = tallied(*pair, self.bins)
            fewest = np.full(table.shape[2], self.min_bin_cases or fewest_in_a_bin(table))
            all_curves.append(curves(table, fewest, True))
        return dict(zip(("probability", "frequency"), np.stack(all_curves, axis=1), strict=True))

    def predict(self, state: State, cases: Cases) -> Array:
        form = self.gives(cases.form)
        rows = np.abs(form.labels[:, None] - self.events.labels).argmin(axis=1)
        calibrated = [
            on_curves(chances, state["probability"][row], state["frequency"][row])
            for chances, row in zip(cases.in_form(form), rows, strict=True)
        ]
        return _put_in_order(np.stack(calibrated), form.relation.startswith("greater"))

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        field = forecast_field(forecast, given.predictors)[0]
        if model.attributes.get(CONTENT) == IMPROVER_TABLES:
            model = cls._convert_from_improver(model, field)
        stored, method = cls.opened(model)
        if field.form.kind == "probabilities":
            field = method._keep_trained_thresholds(field, stored.quantity)
        return super().apply(model, field.to_cube(), Given(nearest=given.nearest))

    def _keep_trained_thresholds(self, field: Field, trained: Quantity) -> Field:
        labels = field.in_units_of(trained, "the forecast").form.labels
        same = np.abs(labels[:, None] - self.events.labels) <= 3 * trained.rounding(labels)[:, None]
        known = same.any(axis=1)
        if not (known.all() or same.any(axis=0).all()) or field.form.relation != self.relation:
            raise MismatchError(
                f"The forecast is for {field.form.relation} {list_some(labels)}, but the model for"
                f" {self.relation} {list_some(self.thresholds)}. See `probabilities`."
            )
        if not known.all():
            warn(f"The model has no table for {list_some(labels[~known])}, which are left out.")
        events = replace(field.form, labels=field.form.labels[known])
        return field.with_values(compute_probabilities(field, events), events)

    @classmethod
    def _convert_from_improver(cls, tables: Cube, forecast: Field) -> Cube:
        labels, knots, counts = curves_of(tables, forecast.quantity)
        form = labels.form
        method = cls(observations=tables, thresholds=form.labels.tolist(), relation=form.relation)  # type: ignore[arg-type]
        layout = dict.fromkeys(("probability", "frequency"), knots.shape[1:3])
        parameters = knots.reshape(1, 1, -1, knots.shape[-1])
        model = method.stored(labels, layout, parameters, counts[None, None], None)
        model.attributes.update(
            {name: value for name, value in labels.attributes.items() if name != CONTENT}
        )
        return model


def _put_in_order(chances: Array, falling: bool) -> Array:
    """Sort probabilities that cross, as they may since each threshold has its own curve."""
    view = chances[::-1] if falling else chances
    crossed = (view[1:] < view[:-1]).any(axis=0) & ~np.isnan(view).any(axis=0)
    view[:, crossed] = np.sort(view[:, crossed], axis=0)
    return chances
