"""What the reading options add to a file's field."""

from dataclasses import replace

import numpy as np
from iris.std_names import STD_NAMES

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.io.issue_times import with_rounded_runs
from aftercast.io.reading import Reading
from aftercast.labels.attributes import TOLERANCE
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.labels.unit_names import (
    Label,
    as_meant,
    is_unit,
    stated_units,
    without_period,
    without_scale,
)
from aftercast.times import seconds, show_duration, timestamp


def completed(field: Field, settings: Reading) -> Field:
    """With what the user said, the usual name, and no further axis of length one."""
    field = _in_plain_units(replace(field, quantity=_named(field.quantity, settings)))
    if settings.assume_period:
        field = _with_period(field, seconds(settings.assume_period))
    field, timing = with_rounded_runs(field, settings.round_runs), field.timing
    if settings.tolerance and timing.kind == "valid" and not settings.assume_run:
        field = field.with_attributes(**{TOLERANCE: show_duration(seconds(settings.tolerance))})
    if settings.assume_run and timing.kind in ("valid", "lead"):
        field = _from_run(field, timestamp(settings.assume_run))
    while 1 in field.points.shape[: field.points.extra_axes]:
        field = _without_axis(field, field.points.shape.index(1))
    return field


def _named(quantity: Quantity, settings: Reading) -> Quantity:
    units = as_meant(quantity.units)
    if isinstance(units, Label) and settings.units and is_unit(settings.units):
        warn(f"The units of {quantity.name}, {str(units)!r}, are taken to mean {settings.units}.")
        units = stated_units(settings.units)
    elif isinstance(units, Label) and quantity.usual_name in STD_NAMES:
        warn(f"The units of {quantity.name}, {str(units)!r}, are not understood. See --units.")
    elif settings.units and str(units) == "unknown":
        units = stated_units(settings.units)
    quantity = quantity.in_units(units)
    is_short = quantity.name not in STD_NAMES and quantity.usual_name in STD_NAMES
    name = quantity.usual_name if is_short and _fits(quantity) else quantity.name
    return replace(quantity, name=settings.name or name)


def _fits(quantity: Quantity) -> bool:
    """KNMI's RH is rain, and its units show that it is no humidity."""
    usual = STD_NAMES[quantity.usual_name]["canonical_units"]
    units = without_period(quantity.units)[0]
    return (
        quantity.is_known
        or not units.is_udunits()
        or any(map(units.is_convertible, (usual, "m/s")))
    )


def _in_plain_units(field: Field) -> Field:
    """Tenths of a degree as degrees, and mm/6h of rain as millimetres in six hours."""
    quantity = field.quantity
    amount, period = without_period(quantity.units)
    if period and quantity.usual_name.endswith("_amount"):
        if field.timing.periods.any() and (field.timing.periods != period).any():
            raise DataError(f"the units {quantity.units} contradict the periods that it states.")
        return _with_period(replace(field, quantity=quantity.in_units(amount)), period)
    factor, units = without_scale(quantity.units)
    return field if factor == 1 else field.in_units_of(quantity.in_units(units), "the file")


def _with_period(field: Field, period: int) -> Field:
    timing = field.timing
    if timing.periods.any():
        return field
    return replace(field, timing=replace(timing, periods=np.full_like(timing.periods, period)))


def _from_run(field: Field, run: int) -> Field:
    timing = field.timing
    if timing.kind == "lead":
        return replace(field, timing=Timing.of(run, timing.leads, timing.periods))
    return replace(  # valid times are held as runs, and become the leads
        field,
        values=field.values.swapaxes(0, 1),
        flags=None if field.flags is None else field.flags.swapaxes(0, 1),
        timing=Timing.of(run, timing.runs - run, timing.periods.T),
        order=tuple("lead" if role == "run" else role for role in field.order),
        tags=field.member_tags,
    )


def _without_axis(field: Field, axis: int) -> Field:
    others = (role for role in field.order if role != axis)
    order = tuple(role - (role > axis) if isinstance(role, int) else role for role in others)
    return replace(field, points=field.points.squeezed(axis), order=order)
