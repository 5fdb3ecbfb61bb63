"""Join the pieces of an archive by label, in time linear in their number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array, find, take
from aftercast.compute.blocks import map_points, require_memory
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.cubes.form_marks import MEMBER_NAME
from aftercast.cubes.time_table import tabulate
from aftercast.errors import AftercastError, DataError, MismatchError, list_some
from aftercast.io.place_union import united_points
from aftercast.labels.attributes import PREFIX
from aftercast.labels.conflicts import REMEDY, describe_case, later_wins, note_replaced
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.points import Points
from aftercast.labels.tags import Tag
from aftercast.labels.timing import Timing

_TIMES = {
    "forecast": "runs and leads",
    "valid": "only valid times",
    "lead": "only leads",
    "static": "no time",
}


def combine(pieces: Sequence[Field], sources: Sequence[str]) -> Field:
    """Every run, lead, member and site that any piece has; the rest is missing."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    pieces = [_like(first, *each, sources[0]) for each in zip(pieces, sources, strict=True)]
    points, places = united_points([piece.points for piece in pieces], sources)
    labels = np.unique(np.concatenate([piece.form.labels for piece in pieces]))
    timings = [piece.timing for piece in pieces]
    timing, cells = tabulate(
        np.concatenate([each.runs.repeat(each.leads.size) for each in timings]),
        np.concatenate([np.tile(each.leads, each.runs.size) for each in timings]),
        np.concatenate([each.periods.ravel() for each in timings]),
        first.timing.kind,
    )
    zones = {each.zone for each in timings} - {""}
    timing = replace(timing, zone=zones.pop() if len(zones) == 1 else "")
    rows = np.split(cells, np.cumsum([piece.timing.periods.size for piece in pieces])[:-1])
    targets = [
        np.ix_(row, find(piece.form.labels, labels))
        for row, piece in zip(rows, pieces, strict=True)
    ]
    shape = (*timing.periods.shape, labels.size)
    require_memory(
        4 * np.prod(shape, dtype=float) * (1 if any(v.lazy for v in pieces) else points.size),
        f"Joining {shape[0]:,} runs of {shape[1]:,} leads",
        "Read fewer files, or see --round-runs.",
    )
    fill = _Filler(timing, labels.size, points, targets, sources, later_wins())
    arrays = [take(piece.values, index) for piece, index in zip(pieces, places, strict=True)]
    if any(piece.lazy for piece in pieces):
        values = map_points(
            fill, np.arange(points.size), *arrays, values_per_point=int(np.prod(shape))
        )
    else:
        values = fill(np.arange(points.size), *arrays)
    marked = [at for at, piece in enumerate(pieces) if piece.flags is not None]
    flags = None
    if marked:
        gather = partial(_flags, shape[:2], [rows[at] for at in marked])
        flags = map_points(gather, *(take(pieces[at].flags, places[at]) for at in marked))
    return Field(
        values,
        timing,
        replace(first.form, labels=labels),
        points,
        first.quantity,
        _shared_attributes(pieces),
        flags,
        first.order if points.place_axes == first.points.place_axes else (),
        _joined_tags(pieces, {"run": timing.runs, "lead": timing.leads, "member": labels}),
        first.described,
    )


@dataclass(frozen=True)
class _Filler:
    """Puts each piece's block of points in its place."""

    timing: Timing
    members: int
    points: Points
    targets: list[Any]
    sources: Sequence[str]
    later_wins: bool

    def __call__(self, points: Array, *blocks: Array) -> Array:
        dtype = np.result_type(*{block.dtype for block in blocks})
        joined = np.full((self.timing.periods.size, self.members, points.size), np.nan, dtype)
        for block, where, source in zip(blocks, self.targets, self.sources, strict=True):
            values, present = block.reshape(-1, *block.shape[2:]), joined[where]
            if np.isnan(present).all():
                joined[where] = values
                continue
            # Equal, but for having been stored in single precision or in other units.
            clash = np.abs(present - values) > 2e-7 * np.abs(values)
            if clash.any() and not self.later_wins:
                row, _, point = np.argwhere(clash)[0]
                run, lead = divmod(where[0][row, 0], self.timing.leads.size)
                case = describe_case(self.timing, self.points, run, lead, points[point])
                raise DataError(
                    f"The value for {case} stands twice with different values, the second time in"
                    f" {source}. {REMEDY}"
                )
            note_replaced(clash.sum())
            joined[where] = np.where(np.isnan(present) | clash, values, present)
        return joined.reshape(*self.timing.periods.shape, self.members, -1)


