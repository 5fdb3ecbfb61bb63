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


def screened(values: AnyArray, form: Form, quantity: Quantity) -> AnyArray:
    """A field's values `without_codes`."""
    what = f"values of {quantity.name}"
    if form.kind == "probabilities":
        return map_values(partial(_probabilities, what=what), values)
    measure = _ANY_NUMBER if form.kind == "distribution" else quantity
    return map_values(partial(without_codes, quantity=measure, what=what), values)


def without_codes(values: Array, quantity: Quantity, what: str) -> Array:
    """NaN in place of -9999 and its like; the result's warning counts them."""
    extremes = _extremes(values)
    quantity.note_wrong_scale(values, *extremes)
    if not quantity.may_hold_codes(*extremes):  # much quicker than looking at each value
        return values
    codes = quantity.is_code(values)
    count = np.count_nonzero(codes)
    note(count, f"{what} look like codes for missing (-9999, say) or wrong units, and are left out")
    return np.where(codes, np.nan, values) if count else values


def _extremes(values: Array) -> tuple[float, float]:
    least, greatest = (pick.reduce(values, None, initial=np.nan) for pick in (np.fmin, np.fmax))
    return least, greatest


def _probabilities(values: Array, what: str) -> Array:
    values = without_codes(values, _ANY_NUMBER, what)
    least, greatest = _extremes(values)
    if least < -_PACKING_ERROR or greatest > 1 + _PACKING_ERROR:
        raise DataError(
            f"Probabilities lie between 0 and 1; found {least:g} to {greatest:g}. "
            "If they are in per cent, give them the units '%'."
        )
    return values
