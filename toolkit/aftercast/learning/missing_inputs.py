"""Issue a forecast unchanged, and marked, when what a step needs has not arrived."""

from typing import Annotated, Any, Literal

import numpy as np
from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import OptionError
from aftercast.labels.attributes import UNCALIBRATED
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.options import MAY_BE_ABSENT, MAY_BE_LATE

OnMissing = Literal["fail", "pass-through"]
# The file of such an option may be absent under `--on-missing pass-through`. It is None then.
LateCube = Annotated[Cube | None, MAY_BE_LATE]
# The file of such an option may always be absent, with a warning.
OptionalCube = Annotated[Cube | None, MAY_BE_ABSENT]


def require_unless_forgiven(plugin: Any, *names: str) -> None:
    """Refuse a plugin that lacks one of these options, unless it may pass its input through."""
    for name in names:
        if getattr(plugin, name) is None and plugin.on_missing == "fail":
            raise OptionError(
                f"The option --{name} is required, unless --on-missing is pass-through."
            )


def pass_through(field: Field, reason: str, *, calibration: bool = False) -> Cube:
    """Return the forecast unchanged but flagged, and warn of the reason.

    `calibration` says that this step was the one to calibrate, so that later steps can tell.
    """
    message = f"Passed through unchanged: {reason}."
    warn(message)
    flags = np.full_like(field.values[:, :, 0], Flag.PASSED_THROUGH, dtype=FLAG_TYPE)
    comment = "\n".join(filter(None, [field.attributes.get("comment"), message]))
    marks = {UNCALIBRATED: reason, "comment": comment} if calibration else {"comment": comment}
    return field.with_values(field.values.copy(), flags=flags).with_attributes(**marks).to_cube()


def is_uncalibrated(field: Field) -> bool:
    """Say whether an earlier step has left this raw, where later ones expect a calibration."""
    return UNCALIBRATED in field.attributes and field.form.kind != "distribution"
