"""Values that cannot be what they claim: codes for missing, infinities, another scale."""

from functools import partial

import numpy as np
from cf_units import Unit

from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_values
from aftercast.compute.notes import note
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity

# A parameter or a probability does not have the range of the quantity that it is about.
_ANY_NUMBER = Quantity("number", Unit("1"))
_PACKING_ERROR = 1e-2


def screen_values(values: AnyArray, form: Form, quantity: Quantity) -> AnyArray:
    """Return a field's values with NaN in place of any codes for missing."""
    if form.kind == "probabilities":
        return map_values(partial(_screen_probabilities, name=quantity.name), values)
    measure = _ANY_NUMBER if form.kind == "distribution" else quantity
    return map_values(partial(remove_codes, quantity=measure, name=quantity.name), values)


def remove_codes(values: Array, quantity: Quantity, name: str | None = None) -> Array:
    """Put NaN in place of -9999 and its like, and count them for a warning.

    The warning calls them values of `name`, or observations if there is none.
    """
    extremes = _find_extremes(values)
    quantity.note_wrong_scale(values, *extremes)
    if not quantity.may_hold_codes(*extremes):  # much quicker than looking at each value
        return values
    codes = quantity.is_code(values)
    count = np.count_nonzero(codes)
    noun, of_what = ("observation", "") if name is None else ("value", f" of {name}")
    cause = "for missing (-9999, say) or wrong units"
    note(
        count,
        f"{noun}s{of_what} look like codes {cause}, and are left out",
        singular=f"{noun}{of_what} looks like a code {cause}, and is left out",
    )
    return np.where(codes, np.nan, values) if count else values


def _find_extremes(values: Array) -> tuple[float, float]:
    least, greatest = (choose.reduce(values, None, initial=np.nan) for choose in (np.fmin, np.fmax))
    return least, greatest


def _screen_probabilities(values: Array, name: str) -> Array:
    values = remove_codes(values, _ANY_NUMBER, name)
    least, greatest = _find_extremes(values)
    if least < -_PACKING_ERROR or greatest > 1 + _PACKING_ERROR:
        raise DataError(
            f"Probabilities lie between 0 and 1; found {least:g} to {greatest:g}. "
            "If they are in per cent, give them the units '%'."
        )
    return values
