"""From one variable's columns to a field."""

import math
from typing import NoReturn

import numpy as np
import pandas as pd
from cf_units import Unit

from aftercast.compute.arrays import Array
from aftercast.compute.blocks import require_memory
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.distributions import ALL_FAMILIES
from aftercast.errors import DataError, list_some, show_count
from aftercast.io.tables.build.hints import conflict_hint
from aftercast.io.tables.build.times import build_timing
from aftercast.io.tables.cells import is_numeric, read_texts, refuse
from aftercast.io.tables.parse.numbers import parse_numbers
from aftercast.io.tables.parse.places import parse_places
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.parse.units import parse_values
from aftercast.io.tables.schema.columns import quoted, typed_name
from aftercast.io.tables.schema.headers import parse_header
from aftercast.io.tables.schema.series import Series
from aftercast.labels.attributes import IN_FORECAST_UNITS, ORIGIN
from aftercast.labels.conflicts import describe_case, note_replaced
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.forms import Form
from aftercast.labels.origins import Origin
from aftercast.labels.quantities import Quantity


def build_site_list(rows: TableRows, _lazy_bytes: int | None) -> Field:
    points, _ = parse_places(rows)
    altitude = points.values_of("altitude")
    values = np.full(points.size, np.nan) if altitude is None else altitude
    quantity = Quantity("surface_altitude", Unit("m"))
    return Field.static(values.astype(np.float32), points, quantity)


def build_field(
    rows: TableRows, series: Series, name: str, by_valid_time: bool, _lazy_bytes: int | None
) -> Field:
    if series.refusal:
        raise DataError(series.refusal)
    if series.doubt:
        warn(series.doubt)
    columns = [rows.column(position) for position in series.columns.values()]
    is_lenient = parse_header(columns[0].name).name in rows.dialect.lenient_columns
    form, k = _form(rows, series)
    convertible = form.kind not in ("distribution", "probabilities")
    quantity, values = parse_values(rows, columns, name, convertible, is_lenient)
    values = values.astype(np.float32)
    known = ~np.isnan(values)
    timing, cell, no_zone = build_timing(rows, np.asarray(known.any(axis=1)), by_valid_time)
    points, site = parse_places(rows)

    shape = (timing.periods.size, form.size, points.size)
    sizes = map(show_count, shape, ("time", "member", "site"), ("times", "members", "sites"))
    what = f"A table of {' by '.join(sizes)}"
    require_memory(4 * np.prod(shape, dtype=float), what, "Split it, or see --round-runs.")
    index_type = (
        np.int32 if math.prod(shape) < 2**31 else np.int64
    )  # large tables are bound by memory
    target = (cell * index_type(shape[1] * shape[2]) + site)[:, None] + k.astype(
        index_type
    ) * shape[2]
    target, values = (array.ravel() if known.all() else array[known] for array in (target, values))
    table = np.full(shape, np.nan, np.float32)
    table.reshape(-1)[target] = values  # the last of any duplicates
    clash = table.reshape(-1)[target] != values
    flags = None
    if "flag" in rows.roles and is_numeric(rows.get("flag")) and timing.kind == "forecast":
        flags = np.zeros((*timing.periods.shape, points.size), FLAG_TYPE)
        marks = np.nan_to_num(parse_numbers(rows.get("flag"), rows.reading))
        flags.reshape(-1, points.size)[cell, site] = marks
    attributes = {IN_FORECAST_UNITS: "true"} if str(quantity.units) == "unknown" else {}
    attributes |= {ORIGIN: Origin(lacks_zone=True)} if no_zone else {}
    table = table.reshape(*timing.periods.shape, *shape[1:])
    field = Field(table, timing, form, points, quantity, attributes, flags)
    if clash.any() and not (is_lenient or rows.reading.prefer_later):
        _refuse_conflict(rows, series, field, np.argwhere(known), target, int(clash.argmax()))
    note_replaced(clash.sum())
    _warn_of_models(rows)
    return _rising(field) if form.kind == "percentiles" else field


