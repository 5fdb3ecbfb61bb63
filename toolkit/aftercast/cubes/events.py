"""Events defined by thresholds, and their probabilities."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.blocks import map_points, map_values
from aftercast.cubes.field import Field
from aftercast.errors import DataError, list_some
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.predictive import Predictive

_OPPOSITES = ({"greater_than", "less_than_or_equal_to"}, {"less_than", "greater_than_or_equal_to"})


def compute_probabilities(field: Field, events: Form, dtype: Any = None) -> AnyArray:
    """Return the events' probabilities as (run, lead, threshold, point).

    For single values they are 0 or 1.
    """
    form, rounding = field.form, field.quantity.rounding(events.labels)
    if form.kind == "probabilities":
        is_same = np.abs(events.labels[:, None] - form.labels) <= 3 * rounding[:, None]
        if form.relation != events.relation and {form.relation, events.relation} not in _OPPOSITES:
            raise DataError(
                f"The probabilities are for {form.relation}, from which {events.relation} does not "
                "follow: the chance of meeting a threshold exactly is unknown."
            )
        if is_same.any(axis=1).all():
            values = take(field.values, is_same.argmax(axis=1), 2)
            return values if form.relation == events.relation else 1 - values
        events = replace(
            events, labels=np.where(is_same.any(1), form.labels[is_same.argmax(1)], events.labels)
        )
        if events.labels[0] < form.labels[0] or events.labels[-1] > form.labels[-1]:
            raise DataError(
                f"The probabilities are for the thresholds {list_some(form.labels)} and say nothing"
                " beyond them."
            )
    if form.kind == "percentiles":
        events = replace(events, labels=events.labels.astype(field.dtype))
        snapped = map_values(partial(_snap_to_thresholds, events.labels, rounding), field.values)
        field = replace(field, values=snapped)
    has_ties = form.is_sample or "upper_bound" in form.parameter_names
    margin = rounding if has_ties else np.zeros_like(rounding)
    chance = partial(compute_chances, events=events, rounding=margin)
    return field.map(chance, size=events.size, dtype=dtype)


def _snap_to_thresholds(thresholds: Array, rounding: Array, values: Array) -> Array:
    for threshold, margin in zip(thresholds, rounding, strict=True):
        values = np.where(np.abs(values - threshold) <= margin, threshold, values)
    return values


def compute_chances(forecasts: Predictive, events: Form, rounding: Array) -> Array:
    """Return the events' probabilities as (threshold, case).

    A value that lies within `rounding` of a threshold counts as equal to it.
    """
    if events.relation in _OPPOSITES[0]:
        chance = forecasts.cdf((events.labels + rounding)[:, None])
    else:
        chance = forecasts.below((events.labels - rounding)[:, None])
    return 1 - chance if events.relation.startswith("greater") else chance


def convert_outcomes_to_values(observations: Cube, events: Form, quantity: Quantity) -> Cube:
    """Turn observations of 0 or 1 into values that give these events the same outcomes."""
    field = Field.unscreened(observations)
    if field.form.kind != "probabilities":
        return observations
    field = field.in_units_of(quantity, "the observations")
    margin = 3 * quantity.rounding(events.labels)[:, None]
    if not (np.abs(events.labels[:, None] - field.form.labels) <= margin).any(axis=1).all():
        raise DataError(
            f"The observations are thresholded at {list_some(field.form.labels)}, and say nothing"
            " of"
            f" {list_some(events.labels)}."
        )
    # A value on a threshold stands for all those on the side that the relation gives it.
    step = 1e3 * quantity.rounding(events.labels) + 1e-20
    if events.relation in _OPPOSITES[0]:
        stand_ins = np.append(events.labels, events.labels[-1] + step[-1])
    else:
        stand_ins = np.append(events.labels[0] - step[0], events.labels)
    outcomes = compute_probabilities(field, events)
    passed = outcomes if events.relation.startswith("greater") else 1 - outcomes
    values = map_points(partial(_pick_stand_ins, stand_ins), passed)
    return field.with_values(values, Form()).to_cube()


def _pick_stand_ins(stand_ins: Array, passed: Array) -> Array:
    if (passed * (1 - passed) > 1e-6).any():
        raise DataError("Thresholded observations are 0 or 1. Check the order of the files.")
    count = passed.sum(axis=2, keepdims=True)
    values = stand_ins[np.rint(np.nan_to_num(count)).astype(int)]
    return np.where(np.isnan(count), np.nan, values)
