"""The least and greatest possible values, and the family that suits a quantity."""

from dataclasses import replace
from typing import Any

import numpy as np

from aftercast.compute.arrays import AnyArray
from aftercast.cubes.events import chance_of
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.predictive import Members

# On a model: the two bounds, in its units.
BOUNDS = "aftercast_bounds"


def usual_family(quantity: Quantity, bounds: tuple[float, float]) -> str:
    """Going by the quantity alone."""
    if quantity.is_precipitation:
        return "censored-logistic"
    if np.isfinite(bounds).any():
        return "censored-normal" if bounds[0] == 0 else "normal"
    return "truncated-normal" if quantity.limits == (0, np.inf) else "normal"


def within_bounds(field: Field, bounds: Any) -> Field:
    """Whatever lies beyond a bound is moved on to it, and later steps keep to the bounds too."""
    if not np.isfinite(bounds).any():
        return field
    field = replace(
        field, quantity=replace(field.quantity, bounds=(float(bounds[0]), float(bounds[1])))
    )
    form = field.form
    if form.kind == "probabilities":
        return replace(field, values=_certain_beyond(field))
    if "upper_bound" in form.parameter_names:
        return field
    if form.kind != "distribution":
        return replace(field, values=np.clip(field.values, *field.quantity.limits))
    low = max(bounds[0], 0) if form.family.non_negative else bounds[0]
    if form.family.non_negative and (low, bounds[1]) == (0, np.inf):
        return field
    parent = form.family_name.removeprefix("censored-")
    if parent not in ("normal", "logistic"):
        raise DataError(
            f"{form} cannot be bounded. Use a normal, logistic or censored one.".capitalize()
        )
    ends = [0 * field.values[:, :, :1] + np.float32(each) for each in (low, bounds[1])]
    values = np.concatenate([field.values, *ends], axis=2)
    return replace(field, values=values, form=Form.distribution(f"bounded-{parent}"))


def _certain_beyond(field: Field) -> AnyArray:
    """The probabilities, with 0 or 1 wherever both bounds lie on one side of the threshold."""
    ends = Members(np.clip(field.quantity.limits, -1e30, 1e30)[:, None])
    chance = chance_of(ends, field.form, field.quantity.rounding(field.form.labels))
    certain = (chance * (1 - chance) == 0) & ~np.isnan(field.values)
    return np.where(certain, chance.astype(field.dtype), field.values)
