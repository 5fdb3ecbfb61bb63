"""Whether a forecast has been calibrated, so that a step left out or run twice is noticed."""

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.learning.pass_through import is_uncalibrated

# Its value names the method. Later steps carry it on.
CALIBRATED = "aftercast_calibrated"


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
            "The input is members that are not marked as calibrated. Is `apply-emos` or "
            "`apply-qrf` left out, or are the input and --raw swapped?"
        )
