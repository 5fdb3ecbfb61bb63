"""What the reading options add to a file's field."""

from dataclasses import replace

from iris.std_names import STD_NAMES

from aftercast.cubes.field import Field
from aftercast.cubes.quantities import Quantity
from aftercast.cubes.timing import Timing
from aftercast.cubes.unit_names import as_meant, parse_units
from aftercast.io.reading import Reading
from aftercast.times import seconds, timestamp


def completed(field: Field, settings: Reading) -> Field:
    """With what the user said, the usual name, and no further axis of length one."""
    field, timing = replace(field, quantity=_named(field.quantity, settings)), field.timing
    if settings.assume_period and not timing.periods.any():
        period = seconds(settings.assume_period)
        field = replace(field, timing=Timing.of(timing.runs, timing.leads, period, timing.kind))
    if settings.assume_run and timing.kind in ("valid", "lead"):
        field = _from_run(field, timestamp(settings.assume_run))
    while 1 in field.points.shape[: field.points.extra_axes]:
        field = _without_axis(field, field.points.shape.index(1))
    return field


def _named(quantity: Quantity, settings: Reading) -> Quantity:
    quantity = quantity.in_units(as_meant(quantity.units))
    if settings.units and quantity.units.is_unknown():
        quantity = quantity.in_units(parse_units(settings.units))
    is_short = quantity.name not in STD_NAMES and quantity.usual_name in STD_NAMES
    name = quantity.usual_name if is_short else quantity.name
    return replace(quantity, name=settings.name or name)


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
