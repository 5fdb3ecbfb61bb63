"""Which variables a table holds, and what each is called."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from aftercast.distributions import ALL_FAMILIES
from aftercast.errors import DataError
from aftercast.io.reading import Entry, Reading, Side
from aftercast.io.tables.build.fields import build_field, build_site_list
from aftercast.io.tables.build.hints import time_hint
from aftercast.io.tables.build.reshaping import add_label_columns, select_rows, stack_columns
from aftercast.io.tables.cells import is_numeric, read_texts
from aftercast.io.tables.dialects import find_dialect
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.columns import (
    DATE_ROLES,
    NAME_ROLES,
    SITE_ROLES,
    VALUE_ROLES,
    assign_roles,
    classify,
    mapped_role,
    read_column_mapping,
)
from aftercast.io.tables.schema.headers import parse_header, slug
from aftercast.io.tables.schema.series import Series, group_into_series
from aftercast.io.tables.schema.sides import find_side, remove_side
from aftercast.io.tables.split.preamble import Remarks
from aftercast.labels.quantities import usual_name

# A name may say where as well as what, as wind_speed_at_10m does.
_LEVEL_IN_A_NAME = re.compile(r"_at_(\d+m|screen_level)$")


@dataclass(frozen=True)
class _Variable:
    rows: TableRows
    series: Series
    side: Side
    name: str
    # What to choose it by: ever longer, in case another variable has the same.
    keys: tuple[str, ...]

    @property
    def quantity(self) -> str:
        return usual_name(self.name)


def frame_entries(
    frame: pd.DataFrame,
    reading: Reading,
    remarks: Remarks | None = None,
    labels: Mapping[str, str] = {},
) -> list[Entry]:
    """List the variables of a DataFrame. There are none if it has no rows.

    `labels` are further columns that hold one text throughout.
    """
    remarks = remarks or Remarks()
    if frame.index.name not in ("line", "row"):
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    frame = select_rows(add_label_columns(frame, dict(labels), remarks, reading), reading)
    if frame.empty:
        return []
    frame = stack_columns(frame, reading, remarks)
    roles, candidates = classify(list(frame.columns), reading)
    if remarks.missing:
        reading = replace(reading, missing=(*reading.missing, *remarks.missing))
    dialect = find_dialect(list(frame.columns), assign_roles(list(frame.columns), reading))
    if dialect.lead_units and not reading.lead_units:
        reading = replace(reading, lead_units=dialect.lead_units)
    rows = TableRows(frame, roles, reading, remarks, dialect)
    has_times = bool({*DATE_ROLES, "lead"} & set(roles))
    if not set(DATE_ROLES) & set(roles):
        _check_has_no_times(rows, has_times)
    headers = {
        position: parse_header(frame.columns[position])
        for position in candidates
        if frame.columns[position] not in labels
    }
    all_series = [
        series
        for series in group_into_series(headers, dialect)
        if is_numeric(rows.column(next(iter(series.columns.values()))))
    ]
    if "distribution" in roles:
        all_series = _as_distribution(rows, all_series)
    all_series += _with_spread(all_series) if has_times else []
    entries = _entries(list(_list_variables(rows, all_series)))
    if not has_times:
        entries.append(Entry("sites", ("altitude",), partial(build_site_list, rows), default=True))
    if not entries:
        raise DataError("there is no column of numbers. Name it with --columns NAME=value.")
    return entries


def _check_has_no_times(rows: TableRows, has_leads: bool) -> None:
    """Refuse a table without a time column, unless it is a list of sites or leads.

    A list of sites may have dates of its own, such as when each opened, but it has each site once.
    """
    placed = {*NAME_ROLES, "latitude"} & set(rows.roles)
    repeats = len(rows.distinct((*SITE_ROLES, "lead", "member"))[0]) < len(rows)
    from_remarks = all(column.name in rows.remarks.places for column in rows.all(*SITE_ROLES))
    if (placed or has_leads) and not repeats and not (placed and from_remarks):
        return
    if hint := time_hint(rows):
        raise DataError(f"no time column is recognised. {hint}")
    if not (placed or has_leads):
        raise DataError("there is no time column. Name it with --columns NAME=time.")


def _as_distribution(rows: TableRows, all_series: list[Series]) -> list[Series]:
    family = ALL_FAMILIES.get(read_texts(rows.get("distribution").iloc[:1]).iloc[0])
    columns = {series.name: series.columns[0] for series in all_series if series.kind == "values"}
    if family is None or not set(family.parameter_names) <= set(columns):
        raise DataError("a distribution column needs a known family and a column per parameter.")
    parameters = {
        float(position): columns.pop(name) for position, name in enumerate(family.parameter_names)
    }
    observed = [series for series in all_series if find_side(series.name) == "observation"]
    name = next((name for name in columns if find_side(name) != "observation"), "")
    return [Series(name, family.name, parameters), *observed]


def _with_spread(all_series: list[Series]) -> list[Series]:
    """List the normal distributions that columns of a mean and its spread also make."""
    singles = {series.name: series.columns[0] for series in all_series if series.kind == "values"}
    pairs = []
    for name, position in singles.items():
        if match := re.fullmatch(r"(?:(.+)_)?(?:ens_?)?mean", name):
            start = f"{match[1]}_" if match[1] else ""
            words = [
                start + word for word in ("spread", "sd", "std", "stdev", "standard_deviation")
            ]
            columns = [singles[word] for word in words if word in singles]
            pairs += [
                Series(match[1] or "", "normal", {0: position, 1: spread}) for spread in columns[:1]
            ]
    return pairs


def _list_variables(rows: TableRows, all_series: list[Series]) -> Iterator[_Variable]:
    headers, mapped = list(rows.frame.columns), read_column_mapping(rows.reading)
    roles = assign_roles(headers, rows.reading)
    first_columns = [next(iter(series.columns.values())) for series in all_series]
    sides = list(map(_side, all_series, (roles[column] for column in first_columns)))
    has_runs = bool({"run", "lead"} & set(rows.roles))
    has_both = "observation" in sides and len(set(sides)) > 1 and (has_runs or "forecast" in sides)
    if has_both and "forecast" not in sides:
        sides = [side or "forecast" for side in sides]
    has_several_variables = _varies(rows, "variable")

    for series, column, side in zip(all_series, first_columns, sides, strict=True):
        # A header such as `value` or `forecast` does not say which quantity it is.
        is_generic = series.kind == "values" and roles[column] in VALUE_ROLES
        is_generic &= len(all_series) == 1 or (
            has_both and bool(mapped_role(headers[column], mapped))
        )
        # Where a column names the variable, the members' prefix names only the model.
        name_in_header = remove_side(series.name) if has_both and side else series.name
        is_ensemble = series.kind in ("members", "percentiles")
        names_a_model = (
            is_ensemble and "variable" in rows.roles and not _is_quantity(name_in_header)
        )
        if is_generic or names_a_model:
            name_in_header = ""
        own_rows = rows
        if has_both and side == "observation":
            own_rows = rows.without("member", "percentile", "quantile", "threshold")
        label = "" if is_generic and not has_both else series.name
        detail = (
            slug(parse_header(headers[column]).text) if series.kind == "values" else series.kind
        )

        by_variable = not name_in_header or has_several_variables
        for name_in_cells, experiment, kept_rows in _split(own_rows, by_variable):
            name = name_in_cells or name_in_header or rows.remarks.variable
            name = slug(_LEVEL_IN_A_NAME.sub("", name)) or "unknown"
            key = name_in_cells if name_in_cells and (not label or has_several_variables) else label
            if not key and len(all_series) > 1 and series.kind != "values":
                key = series.kind
            keys = [key or usual_name(name), detail if key in detail else f"{key}_{detail}"]
            if experiment:
                keys = [f"{key}:{experiment}" for key in keys]
            yield _Variable(kept_rows, series, side, name, tuple(keys))


def _side(series: Series, role: str | None) -> Side:
    if series.kind != "values" or role == "forecast":
        return "forecast"
    return "observation" if role == "observation" else find_side(series.name)


def _is_quantity(name: str) -> bool:
    from iris.std_names import STD_NAMES

    return usual_name(name) in STD_NAMES


def _varies(rows: TableRows, role: str) -> bool:
    return role in rows.roles and len(rows.distinct([role])[0]) > 1


def _split(rows: TableRows, by_variable: bool) -> Iterator[tuple[str, str, TableRows]]:
    """Split the rows by the columns that name a variable and an experiment."""
    is_used = {"variable": by_variable, "experiment": _varies(rows, "experiment")}
    roles = [role for role in is_used if is_used[role]]
    distinct_rows, which = rows.distinct(roles)
    names, experiments = (
        read_texts(distinct_rows.get(role)).tolist()
        if role in roles and role in rows.roles
        else [""] * len(distinct_rows)
        for role in ("variable", "experiment")
    )
    pairs = list(zip(names, experiments, strict=True))
    for pair in sorted(set(pairs)):
        is_pair = np.array([other == pair for other in pairs])
        yield *pair, rows if is_pair.all() else rows.take(np.flatnonzero(is_pair[which]))


def _defaults(variables: list[_Variable]) -> list[_Variable]:
    """List what is read unless another is asked for: the forecast, not what is beside it."""
    observed = {variable.quantity for variable in variables if variable.side == "observation"}
    return [variable for variable in variables if variable.series.kind == "normal"] or [
        variable
        for variable in variables
        if variable.side == "forecast"
        and (variable.quantity in observed if observed else variable.series.kind == "values")
    ]


def _entries(variables: list[_Variable]) -> list[Entry]:
    uses = Counter(key for variable in variables for key in set(variable.keys))
    entries, defaults = {}, _defaults(variables)
    for variable in variables:
        key = next((key for key in variable.keys if uses[key] == 1), variable.keys[-1])
        series = variable.series
        header = str(variable.rows.frame.columns[next(iter(series.columns.values()))])
        if key in entries:
            series = replace(
                series, refusal=f"the column {header} stands twice. Remove or rename one."
            )
        single = series.kind == "values"
        names = (
            series.name or variable.quantity,
            variable.quantity,
            *variable.keys,
            header if single else series.kind,
        )
        read = partial(build_field, variable.rows, series, variable.name)
        entries[key] = Entry(
            key,
            tuple(dict.fromkeys(names)),
            partial(read, False),
            quantity=variable.quantity
            if variable.side and variable.quantity != "unknown"
            else usual_name(key),
            default=any(variable is default for default in defaults),
            side=variable.side,
            read_by_time=partial(read, True),
        )
    return list(entries.values())
