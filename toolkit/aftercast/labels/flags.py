"""The CF status flag that marks points where a method fell back on something weaker."""

from enum import IntFlag
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.errors import FallbackWarning

FLAG_NAME = "aftercast_status_flag"
FLAG_TYPE = np.int16


class Flag(IntFlag):
    """The bits are part of the file format: add to them, never renumber."""

    POOLED_FIT = 1
    UNCALIBRATED = 2
    MISSING_PREDICTOR = 4
    NOT_ADJUSTED = 8
    OLDER_OBSERVATION = 16
    EMPIRICAL_TAIL = 32
    PASSED_THROUGH = 64
    INCOMPLETE_TEMPLATE = 128
    BEYOND_TRAINING = 256
    SUSPECT_OBSERVATION = 512
    FALLING_TOTAL = 1024
    FAR_FROM_STATIONS = 2048
    OUTSIDE_MASK = 4096


_MEANINGS = {
    Flag.POOLED_FIT: "had too few training cases and fell back on the pooled fit",
    Flag.UNCALIBRATED: ("had too few training cases, or none, and fell back on the raw forecast"),
    Flag.BEYOND_TRAINING: ("lay too far beyond their training and fell back on the raw forecast"),
    Flag.MISSING_PREDICTOR: "lacked a predictor and were calibrated without it",
    Flag.NOT_ADJUSTED: "lacked observations or coefficients and were not adjusted",
    Flag.OLDER_OBSERVATION: "were adjusted from an older observation than the one due",
    Flag.SUSPECT_OBSERVATION: (
        "were adjusted by far more than any error in training; check the observations"
    ),
    Flag.EMPIRICAL_TAIL: "had no fitted tail and fell back on empirical quantiles",
    Flag.FALLING_TOTAL: "have a member whose total falls",
    Flag.FAR_FROM_STATIONS: "lie far from every station, and fade to the background",
    Flag.OUTSIDE_MASK: "lie outside the mask and are left raw",
    Flag.PASSED_THROUGH: "were passed through unchanged",
    Flag.INCOMPLETE_TEMPLATE: "lacked history and have a partly random member order",
}
# Where the words for one point differ.
_SINGULAR_MEANINGS = {
    Flag.MISSING_PREDICTOR: "lacked a predictor and was calibrated without it",
    Flag.NOT_ADJUSTED: "lacked observations or coefficients and was not adjusted",
    Flag.OLDER_OBSERVATION: "was adjusted from an older observation than the one due",
    Flag.SUSPECT_OBSERVATION: (
        "was adjusted by far more than any error in training; check the observations"
    ),
    Flag.FALLING_TOTAL: "has a member whose total falls",
    Flag.FAR_FROM_STATIONS: "lies far from every station, and fades to the background",
    Flag.OUTSIDE_MASK: "lies outside the mask and is left raw",
    Flag.PASSED_THROUGH: "was passed through unchanged",
    Flag.INCOMPLETE_TEMPLATE: "lacked history and has a partly random member order",
}


def flag_metadata() -> dict[str, Any]:
    attributes = {
        "flag_masks": np.array(list(Flag), FLAG_TYPE),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
    return {"standard_name": "status_flag", "var_name": FLAG_NAME, "attributes": attributes}


def raise_flags(conditions: dict[Flag, Array]) -> Array:
    """Return flags that are set where each condition holds, and count them for a warning."""
    flags = np.zeros(
        np.broadcast_shapes(*(where.shape for where in conditions.values())), FLAG_TYPE
    )
    for flag, where in conditions.items():
        flags |= where * FLAG_TYPE(flag)
        note(
            np.count_nonzero(flags & FLAG_TYPE(flag)),
            f"points {_MEANINGS[flag]} (flagged)",
            singular=f"point {_SINGULAR_MEANINGS.get(flag, _MEANINGS[flag])} (flagged)",
            category=FallbackWarning,
        )
    return flags
