"""From one variable's columns to a field."""

import math
from typing import NoReturn

import numpy as np
import pandas as pd
from cf_units import Unit

from aftercast.compute.arrays import Array
from aftercast.compute.limits import require_memory
from aftercast.compute.notes import note, warn
from aftercast.cubes.field import Field
from aftercast.cubes.observations import IN_FORECAST_UNITS
from aftercast.distributions import ALL_FAMILIES
from aftercast.errors import DataError, counted, listing
from aftercast.io.tables.cells import is_numeric, numbers, refuse, texts
from aftercast.io.tables.columns import quoted, typed_name
from aftercast.io.tables.headers import header_of
from aftercast.io.tables.hints import conflict_hint
from aftercast.io.tables.measures import measures
from aftercast.io.tables.places import places_of
from aftercast.io.tables.rows import Rows
from aftercast.io.tables.series import Series
from aftercast.io.tables.times import times_of
from aftercast.labels.conflicts import REPLACED, describe_case
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.origins import NO_ZONE


def sites_of(rows: Rows, _lazy_bytes: int | None) -> Field:
    points, _ = places_of(rows)
    altitude = points.values_of("altitude")
    values = np.full(points.size, np.nan) if altitude is None else altitude
    quantity = Quantity("surface_altitude", Unit("m"))
    return Field.static(values.astype(np.float32), points, quantity)


def field_of(
    rows: Rows, series: Series, name: str, by_valid_time: bool, _lazy_bytes: int | None
) -> Field:
    if series.refusal:
        raise DataError(series.refusal)
    if series.doubt:
        warn(series.doubt)
    columns = [rows.column(at) for at in series.columns.values()]
    first = header_of(columns[0].name).name
    from_improver = first in ("ob_value", "forecast") and "wmo_id" in rows.roles
    form, k = _form(rows, series)
    convertible = form.kind not in ("distribution", "probabilities")
    quantity, values = measures(rows, columns, name, convertible, from_improver)
    values = values.astype(np.float32)
    known = ~np.isnan(values)
    timing, cell, no_zone = times_of(rows, np.asarray(known.any(axis=1)), by_valid_time)
    points, site = places_of(rows)

    shape = (timing.periods.size, form.size, points.size)
    what = f"A table of {' by '.join(map(counted, shape, ('times', 'members', 'sites')))}"
    require_memory(4 * np.prod(shape, dtype=float), what, "Split it, or see --round-runs.")
    size = np.int32 if math.prod(shape) < 2**31 else np.int64  # large tables are bound by memory
    target = (cell * size(shape[1] * shape[2]) + site)[:, None] + k.astype(size) * shape[2]
    target, values = (each.ravel() if known.all() else each[known] for each in (target, values))
    table = np.full(shape, np.nan, np.float32)
    table.reshape(-1)[target] = values  # the last of any duplicates
    clash = table.reshape(-1)[target] != values
    flags = None
    if "flag" in rows.roles and is_numeric(rows.get("flag")) and timing.kind == "forecast":
        flags = np.zeros((*timing.periods.shape, points.size), FLAG_TYPE)
        marks = np.nan_to_num(numbers(rows.get("flag"), rows.reading))
        flags.reshape(-1, points.size)[cell, site] = marks
    attributes = {IN_FORECAST_UNITS: "true"} if str(quantity.units) == "unknown" else {}
    attributes |= {NO_ZONE: "true"} if no_zone else {}
    table = table.reshape(*timing.periods.shape, *shape[1:])
    field = Field(table, timing, form, points, quantity, attributes, flags)
    if clash.any() and not (from_improver or rows.reading.prefer_later):
        _refuse_conflict(rows, series, field, np.argwhere(known), target, int(clash.argmax()))
    note(clash.sum(), REPLACED)
    _warn_of_models(rows)
    return _rising(field) if form.kind == "percentiles" else field


def _refuse_conflict(
    rows: Rows, series: Series, field: Field, cells: Array, target: Array, at: int
) -> NoReturn:
    (row, column), (later, _) = cells[at], cells[np.flatnonzero(target == target[at])[-1]]
    run, lead, _, point = np.unravel_index(target[at], field.values.shape)
    case = describe_case(field.timing, field.points, run, lead, point)
    own = list(series.columns.values())
    problem = (
        f"differs from a later row ({rows.frame.index.name} {rows.frame.index[later]}) for {case}. "
        + conflict_hint(rows, [row, later], own)
    )
    refuse(rows.column(own[column]), np.arange(len(rows)) == row, problem)


def _warn_of_models(rows: Rows) -> None:
    few, _ = rows.distinct(["model"])
    if len(few) > 1:
        names, header = texts(few.get("model")).tolist(), few.get("model").name
        choice = quoted(f"{typed_name(header)}={names[0]}")
        warn(
            f"The rows of {listing(names)} are read as one forecast. Choose with --where {choice}."
        )


def _rising(field: Field) -> Field:
    """In the energy trade, P90 is what is exceeded nine times in ten."""
    steps = np.diff(field.values, axis=2)
    if (steps > 0).any() or not (steps < 0).any():
        return field
    warn("The percentiles fall as their level rises, so they are read as levels of exceedance.")
    levels = (100 - field.form.labels[::-1]).round(10)
    return field.with_values(field.values[:, :, ::-1].copy(), Form.percentiles(levels))


def _form(rows: Rows, series: Series) -> tuple[Form, Array]:
    """The form, and the position along its axis of each (row, column)."""
    labels = np.array(list(series.columns))
    across = np.arange(labels.size)[None]
    if series.kind in ALL_FAMILIES:
        return Form.distribution(series.kind), across
    if series.kind != "values":
        return _form_of(series.kind, labels, series.relation), across
    for role in ("member", "percentile", "quantile", "threshold"):
        few, which = rows.distinct([role])
        if role in rows.roles and (texts(few.get(role)) != "").any():
            labels, k = np.unique(_labels(few, role), return_inverse=True)
            kind = {"member": "members", "threshold": "probabilities"}.get(role, "percentiles")
            return _form_of(kind, labels, _relation(few, role)), k[which][:, None]
    return Form(), across


def _form_of(kind: str, labels: Array, relation: str) -> Form:
    if kind == "probabilities":
        return Form("probabilities", labels, relation=relation)
    return Form.members(labels) if kind == "members" else Form.percentiles(labels)


def _labels(few: Rows, role: str) -> Array:
    column: pd.Series = few.get(role)
    text = texts(column)
    if (text == "").any():
        refuse(column, text == "", f"is no {role}.")
    if role == "member" and not text.str.isdecimal().all():  # named members
        digits = text.str.extract(r"(\d+)$")[0]
        numbered = digits.notna().all() and digits.astype(int).nunique() == text.nunique()
        return np.asarray(digits.to_numpy(int) if numbered else pd.factorize(text, sort=True)[0])
    # Through text, so that a single-precision 0.1 is 0.1.
    values = numbers(column, few.reading, "%").astype(np.float32).astype(str).astype(float)
    if role == "percentile" and values.size > 1 and values.max() < 1:
        warn(f"The levels in {column.name} are read as per cent. If shares, call it quantile.")
    return (100 * values).round(10) if role == "quantile" and values.max() <= 1 else values


def _relation(few: Rows, role: str) -> str:
    if role != "threshold":
        return ""
    if "relation" not in few.roles:
        raise DataError("a threshold column needs a relation column, such as greater_than.")
    return str(texts(few.get("relation")).iloc[0])
