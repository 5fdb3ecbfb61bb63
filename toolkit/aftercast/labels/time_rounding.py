"""Times that are a rounding error off the minute or the hour that was meant."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.times import HOUR, show_duration

_STEPS = (HOUR, 900, 600, 300, 60)
# What a pass through single precision leaves, even when the times are stored exactly afterwards.
_LEAST_ERROR = 5.0


def whole_seconds(stored: Array, factor: float, offset: float) -> Array:
    """On the roundest step that all of them fit, within what their storage could have lost."""
    seconds = stored.astype(float) * factor + offset
    whole = np.rint(seconds).astype(np.int64)
    if not (whole % _STEPS[1]).any():
        return whole
    error = max(_LEAST_ERROR, _resolution(stored, factor))
    for step in (each for each in _STEPS if each >= 2 * error):
        rounded = np.rint(seconds / step).astype(np.int64) * step
        moved = np.abs(rounded - seconds).max()
        if moved <= error and np.unique(rounded).size == np.unique(whole).size:
            if moved > 60:
                warn(
                    f"Times are stored only to within {error:.0f} s, and are rounded to steps of"
                    f" {show_duration(step)}."
                )
            return rounded
    return whole


def _resolution(stored: Array, factor: float) -> float:
    """In seconds: of the floating-point type, or of the few decimals that were written down."""
    if stored.dtype.kind != "f":
        return 0.0
    of_type = float(np.spacing(np.abs(stored).max())) * factor
    for decimals in range(7):
        if np.allclose(stored, stored.astype(float).round(decimals), 0, of_type / factor):
            of_text = 10.0**-decimals * factor / 2
            return max(of_type, of_text) if decimals > 1 and of_text <= 60 else of_type
    return of_type
