"""Amounts over longer periods, and amounts per step from running totals."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.errors import DataError, FallbackWarning, OptionError, show_count
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import Timing, show_cycles
from aftercast.options import Between
from aftercast.times import DAY, HOUR, Duration, seconds, show_duration, show_time

# A running total may fall by this much in GRIB packing: in millimetres, and as a share.
_RESIDUE_MM, _RESIDUE_SHARE = 0.1, 0.01
# Amounts for each step fall about half the time; real totals, hardly ever.
_MOST_FALLS = 0.25


class Accumulate(Plugin):
    """Sum members or observations over longer periods, such as hourly rain to daily.

    The periods of the input must be known, must not overlap, and must leave no gaps.

    Args:
        period: The length of the new periods. By default, all of the input.
        ending_at: An hour (UTC) at which periods end. By default those of a forecast count from
            its first step, and those of observations from midnight.
        incomplete: Refuse a period with a step missing, or mask it.
        from_rates: The input is precipitation rates; take each as the mean over its period.
    """

    period: Duration | None = None
    ending_at: Annotated[float, Between(0, 24)] | None = None
    incomplete: Literal["refuse", "mask"] = "refuse"
    from_rates: bool = False

    def check_options(self) -> None:
        if self.period is not None and not seconds(self.period):
            raise OptionError("--period: give a length above zero, such as 24h.")

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube)
        field = _amounts(_rates_as_amounts(field) if self.from_rates else field)
        timing, axis = field.timing, int(field.timing.kind != "valid")
        ends, lengths = (
            (timing.leads, timing.periods[0]) if axis else (timing.runs, timing.periods[:, 0])
        )
        show, starts = show_duration if axis else show_time, ends - lengths
        if not lengths.all():
            raise DataError(
                f"The period that ends at {show(ends[lengths == 0][0])} is unknown: the times have"
                " no bounds. State it with --assume-period, or use `deaccumulate` on running"
                " totals."
            )
        if (overlap := starts[1:] < ends[:-1]).any():
            raise DataError(
                f"The periods that end at {show(ends[:-1][overlap][0])} and"
                f" {show(ends[1:][overlap][0])} overlap. If these are totals since the start of the"
                " run, use `deaccumulate` first."
            )
        length = seconds(self.period) if self.period else int(ends[-1] - starts[0])
        first = starts[0] + (self._origin(timing, axis, starts[0]) - starts[0]) % length
        edges = np.arange(first, ends[-1] + 1, length)
        if edges.size < 2:
            raise DataError(
                f"No whole period of {show_duration(length)} fits between {show(starts[0])} and"
                f" {show(ends[-1])}."
            )
        opening = np.searchsorted(starts, edges[:-1])
        closing = np.searchsorted(ends, edges[1:], side="right")
        covered = np.append(0, lengths.cumsum())
        whole = covered[closing] - covered[opening] == length
        if not whole.all() and (self.incomplete == "refuse" or not whole.any()):
            raise DataError(
                f"The steps do not fill the period that ends at {show(edges[1:][~whole][0])}: there"
                " is a gap, or a step crosses its edge. See --incomplete and --ending-at."
            )
        if left := opening[0] + ends.size - closing[-1]:
            warn(
                show_count(
                    left,
                    "step at the ends fills no whole period and is left out.",
                    "steps at the ends fill no whole period and are left out.",
                )
            )
        summing = partial(_sums, axis, np.where(whole, opening, 0), np.where(whole, closing, 0))
        flags = field.flags
        if flags is not None:
            flags = map_points(partial(_any_flags, axis, opening, closing), flags)
        new = (
            Timing.of(timing.runs, edges[1:], length, timing.kind)
            if axis
            else Timing.of(edges[1:], 0, length, "valid")
        )
        return _retimed(replace(field, flags=flags), map_points(summing, field.values), new)

    def _origin(self, timing: Timing, axis: int, first_start: int) -> int:
        if self.ending_at is None:
            return first_start if axis or self.period is None else first_start // DAY * DAY
        if axis and np.unique(timing.cycles).size > 1:
            raise DataError(
                f"--ending-at needs one cycle hour; found runs at {show_cycles(timing.cycles)}. Use"
                " `select`."
            )
        return round(self.ending_at * HOUR) + int(
            -timing.cycles[0] if axis else first_start // DAY * DAY
        )


class Deaccumulate(Plugin):
    """Turn totals since the start of the run into amounts for each step.

    Totals that start again, as in six-hour buckets, are followed by their time bounds. Small
    falls of a precipitation total, which come from packing, give no negative amounts. After a
    larger one, the amounts on both sides of the fallen total are masked and flagged.
    """

    def process(self, cube: Cube) -> Cube:
        field = _amounts(Field.from_cube(cube)).require_runs()
        leads, periods = field.timing.leads, field.timing.periods[0]
        starts = np.where(periods > 0, leads - periods, 0)
        continues = np.append(False, starts[1:] == starts[:-1])
        if periods.any() and not continues.any() and leads.size > 1:
            raise DataError("The periods do not overlap: these are already amounts for each step.")
        lengths = leads - np.where(continues, np.roll(leads, 1), starts)
        kept = np.flatnonzero(lengths > 0)
        if not kept.size:
            raise DataError("There is only lead 0, at which nothing has accumulated.")
        steps = partial(_steps, replace(field, values=None, flags=None), continues)
        values, flags = map_points(steps, field.values, np.arange(field.points.size))
        if field.lazy or flags.any():
            field = field.with_values(field.values, flags=flags)
        timing = Timing.of(field.timing.runs, leads[kept], lengths[kept])
        return _retimed(field.take_times(leads=kept), take(values, kept, 1), timing)


def _amounts(field: Field) -> Field:
    hint = "Percentiles and probabilities of steps do not add up; make members first."
    quantity = field.require("members", "values", hint=hint).quantity
    methods = quantity.time_methods - {"sum"}
    if field.timing.kind == "static":
        raise DataError("The input has no times.")
    if any(quantity.units.is_convertible(each) for each in ("m s-1", "kg m-2 s-1")):
        raise DataError(
            f"Only amounts can be added up; found {quantity}. For precipitation rates, use"
            " `accumulate --from-rates`."
        )
    if methods or (quantity.is_known and "amount" not in quantity.usual_name):
        raise DataError(
            f"Only amounts can be added up; found {' '.join([*methods, str(quantity)])}."
        )
    return field


def _rates_as_amounts(field: Field) -> Field:
    if not (field.quantity.is_precipitation and field.quantity.usual_name.endswith("_rate")):
        raise DataError(f"--from-rates needs a precipitation rate; found {field.quantity}.")
    field = field.in_units_of(field.quantity.in_units("mm h-1"), "the input")
    amounts = field.values * (field.timing.periods / HOUR)[:, :, None, None]
    quantity = Quantity(usual_name("precipitation"), Unit("mm"))
    return replace(field, values=amounts.astype(field.dtype), quantity=quantity)


def _retimed(field: Field, values: Array, timing: Timing) -> Cube:
    others = tuple(each for each in field.quantity.cell_methods if "time" not in each.coord_names)
    quantity = replace(field.quantity, cell_methods=(*others, CellMethod("sum", "time")))
    tags = field.member_tags
    return replace(field, values=values, timing=timing, quantity=quantity, tags=tags).to_cube()


def _sums(axis: int, opening: Array, closing: Array, values: Array) -> Array:
    steps = np.moveaxis(values, axis, 0)
    sums = [
        steps[a:b].sum(axis=0, dtype=float) if b > a else steps[0] * np.nan
        for a, b in zip(opening, closing, strict=True)
    ]
    return np.stack(sums, axis=axis).astype(values.dtype)


def _any_flags(axis: int, opening: Array, closing: Array, flags: Array) -> Array:
    steps = np.moveaxis(flags, axis, 0)
    return np.stack(
        [np.bitwise_or.reduce(steps[a:b]) for a, b in zip(opening, closing, strict=True)], axis=axis
    )


def _steps(labels: Field, continues: Array, values: Array, points: Array) -> tuple[Array, Array]:
    totals, falls = values.astype(float), np.zeros(values.shape)
    if labels.quantity.is_precipitation:
        residue = _RESIDUE_MM * labels.quantity.units_from(Unit("mm"), "a millimetre").factor
        could_fall = 0
        for at, carries_on in enumerate(continues):
            floor = np.nan_to_num(totals[:, at - 1]) if carries_on else np.zeros(1)
            fall = floor - totals[:, at]
            fallen = fall > residue + _RESIDUE_SHARE * floor
            could_fall += int(np.count_nonzero((floor > residue) | fallen))
            falls[:, at] = np.where(fallen, fall, 0)
            totals[:, at] = np.where(fallen, np.nan, np.maximum(totals[:, at], floor))
        count = np.count_nonzero(falls)
        # One fall alone is no evidence, unless it is all that there is.
        if count > _MOST_FALLS * could_fall and (count > 3 or 2 * count >= values[:, 1:].size):
            raise DataError(
                "The totals fall with lead time, so they are not totals since the start of the run."
            )
        if count:
            note(
                count,
                "totals fall, and are masked (flagged)",
                _worst(labels, falls, points),
                singular="total falls, and is masked (flagged)",
                category=FallbackWarning,
            )
    before = np.where(continues[:, None, None], np.roll(totals, 1, axis=1), 0)
    fallen = falls.any(axis=2)
    fallen |= np.roll(fallen, 1, axis=1) & continues[:, None]
    return np.asarray(totals - before, values.dtype), fallen * FLAG_TYPE(Flag.FALLING_TOTAL)


def _worst(labels: Field, falls: Array, points: Array) -> tuple[float, str]:
    run, lead, _, point = np.unravel_index(falls.argmax(), falls.shape)
    place = labels.points.label_of(points[point] % labels.points.place_count)
    return falls.max(), (
        f": the most by {falls.max():.3g} {labels.quantity.units} at {place or 'the one place'},"
        f" lead {show_duration(labels.timing.leads[lead])}"
        f" of the run of {show_time(labels.timing.runs[run])}"
    )
