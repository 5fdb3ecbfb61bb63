"""Keep a calibration within bounds on its values, and within a mask on its places."""

from dataclasses import replace
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray
from aftercast.compute.notes import warn
from aftercast.cubes.events import compute_chances
from aftercast.cubes.field import Field
from aftercast.cubes.masks import find_points_inside
from aftercast.distributions import ALL_FAMILIES
from aftercast.errors import DataError
from aftercast.labels.attributes import MASKED
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.learning.inputs import convert_field
from aftercast.predictive import Members


def usual_family(quantity: Quantity, bounds: tuple[float, float]) -> str:
    """Name the family of distributions that usually suits a quantity with these bounds."""
    if quantity.is_precipitation:
        return "censored-logistic"
    if np.isfinite(bounds).any():
        return "censored-normal" if bounds[0] == 0 else "normal"
    return "truncated-normal" if quantity.limits == (0, np.inf) else "normal"


def require_boundable(family_name: str, bounds: Any) -> None:
    """Refuse bounds that this family of distributions cannot be given."""
    only_zero = ALL_FAMILIES[family_name].non_negative and bounds[0] <= 0 and bounds[1] == np.inf
    can_be_cut = family_name.removeprefix("censored-") in ("normal", "logistic")
    if np.isfinite(bounds).any() and not (only_zero or can_be_cut):
        raise DataError(
            f"A {family_name} distribution cannot be bounded. Use normal, logistic,"
            " censored-normal or censored-logistic."
        )


def within_bounds(field: Field, bounds: Any) -> Field:
    """Move whatever lies beyond a bound on to it, and record the bounds for later steps."""
    if not np.isfinite(bounds).any():
        return field
    quantity = replace(field.quantity, bounds=(float(bounds[0]), float(bounds[1])))
    field, form = replace(field, quantity=quantity), field.form
    if form.kind == "probabilities":
        return replace(field, values=_make_certain_beyond_bounds(field))
    if "upper_bound" in form.parameter_names:
        return field
    if form.kind != "distribution":
        return replace(field, values=np.clip(field.values, *quantity.limits))

    low = max(bounds[0], 0) if form.family.non_negative else bounds[0]
    if form.family.non_negative and (low, bounds[1]) == (0, np.inf):
        return field
    require_boundable(form.family_name, bounds)
    parent = form.family_name.removeprefix("censored-")
    zero_or_missing = 0 * field.values[:, :, :1]
    bound_parameters = [zero_or_missing + np.float32(bound) for bound in (low, bounds[1])]
    values = np.concatenate([field.values, *bound_parameters], axis=2)
    return replace(field, values=values, form=Form.distribution(f"bounded-{parent}"))


def mask_observations(mask: Cube, observations: Cube, forecast: Cube) -> Cube:
    """Return the observations at the forecast's points, missing outside the mask."""
    observed = Field.unscreened(observations)
    observed = observed.at_points_of(Field.unscreened(forecast), "the observations")
    is_inside = find_points_inside(mask, observed.points)
    values = np.where(is_inside, observed.values, np.float32("nan"))
    return replace(observed, values=values).to_cube()


def restore_raw_outside(mask: Cube, result: Field, forecast: Field) -> Field:
    """Put the raw forecast back outside the mask, in the result's form, and flag it.

    If the input is only a predictor of the result's quantity, those points become missing.
    """
    is_inside = find_points_inside(mask, result.points)
    raw_values = np.float32("nan")
    if forecast.quantity.usual_name == result.quantity.usual_name:
        raw_values = convert_field(forecast.at_times_of(result, "the input"), result.form).values
        is_rough = result.form.kind == "distribution" and result.form.family.mass_at_zero
        if is_rough and forecast.form.kind != "distribution" and not is_inside.all():
            warn(
                f"Outside the mask, {result.form} only roughly stands for the raw forecast, and"
                " its chance of 0 is off. --levels, or `ecc` next, gives the raw values there."
            )
    values = np.where(is_inside, result.values, raw_values).astype(result.dtype, copy=False)
    flags = np.zeros_like(values[:, :, 0], FLAG_TYPE) if result.flags is None else result.flags
    flags = np.where(is_inside, flags, FLAG_TYPE(Flag.OUTSIDE_MASK))
    return replace(result, values=values, flags=flags).with_attributes(**{MASKED: "true"})


def _make_certain_beyond_bounds(field: Field) -> AnyArray:
    """Return the probabilities, with 0 or 1 wherever both bounds lie on one side of a threshold."""
    bounds_as_members = Members(np.clip(field.quantity.limits, -1e30, 1e30)[:, None])
    rounding = field.quantity.rounding(field.form.labels)
    chance = compute_chances(bounds_as_members, field.form, rounding)
    is_certain = (chance * (1 - chance) == 0) & ~np.isnan(field.values)
    return np.where(is_certain, chance.astype(field.dtype), field.values)
