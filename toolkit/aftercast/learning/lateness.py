"""Issuing a forecast unchanged, and marked, when what a step needs has not arrived."""

from typing import Annotated, Any, Literal

import numpy as np
from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import OptionError
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.options import MAY_BE_ABSENT, MAY_BE_LATE

OnMissing = Literal["fail", "pass-through"]
# An input that a suite may not have yet. It is None then.
LateCube = Annotated[Cube | None, MAY_BE_LATE]
OptionalCube = Annotated[Cube | None, MAY_BE_ABSENT]

_MARK = "aftercast_uncalibrated"


def require_unless_forgiven(plugin: Any, *names: str) -> None:
    for name in names:
        if getattr(plugin, name) is None and plugin.on_missing == "fail":
            raise OptionError(
                f"The option --{name} is required, unless --on-missing is pass-through."
            )


def pass_through(field: Field, reason: str, *, calibration: bool = False) -> Cube:
    """`calibration` says that the step was the one to calibrate, so that later ones can tell."""
    message = f"Passed through unchanged: {reason}."
    warn(message)
    flags = np.full_like(field.values[:, :, 0], Flag.PASSED_THROUGH, dtype=FLAG_TYPE)
    comment = "\n".join(filter(None, [field.attributes.get("comment"), message]))
    marks = {_MARK: reason, "comment": comment} if calibration else {"comment": comment}
    return field.with_values(field.values.copy(), flags=flags).with_attributes(**marks).to_cube()


def is_uncalibrated(field: Field) -> bool:
    """Whether an earlier step left this as the raw ensemble where later ones expect more."""
    return _MARK in field.attributes and field.form.kind != "distribution"