def _refuse_conflict(
    rows: TableRows, series: Series, field: Field, cells: Array, target: Array, clash: int
) -> NoReturn:
    (row, column), (later, _) = cells[clash], cells[np.flatnonzero(target == target[clash])[-1]]
    run, lead, _, point = np.unravel_index(target[clash], field.values.shape)
    case = describe_case(field.timing, field.points, run, lead, point)
    value_columns = list(series.columns.values())
    problem = (
        f"differs from a later row ({rows.frame.index.name} {rows.frame.index[later]}) for {case}. "
        + conflict_hint(rows, [row, later], value_columns)
    )
    refuse(rows.column(value_columns[column]), np.arange(len(rows)) == row, problem)


def _warn_of_models(rows: TableRows) -> None:
    distinct_rows, _ = rows.distinct(["model"])
    if len(distinct_rows) > 1:
        names, header = (
            read_texts(distinct_rows.get("model")).tolist(),
            distinct_rows.get("model").name,
        )
        choice = quoted(f"{typed_name(header)}={names[0]}")
        warn(
            f"The rows of {list_some(names)} are read as one forecast."
            f" Choose with --where {choice}."
        )


def _rising(field: Field) -> Field:
    """Read percentiles that fall as levels of exceedance.

    In the energy trade, P90 is what is exceeded nine times in ten.
    """
    steps = np.diff(field.values, axis=2)
    if (steps > 0).any() or not (steps < 0).any():
        return field
    warn("The percentiles fall as their level rises, so they are read as levels of exceedance.")
    levels = (100 - field.form.labels[::-1]).round(10)
    return field.with_values(field.values[:, :, ::-1].copy(), Form.percentiles(levels))


def _form(rows: TableRows, series: Series) -> tuple[Form, Array]:
    """Return the form, and the position along its axis of each (row, column)."""
    labels = np.array(list(series.columns))
    across = np.arange(labels.size)[None]
    if series.kind in ALL_FAMILIES:
        return Form.distribution(series.kind), across
    if series.kind != "values":
        return _form_of(series.kind, labels, series.relation), across
    for role in ("member", "percentile", "quantile", "threshold"):
        distinct_rows, which = rows.distinct([role])
        if role in rows.roles and (read_texts(distinct_rows.get(role)) != "").any():
            labels, k = np.unique(_labels(distinct_rows, role), return_inverse=True)
            kind = {"member": "members", "threshold": "probabilities"}.get(role, "percentiles")
            return _form_of(kind, labels, _relation(distinct_rows, role)), k[which][:, None]
    return Form(), across


def _form_of(kind: str, labels: Array, relation: str) -> Form:
    if kind == "probabilities":
        return Form("probabilities", labels, relation=relation)
    return Form.members(labels) if kind == "members" else Form.percentiles(labels)


def _labels(distinct_rows: TableRows, role: str) -> Array:
    column: pd.Series = distinct_rows.get(role)
    text = read_texts(column)
    if (text == "").any():
        refuse(column, text == "", f"is no {role}.")
    if role == "member" and not text.str.isdecimal().all():  # named members
        digits = text.str.extract(r"(\d+)$")[0]
        numbered = digits.notna().all() and digits.astype(int).nunique() == text.nunique()
        return np.asarray(digits.to_numpy(int) if numbered else pd.factorize(text, sort=True)[0])
    # Through text, so that a single-precision 0.1 is 0.1.
    values = (
        parse_numbers(column, distinct_rows.reading, "%")
        .astype(np.float32)
        .astype(str)
        .astype(float)
    )
    if role == "percentile" and values.size > 1 and values.max() < 1:
        warn(f"The levels in {column.name} are read as per cent. If shares, call it quantile.")
    return (100 * values).round(10) if role == "quantile" and values.max() <= 1 else values


def _relation(distinct_rows: TableRows, role: str) -> str:
    if role != "threshold":
        return ""
    if "relation" not in distinct_rows.roles:
        raise DataError("a threshold column needs a relation column, such as greater_than.")
    return str(read_texts(distinct_rows.get("relation")).iloc[0])
