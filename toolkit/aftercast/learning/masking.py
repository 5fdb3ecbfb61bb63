"""Training and calibration within a mask, such as over land alone."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.cubes.masks import inside_mask
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.learning.conversion import field_in_form

# On a model that has seen only what lies within a mask, and on a forecast calibrated only there.
MASKED = "aftercast_masked"


def observed_within(mask: Cube, observations: Cube, forecast: Cube) -> Cube:
    own = Field.unscreened(observations).at_points_of(
        Field.unscreened(forecast), "the observations"
    )
    values = np.where(inside_mask(mask, own.points), own.values, np.float32("nan"))
    return replace(own, values=values).to_cube()


def raw_outside(mask: Cube, result: Field, forecast: Field) -> Field:
    """The forecast as it came, in the result's form; missing if it is of something else."""
    inside = inside_mask(mask, result.points)
    raw = np.float32("nan")
    if forecast.quantity.usual_name == result.quantity.usual_name:
        raw = field_in_form(forecast.at_times_of(result, "the input"), result.form).values
        is_rough = result.form.kind == "distribution" and result.form.family.mass_at_zero
        if is_rough and forecast.form.kind != "distribution" and not inside.all():
            warn(
                f"Outside the mask, {result.form} only roughly stands for the raw forecast, and"
                " its chance of 0 is off. --levels, or `ecc` next, gives the raw values there."
            )
    values = np.where(inside, result.values, raw).astype(result.dtype, copy=False)
    flags = np.zeros_like(values[:, :, 0], FLAG_TYPE) if result.flags is None else result.flags
    flags = np.where(inside, flags, FLAG_TYPE(Flag.OUTSIDE_MASK))
    return replace(result, values=values, flags=flags).with_attributes(**{MASKED: "true"})
