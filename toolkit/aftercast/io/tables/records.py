"""From a long or wide table to fields."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from cf_units import Unit

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.cubes.field import Field
from aftercast.cubes.flags import FLAG_TYPE
from aftercast.cubes.forms import Form
from aftercast.cubes.observations import IN_FORECAST_UNITS
from aftercast.cubes.quantities import Quantity, usual_name
from aftercast.cubes.screening import without_codes
from aftercast.cubes.unit_names import parse_units
from aftercast.distributions import FAMILIES
from aftercast.errors import DataError
from aftercast.io.reading import Entry, Reading
from aftercast.io.tables.cells import is_numeric, numbers, refuse, texts
from aftercast.io.tables.columns import Series, classify, split_header
from aftercast.io.tables.labels import TIME_ROLES, Rows


def frame_entries(frame: pd.DataFrame, reading: Reading) -> list[Entry]:
    if frame.empty:
        raise DataError("the table has no rows.")
    roles, candidates = classify(list(frame.columns), reading)
    rows = Rows(frame, roles, reading)
    found = [
        each for each in candidates if is_numeric(frame.iloc[:, next(iter(each.columns.values()))])
    ]
    if "distribution" in roles:
        found = _as_distribution(rows, found)
    entries = []
    for series in found:
        for name, label, part in _variables(rows, series):
            read = partial(_read, part, series, name)
            entries.append(
                Entry(label, (series.name or name, name), read, quantity=usual_name(label))
            )
    if not TIME_ROLES & set(roles):
        if not {"site", "wmo_id", "site_name", "latitude"} & set(roles):
            raise DataError("there is no time column. Name it with --columns, as in Datum=time.")
        entries.append(Entry("sites", ("altitude",), partial(_read_sites, rows), default=True))
    if not entries:
        raise DataError("there is no column of numbers. Name it with --columns, as in ff=value.")
    return entries


def _as_distribution(rows: Rows, found: list[Series]) -> list[Series]:
    family = FAMILIES.get(texts(rows.get("distribution")).iloc[0])
    columns = {each.name: each.columns[0] for each in found if each.kind == "values"}
    if family is None or not set(family.parameter_names) <= set(columns):
        raise DataError("a distribution column needs a known family and a column per parameter.")
    parameters = {float(at): columns.pop(name) for at, name in enumerate(family.parameter_names)}
    return [Series(next(iter(columns), ""), family.name, parameters)]


def _variables(rows: Rows, series: Series) -> Iterator[tuple[str, str, Rows]]:
    """Each quantity in these columns: its name, what to call it when choosing, and its rows."""
    name = pd.Series(series.name, rows.frame.index, object)
    if not series.name and "variable" in rows.roles:
        name = texts(rows.get("variable"))
    trial = texts(rows.get("experiment")) if "experiment" in rows.roles else name.str[:0]
    groups = name.groupby([name.to_numpy(), trial.to_numpy()]).indices
    for (text, experiment), index in groups.items():
        # IMPROVER's labels say where as well as what, as in wind_speed_at_10m.
        quantity = usual_name(re.sub(r"_at_(\d+m|screen_level)$", "", text)) or "unknown"
        label = text or quantity
        keep = np.isin(np.arange(len(name)), index)
        yield quantity, f"{label}:{experiment}" if trial.nunique() > 1 else label, rows.where(keep)


def _read_sites(rows: Rows, _lazy_bytes: int | None) -> Field:
    points, _ = rows.places()
    altitude = points.values_of("altitude")
    values = np.full(points.size, np.nan) if altitude is None else altitude
    quantity = Quantity("surface_altitude", Unit("m"))
    return Field.static(values.astype(np.float32), points, quantity)


def _read(rows: Rows, series: Series, name: str, _lazy_bytes: int | None) -> Field:
    columns = [rows.frame.iloc[:, at] for at in series.columns.values()]
    headers = [split_header(column.name) for column in columns]
    from_improver = headers[0][0] in ("ob_value", "forecast") and "wmo_id" in rows.roles
    values = np.stack([numbers(column, rows.reading) for column in columns], axis=1)
    form, k = _form(rows, series)
    quantity, values = _in_one_unit(
        rows, name, values, [units for _, units in headers], from_improver, form
    )
    (timing, cell), (points, site) = rows.times(), rows.places()

    shape = (timing.periods.size, form.size, points.size)
    target = np.ravel_multi_index((cell[:, None], k, site[:, None]), shape)
    table = np.full(shape, np.nan, np.float32)
    known = ~np.isnan(values)
    table.flat[target[known]] = values[known]  # the last of any duplicates
    clash = (table.flat[target.ravel()].reshape(target.shape) != values.astype(np.float32)) & known
    if from_improver:
        note(clash.sum(), "rows are replaced by a later row for the same time and site")
    elif clash.any():
        problem = (
            "differs from a later row for the same time, site and member. Remove one, or name "
            "the column that tells them apart with --columns."
        )
        refuse(columns[clash.any(axis=0).argmax()], clash.any(axis=1), problem)
    flags = None
    if "flag" in rows.roles and is_numeric(rows.get("flag")) and timing.kind == "forecast":
        flags = np.zeros((*timing.periods.shape, points.size), FLAG_TYPE)
        marks = np.nan_to_num(numbers(rows.get("flag"), rows.reading))
        flags.reshape(-1, points.size)[cell, site] = marks
    attributes = {IN_FORECAST_UNITS: "true"} if quantity.units.is_unknown() else {}
    table = table.reshape(*timing.periods.shape, *shape[1:])
    return Field(table, timing, form, points, quantity, attributes, flags)


def _form(rows: Rows, series: Series) -> tuple[Form, Array]:
    """The form, and the position along its axis of each (row, column)."""
    labels = np.array(list(series.columns))
    across = np.arange(labels.size)[None]
    if series.kind in FAMILIES:
        return Form.distribution(series.kind), across
    if series.kind != "values":
        return (
            Form.members(labels) if series.kind == "members" else Form.percentiles(labels)
        ), across
    given = [role for role in ("member", "percentile", "threshold") if role in rows.roles]
    role = next((role for role in given if (texts(rows.get(role)) != "").any()), None)
    if role is None:
        return Form(), across
    text = texts(rows.get(role))
    if (text == "").any():
        refuse(rows.get(role), text == "", f"is no {role}.")
    if role == "member" and not text.str.isdecimal().all():  # named members
        digits = text.str.extract(r"(\d+)$")[0]
        numbered = digits.notna().all() and digits.astype(int).nunique() == text.nunique()
        values = digits.to_numpy(int) if numbered else pd.factorize(text, sort=True)[0]
    else:
        values = numbers(rows.get(role), rows.reading).astype(np.float32)
    labels, k = np.unique(values, return_inverse=True)
    labels = labels.astype(str).astype(float)
    if role == "threshold":
        if "relation" not in rows.roles:
            raise DataError("a threshold column needs a relation column, such as greater_than.")
        relation = texts(rows.get("relation")).iloc[0]
        return Form("probabilities", labels, relation=relation), k[:, None]
    return (Form.members(labels) if role == "member" else Form.percentiles(labels)), k[:, None]


def _in_one_unit(
    rows: Rows, name: str, values: Array, headers: list[str | None], optional: bool, form: Form
) -> tuple[Quantity, Array]:
    """The units are those of the header, else of the first row, else of the option."""
    fallback = next(filter(None, headers), None)
    stated = (
        texts(rows.get("units"))
        if "units" in rows.roles
        else pd.Series("", rows.frame.index, object)
    )
    if fallback and stated.nunique() == 1 and stated.iloc[0] and "variable" not in rows.roles:
        others = len(rows.frame.columns) - len(rows.roles) > len(headers)  # it may be about those
        if not others and parse_units(stated.iloc[0]) != parse_units(fallback):
            refuse(rows.get("units"), stated != "", f"contradicts the header's {fallback}.")
    per_row = stated.str[:0] if fallback else stated
    fallback = fallback or rows.reading.units or next(iter(per_row[per_row != ""]), None)
    if fallback is None:
        if optional:
            return Quantity(name, Unit("unknown")), values
        raise DataError(
            f"the units of {name} are not stated. Add a units column, write the header like "
            f"'{name} [m s-1]', or give --units."
        )
    mixed = not rows.reading.units and per_row[per_row != ""].nunique() > 1
    if mixed and (blank := (per_row == "") & ~np.isnan(values).all(axis=1)).any():
        refuse(rows.get("units"), blank, "gives no units, and other rows differ in theirs.")
    per_row = per_row.mask(per_row == "", fallback)
    quantity = Quantity(name, parse_units(per_row.iloc[0]))
    values = values.astype(float)
    for at, header in enumerate(
        headers if form.kind not in ("distribution", "probabilities") else ()
    ):
        for text in per_row.unique():
            units, these = parse_units(header or text), (per_row == text).to_numpy()
            clean = without_codes(values[these, at], quantity.in_units(units), f"values of {name}")
            values[these, at] = quantity.units_from(units, "another row")(clean)
    return quantity, values
