"""A forecast in another form, for where a method has to leave it as it is."""

from functools import partial

import numpy as np

from aftercast.compute.arrays import Array, as_cases, from_cases
from aftercast.compute.blocks import map_cases
from aftercast.cubes.events import chance_of
from aftercast.cubes.field import Field
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.predictive import even_levels

# What stands in for a distribution that has no family.
FINE_PERCENTILES = Form.percentiles(np.arange(1, 100))


def in_form(values: Array, source: Form, form: Form, quantity: Quantity) -> Array:
    """From and to (k, case). A family gets the mean and spread as its location and scale."""
    if source.is_like(form):
        return values
    forecasts = source.predictive(values[None, None], quantity)
    if form.kind == "distribution":
        return form.family.like(forecasts.mean(), forecasts.spread(), quantity.limits).parameters
    if form.kind == "probabilities":
        return chance_of(forecasts, form, quantity.rounding(form.labels) * source.is_sample)
    if form.kind == "values":
        return forecasts.mean()[None]
    levels = form.labels / 100 if form.kind == "percentiles" else even_levels(form.size)
    return np.asarray(forecasts.quantile(levels[:, None]))


def field_in_form(field: Field, form: Form) -> Field:
    if field.form.is_like(form):
        return field
    convert = partial(_block_in_form, field.form, form, field.quantity)
    held = field.timing.periods.size * (form.size + field.form.size)
    return field.with_values(map_cases(convert, field.values, values_per_point=held), form)


def _block_in_form(source: Form, form: Form, quantity: Quantity, block: Array) -> Array:
    return from_cases(in_form(as_cases(block), source, form, quantity), block).astype(block.dtype)
