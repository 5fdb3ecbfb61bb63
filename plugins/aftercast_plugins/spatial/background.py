"""The raw field that a trend leans on, matched to the station values."""

from dataclasses import replace
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array, find, take
from aftercast.errors import DataError, MismatchError, list_some
from aftercast.predictive import Predictive
from aftercast.times import show_span

WHAT = "the background"


def matched_background(cube: Cube, stations: Field) -> Field:
    """With the stations' runs, leads, members and units, on its own places."""
    field = Field.from_cube(cube).require("members", "percentiles", "values", role=WHAT)
    field = _at_times(replace(field, flags=None), stations).in_units_of(stations.quantity, WHAT)
    if field.points.shape[: field.points.extra_axes] != stations.points.shape[:-1]:
        raise MismatchError(
            f"The stations and {WHAT} differ in their further axes. Select one level."
        )
    ours, theirs = field.form, stations.form
    if theirs.kind == "probabilities":
        raise DataError(
            "A background goes with members, percentiles or single values, not probabilities."
        )
    if ours.kind == theirs.kind == "members":
        if (absent := np.setdiff1d(theirs.labels, ours.labels)).size:
            raise MismatchError(
                f"Each member leans on its own raw field, and {WHAT} lacks the members"
                f" {list_some(absent)}."
            )
        return field.at_members(theirs.labels)
    if theirs.kind == "percentiles" and ours.size > 1:
        return field.with_values(
            field.map(partial(_quantiles, theirs.labels), size=theirs.size), theirs
        )
    mean = field.values if ours.size == 1 else field.mean()
    return field.with_values(
        np.broadcast_to(mean, (*mean.shape[:2], theirs.size, mean.shape[3])), theirs
    )


def _quantiles(levels: Array, forecasts: Predictive) -> Array:
    return forecasts.quantile(levels[:, None] / 100)


def _at_times(field: Field, stations: Field) -> Field:
    kinds = {field.timing.kind, stations.timing.kind}
    if kinds != {"valid", "forecast"}:
        return field.at_times_of(stations, WHAT)
    # By valid time, from the shortest lead that has it.
    index = find(stations.timing.valid, field.timing.valid.T.ravel())
    if (index < 0).all():
        raise MismatchError(
            f"The stations cover {show_span(stations.timing.valid)}, but {WHAT}"
            f" {show_span(field.timing.valid)}."
        )
    values = field.values.swapaxes(0, 1).reshape((-1, *field.values.shape[2:]))
    return replace(field, values=take(values, index, 0), timing=stations.timing, tags=())
