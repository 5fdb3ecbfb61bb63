"""Whether a forecast has been calibrated, so that a step left out or run twice is noticed."""

from typing import Any

import numpy as np

from aftercast.compute.arrays import AnyArray
from aftercast.compute.notes import warn
from aftercast.cubes.field import CALIBRATED, RAW_MEMBERS, Field
from aftercast.labels.forms import Form
from aftercast.learning.lateness import is_uncalibrated


def calibration_of(field: Field) -> str:
    return str(field.attributes.get(CALIBRATED, ""))


def warn_of_other_stage(field: Field, trained_on: str, what: str) -> None:
    """Only a warning, since tables and other programs drop the mark."""
    if field.form.kind == "distribution" or calibration_of(field) == trained_on:
        return
    ours, theirs = (
        f"calibrated by {each}" if each else "not marked as calibrated"
        for each in (calibration_of(field), trained_on)
    )
    warn(
        f"The forecast is {ours}, but {what} were trained on forecasts that were {theirs}. "
        "Is a step left out, or run twice?"
    )


def warn_if_raw(field: Field) -> None:
    """For a step that reorders a calibrated forecast, and would return raw members as they are."""
    if field.form.kind == "members" and not calibration_of(field) and not is_uncalibrated(field):
        warn(
            "The input is members that are not marked as calibrated. Is `apply` left out, or "
            "are the input and --raw swapped?"
        )


def calibrated(field: Field, values: AnyArray, form: Form, flags: AnyArray, method: str) -> Field:
    """A method's result for `field`, marked as such."""
    marks: dict[str, Any] = {CALIBRATED: method}
    if form.kind in ("distribution", "probabilities") and field.form.kind in (
        "members",
        "percentiles",
    ):
        marks[RAW_MEMBERS] = np.int32(field.form.size)
    result = field.with_values(values, None if form.is_like(field.form) else form, flags)
    return result.with_attributes(**marks)
