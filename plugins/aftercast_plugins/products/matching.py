"""Probability matching: one field's pattern with another's values."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_fields
from aftercast.compute.notes import note
from aftercast.errors import DataError, MismatchError
from aftercast.labels.timing import show_leads
from aftercast.times import show_span

_WHAT = "the reference"


class MatchDistribution(Plugin):
    """Give each field the values of a reference field, in its own rank order.

    Nothing is learnt. It is what IMPROVER calls quantile mapping; on an ensemble's mean, with the
    members as the reference, it gives the probability-matched mean.

    Args:
        reference: Values or members for the same valid times, at any places.
        method: `step` keeps ties tied. `continuous` ranks them in the order of the points, and
            interpolates the reference.
        occurrence_threshold: Above this is wet. The lightest values become 0 until the field is no
            wetter than the reference, and wet values get only wet ones.
        preservation_threshold: Where the reference is below this, it is the result.
    """

    reference: Cube
    method: Literal["step", "continuous"] = "step"
    occurrence_threshold: float | None = None
    preservation_threshold: float | None = None

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require("members", "values")
        other = Field.from_cube(self.reference).require("members", "values", role=_WHAT)
        other = other.in_units_of(field.quantity, _WHAT)
        if field.points.extra_axes or other.points.extra_axes:
            raise DataError("The fields have a further axis, such as height. Select one level.")
        work = partial(_matched, self.method, self.occurrence_threshold)
        (values,) = map_fields(work, field.values, _at_valid_times(other, field))
        if self.preservation_threshold is not None:
            if other.form.size > 1:
                raise DataError("--preservation-threshold needs a reference of single values.")
            beside = _at_valid_times(other.at_points_of(field, _WHAT), field).astype(field.dtype)
            values = np.where(beside < self.preservation_threshold, beside, values)
        return replace(field, values=values).to_cube()


def _at_valid_times(other: Field, field: Field) -> AnyArray:
    """From the same run if it has that; else from its latest run for that time."""
    ours, theirs = field.timing, other.timing
    index = np.zeros(ours.valid.shape, int)
    if theirs.kind != "static":
        latest = find(ours.valid, theirs.valid.ravel()[::-1])
        if (latest < 0).any():
            raise MismatchError(f"The reference lacks {show_span(ours.valid[latest < 0])}.")
        run, lead = find(ours.runs, theirs.runs)[:, None], find(ours.leads, theirs.leads)
        same = run * theirs.leads.size + lead
        index = np.where((run >= 0) & (lead >= 0), same, theirs.valid.size - 1 - latest)
        if (theirs.periods.ravel()[index] != ours.periods).any():
            raise MismatchError(
                f"The input covers periods of {show_leads(ours.periods)}, and the reference of"
                f" {show_leads(theirs.periods)}."
            )
    return take(other.values.reshape(-1, *other.values.shape[2:]), index, 0)


def _matched(method: str, wet: float | None, fields: Array, reference: Array) -> tuple[Array]:
    result, pool = np.full_like(fields, np.nan), np.sort(reference[~np.isnan(reference)])
    if not pool.size:
        note(
            np.count_nonzero(~np.isnan(fields).all(axis=1)),
            "fields lack a reference, and are masked",
            singular="field lacks a reference, and is masked",
        )
        return (result,)
    share = 1.0 if wet is None else np.mean(pool > wet)
    pool = pool if wet is None else pool[pool > wet]
    for values, out in zip(fields, result, strict=True):
        used = ~np.isnan(values)
        if wet is not None and used.any():
            out[used] = 0
            used &= values > max(wet, np.quantile(values[used], 1 - share) if share < 1 else wet)
        if used.any():
            out[used] = _in_rank_order(method, values[used], pool)
            if wet is None and values[used].min() == 0:
                note(
                    np.count_nonzero((values == 0) & (out > 0)),
                    "points are 0 in the input, but not in the result; --occurrence-threshold 0"
                    " keeps dry points dry",
                    singular="point is 0 in the input, but not in the result;"
                    " --occurrence-threshold 0 keeps it dry",
                )
    return (result,)


def _in_rank_order(method: str, values: Array, pool: Array) -> Array:
    order = np.argsort(values, kind=None if method == "step" else "stable")
    result = np.empty_like(values)
    if method == "step":
        at_or_below = np.searchsorted(values[order], values[order], side="right")
        result[order] = pool[(pool.size - 1) * at_or_below // values.size]
    else:
        ours, theirs = ((np.arange(each.size) + 0.5) / each.size for each in (values, pool))
        result[order] = np.interp(ours, theirs, pool)
    return result