def _like(first: Field, piece: Field, source: str, first_source: str) -> Field:
    def outline(field: Field) -> tuple[str, ...]:
        return field.form.kind, field.form.family_name, field.form.relation, field.timing.kind

    if outline(piece) != outline(first):
        raise MismatchError(
            f"{first_source} holds {first.form} with {_TIMES[first.timing.kind]}, but {source} "
            f"{piece.form} with {_TIMES[piece.timing.kind]}. One input is one kind of data."
        )
    try:
        converted = piece.in_units_of(first.quantity, source)
    except AftercastError as error:
        raise MismatchError(f"{source} does not go with {first_source}. {error}") from None
    return replace(converted, values=converted.values.astype(piece.dtype, copy=False))


def _flags(shape: tuple[int, ...], rows: list[Array], *blocks: Array) -> Array:
    flags = np.zeros((shape[0] * shape[1], blocks[0].shape[-1]), FLAG_TYPE)
    for block, row in zip(blocks, rows, strict=True):
        flags[row] |= block.reshape(row.size, -1)
    return flags.reshape(*shape, -1)


def _joined_tags(pieces: Sequence[Field], axes: dict[str, Array]) -> tuple[Tag, ...]:
    """Those that every file has, and on which they agree."""
    by_name = [{tag.coord.name(): tag for tag in piece.tags} for piece in pieces]
    tags, lost = [], []
    for name in dict.fromkeys(name for own in by_name for name in own):
        if (tag := _joined_tag([own.get(name) for own in by_name], pieces, axes)) is not None:
            tags.append(tag)
        elif name == MEMBER_NAME:
            raise MismatchError(
                "The files name their members differently, or in another order. Number them."
            )
        else:
            lost.append(name)
    if lost:
        warn(f"The files are joined without {list_some(lost)}, in which they differ.")
    return tuple(tags)


def _joined_tag(
    parts: list[Tag | None], pieces: Sequence[Field], axes: dict[str, Array]
) -> Tag | None:
    tags = [each for each in parts if each is not None]
    first = tags[0]
    alike = all((each.axes, each.coord.units) == (first.axes, first.coord.units) for each in tags)
    if len(tags) < len(parts) or not alike:
        return None
    dtype = np.result_type(*{each.coord.dtype for each in tags})
    values = np.ma.masked_array(np.zeros([axes[axis].size for axis in first.axes], dtype), True)
    for tag, piece in zip(tags, pieces, strict=True):
        own = {"run": piece.timing.runs, "lead": piece.timing.leads, "member": piece.form.labels}
        where = np.ix_(*(np.searchsorted(axes[axis], own[axis]) for axis in first.axes))
        if np.ma.filled(values[where] != tag.coord.points, False).any():
            return None
        values[where] = tag.coord.points
    return Tag(first.coord.copy(values if values.mask.any() else values.data), first.axes)


def _shared_attributes(pieces: Sequence[Field]) -> dict[str, Any]:
    """Those that all pieces agree on, and our own marks from any."""
    shared = dict(pieces[0].attributes)
    marks: dict[str, Any] = {}
    for piece in pieces:
        marks |= {key: value for key, value in piece.attributes.items() if key.startswith(PREFIX)}
        shared = {
            key: value
            for key, value in shared.items()
            if np.array_equal(value, piece.attributes.get(key))  # type: ignore[arg-type]
        }
    return shared | marks
