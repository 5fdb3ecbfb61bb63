"""Several runs or models, laid side by side by valid time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.errors import DataError, MismatchError
from aftercast.io.combine import combine
from aftercast.labels.timing import BLEND_TIME, Timing, show_leads
from aftercast.options import APART, Count
from aftercast.times import show_span

# IMPROVER's attribute for which model a forecast is from.
MODEL = "mosg__model_configuration"


class SourceOptions(Plugin):
    """
    Args:
        with_: Further runs or models, each a file or a quoted pattern. Further INPUTs go here too.
        runs: Of one input that is an archive: join each run with those before it, this many in
            all. By default all its runs make one forecast.
    """

    with_: Annotated[Sequence[Cube], APART] = ()
    runs: Count | None = None


@dataclass(frozen=True)
class Source:
    """What one run or model adds to each of the result's runs."""

    field: Field
    # For each of those, the position of its own run, or -1.
    run: Array
    # (run, lead, k): which of its fields have values, where that is known.
    present: Any = None

    def index(self, timing: Timing) -> Array:
        """(run, lead): where each valid time stands among its own runs and leads, or -1."""
        own = self.field.timing
        lead = find(timing.valid - own.runs[self.run, None], own.leads)
        found = self.run[:, None] * own.leads.size + lead
        index = np.where((self.run[:, None] < 0) | (lead < 0), -1, found)
        if ((own.periods.ravel()[index] != timing.periods) & (index >= 0)).any():
            raise MismatchError(
                f"The inputs cover different periods: {show_leads(own.periods)} and"
                f" {show_leads(timing.periods)}. See `accumulate`."
            )
        return index

    def at(self, timing: Timing) -> Field:
        index, field = self.index(timing), self.field

        def picked(values: AnyArray) -> AnyArray:
            return take(values.reshape((-1, *values.shape[2:])), index, 0)

        flags = None if field.flags is None else picked(field.flags)
        sizes = zip(("run", "lead"), field.values.shape, index.shape, strict=False)
        shrunk = {axis for axis, before, now in sizes if before > now == 1}
        order = tuple(each for each in field.order if each not in shrunk)
        moved = replace(field, timing=timing, tags=field.member_tags, order=order)
        return replace(moved, values=picked(field.values), flags=flags)


def alike(first: Field, others: Sequence[Cube], what: str = "input") -> list[Field]:
    """At the first one's points, and in its units."""
    fields = [first]
    for number, cube in enumerate(others, 2):
        name = f"{what} {number}"
        own = Field.from_cube(cube).require(role=name).require_runs(name)
        fields.append(own.in_units_of(first.quantity, name).at_points_of(first, name))
    return fields


def side_by_side(
    cube: Cube, others: Sequence[Cube], count: int | None, cycle: int | None = None
) -> tuple[list[Source], Timing]:
    """In the order given, or from the oldest run; and the runs and leads of the result."""
    fields = _whole_runs(alike(Field.from_cube(cube).require().require_runs(), others))
    if len(fields) > 1:
        if count:
            raise DataError("--runs is for one input with many runs. Quote its pattern.")
        runs = max((each.timing.runs for each in fields), key=lambda each: (each[-1], each.size))
        runs = runs if cycle is None else np.array([cycle])
        sources = [Source(each, latest_runs(each, runs), _present(each)) for each in fields]
    else:
        (field,), own = fields, fields[0].timing.runs
        own = own if cycle is None else own[own <= cycle]
        if own.size < (count := count or max(own.size, 1)):
            raise DataError(f"There are too few runs to join: found {own.size}, and want {count}.")
        runs = own[count - 1 :] if cycle is None else np.array([cycle])
        latest, present = latest_runs(field, runs), _present(field)
        sources = [Source(field, latest - back, present) for back in reversed(range(count))]
    if any((each.run < 0).all() for each in sources):
        raise DataError(f"An input has no run by {show_span(runs)}. Check --cycle.")
    return sources, _timing_of(sources, runs)


def latest_runs(field: Field, runs: Array) -> Array:
    return np.searchsorted(field.timing.runs, runs, side="right") - 1


def joined_labels(fields: Sequence[Field]) -> Field:
    """The first field, with the flags of all, and only the attributes on which they agree."""
    first, marked = fields[0], [each.flags for each in fields if each.flags is not None]
    attributes: dict[str, Any] = {
        key: value
        for key, value in first.attributes.items()
        if all(np.array_equal(value, each.attributes.get(key)) for each in fields)  # type: ignore[arg-type]
    }
    coords = tuple(each for each in first.points.coords if each.coord.name() != BLEND_TIME)
    return replace(
        first,
        flags=reduce(np.bitwise_or, marked) if marked else None,
        attributes=attributes,
        points=replace(first.points, coords=coords),
    )


def _present(field: Field) -> Array:
    """Joining the files of several runs leaves gaps for all that one of them lacks."""
    if field.timing.runs.size == 1:
        return np.ones(field.values.shape[:3], bool)
    return np.asarray((~np.isnan(field.values)).any(axis=3))


def _timing_of(sources: list[Source], runs: Array) -> Timing:
    """Every valid time that any has, from the result's start on."""
    periods: dict[int, int] = {}
    found = []
    for source in sources:
        own = source.field.timing
        leads = own.valid[source.run] - runs[:, None]
        used = source.present.any(axis=2)[source.run] & (source.run[:, None] >= 0) & (leads >= 0)
        periods |= zip(leads[used].tolist(), own.periods[source.run][used].tolist(), strict=True)
        found.append(np.unique(leads[used]))
    if not periods or (len(found) > 1 and sum(map(len, found)) == len(periods)):
        raise MismatchError("The runs have no valid time in common. Check the files.")
    ordered = sorted(periods)
    timing = Timing.of(runs, ordered, [periods[each] for each in ordered])
    return replace(timing, zone=sources[0].field.timing.zone)


def _whole_runs(fields: list[Field]) -> list[Field]:
    """Files of one run and model that differ only in their leads are one source."""
    groups: list[list[Field]] = []
    for field in fields:
        group = next((own for own in groups if all(_continues(each, field) for each in own)), None)
        if group is None:
            groups.append(group := [])
        group.append(field)
    return [
        each[0] if len(each) == 1 else combine(each, ["an input"] * len(each)) for each in groups
    ]


def _continues(one: Field, other: Field) -> bool:
    return (
        np.array_equal(one.timing.runs, other.timing.runs)
        and not np.isin(one.timing.leads, other.timing.leads).any()
        and one.form.is_like(other.form)
        and all(one.attributes.get(key) == other.attributes.get(key) for key in (MODEL, "source"))
    )
