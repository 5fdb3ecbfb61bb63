"""Events defined by thresholds, and their probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.blocks import map_points, map_values
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import DataError, OptionError, listing
from aftercast.labels.forms import Form, Relation
from aftercast.labels.quantities import Quantity
from aftercast.labels.unit_names import stated_units
from aftercast.plugin import Plugin
from aftercast.predictive import Predictive

_OPPOSITES = ({"greater_than", "less_than_or_equal_to"}, {"less_than", "greater_than_or_equal_to"})


class EventOptions(Plugin):
    """
    Args:
        thresholds: The thresholds. A forecast of probabilities has its own by default.
        threshold_units: Their units, if not the forecast's.
        relation: Which side of a threshold is the event. By default greater_than.
    """

    thresholds: Sequence[float] = ()
    threshold_units: str | None = None
    relation: Relation | None = None

    def _events(self, field: Field) -> Form:
        """The thresholds in the field's units, rising, and the relation."""
        own = field.form if field.form.kind == "probabilities" else None
        if not self.thresholds and own is None:
            raise OptionError("The option --thresholds is required.")
        thresholds = np.unique(self.thresholds) if self.thresholds else field.form.labels
        if self.thresholds and self.threshold_units:
            thresholds = field.quantity.units_from(
                stated_units(self.threshold_units), "the thresholds"
            )(thresholds)
        if field.quantity.wrong_scale(thresholds).any():
            warn(
                f"Some thresholds are impossible in {field.quantity.units}. See --threshold-units."
            )
        relation = self.relation or (own.relation if own else "greater_than")
        return Form("probabilities", thresholds, relation=relation)


def probabilities_of(field: Field, events: Form, dtype: Any = None) -> AnyArray:
    """(run, lead, threshold, point). For single values these are 0 or 1."""
    form, rounding = field.form, field.quantity.rounding(events.labels)
    if form.kind == "probabilities":
        same = np.abs(events.labels[:, None] - form.labels) <= 3 * rounding[:, None]
        if form.relation != events.relation and {form.relation, events.relation} not in _OPPOSITES:
            raise DataError(
                f"The probabilities are for {form.relation}, from which {events.relation} does not "
                "follow: the chance of meeting a threshold exactly is unknown."
            )
        if same.any(axis=1).all():
            values = take(field.values, same.argmax(axis=1), 2)
            return values if form.relation == events.relation else 1 - values
        events = replace(
            events, labels=np.where(same.any(1), form.labels[same.argmax(1)], events.labels)
        )
        if events.labels[0] < form.labels[0] or events.labels[-1] > form.labels[-1]:
            raise DataError(
                f"The probabilities are for the thresholds {listing(form.labels)} and say nothing"
                " beyond them."
            )
    if form.kind == "percentiles":
        events = replace(events, labels=events.labels.astype(field.dtype))
        tied = map_values(partial(_on_to, events.labels, rounding), field.values)
        field = replace(field, values=tied)
    has_ties = form.is_sample or "upper_bound" in form.parameter_names
    chance = partial(chance_of, events=events, rounding=rounding * has_ties)
    return field.map(chance, size=events.size, dtype=dtype)


def _on_to(thresholds: Array, rounding: Array, values: Array) -> Array:
    for threshold, margin in zip(thresholds, rounding, strict=True):
        values = np.where(np.abs(values - threshold) <= margin, threshold, values)
    return values


def chance_of(forecasts: Predictive, events: Form, rounding: Array) -> Array:
    """(threshold, case). What lies within `rounding` of a threshold is equal to it."""
    if events.relation in _OPPOSITES[0]:
        chance = forecasts.cdf((events.labels + rounding)[:, None])
    else:
        chance = forecasts.below((events.labels - rounding)[:, None])
    return 1 - chance if events.relation.startswith("greater") else chance


def outcomes_as_values(observations: Cube, events: Form, quantity: Quantity) -> Cube:
    """Observations of 0 or 1 at thresholds, as values that give these events the same outcomes."""
    field = Field.unscreened(observations)
    if field.form.kind != "probabilities":
        return observations
    field = field.in_units_of(quantity, "the observations")
    margin = 3 * quantity.rounding(events.labels)[:, None]
    if not (np.abs(events.labels[:, None] - field.form.labels) <= margin).any(axis=1).all():
        raise DataError(
            f"The observations are thresholded at {listing(field.form.labels)}, and say nothing of"
            f" {listing(events.labels)}."
        )
    # A value on a threshold stands for all those on the side that the relation gives it.
    step = 1e3 * quantity.rounding(events.labels) + 1e-20
    if events.relation in _OPPOSITES[0]:
        stand_ins = np.append(events.labels, events.labels[-1] + step[-1])
    else:
        stand_ins = np.append(events.labels[0] - step[0], events.labels)
    outcomes = probabilities_of(field, events)
    passed = outcomes if events.relation.startswith("greater") else 1 - outcomes
    values = map_points(partial(_stand_in, stand_ins), passed)
    return field.with_values(values, Form()).to_cube()


def _stand_in(stand_ins: Array, passed: Array) -> Array:
    if (passed * (1 - passed) > 1e-6).any():
        raise DataError("Thresholded observations are 0 or 1. Check the order of the files.")
    count = passed.sum(axis=2, keepdims=True)
    return np.asarray(stand_ins[np.rint(np.nan_to_num(count)).astype(int)] + 0 * count)
