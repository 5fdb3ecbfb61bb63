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
from aftercast.io.tables.cells import is_numeric, texts
from aftercast.io.tables.columns import (
    DATE_ROLES,
    NAME_ROLES,
    SITE_ROLES,
    VALUE_ROLES,
    classify,
    is_verif,
    mapped_role,
    mapping_of,
    roles_in_order,
)
from aftercast.io.tables.fields import field_of, sites_of
from aftercast.io.tables.headers import header_of, slug
from aftercast.io.tables.hints import time_hint
from aftercast.io.tables.remarks import Remarks
from aftercast.io.tables.reshaping import chosen_rows, stacked, with_labels
from aftercast.io.tables.rows import Rows
from aftercast.io.tables.series import Series, series_of
from aftercast.io.tables.sides import side_of, without_side
from aftercast.labels.quantities import usual_name


@dataclass(frozen=True)
class _Variable:
    rows: Rows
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
    """None if there are no rows. `labels` are further columns that hold one text throughout."""
    remarks = remarks or Remarks()
    if frame.index.name not in ("line", "row"):
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    frame = chosen_rows(with_labels(frame, dict(labels), remarks, reading), reading)
    if frame.empty:
        return []
    frame = stacked(frame, reading, remarks)
    roles, rest = classify(list(frame.columns), reading)
    if remarks.missing:
        reading = replace(reading, missing=(*reading.missing, *remarks.missing))
    if verif := is_verif(list(frame.columns)):
        reading = replace(reading, lead_units=reading.lead_units or "h")
    rows = Rows(frame, roles, reading, remarks)
    timed = bool({*DATE_ROLES, "lead"} & set(roles))
    if not set(DATE_ROLES) & set(roles):
        _check_has_no_times(rows, timed)
    headers = {at: header_of(frame.columns[at]) for at in rest if frame.columns[at] not in labels}
    found = [
        each
        for each in series_of(headers, verif)
        if is_numeric(rows.column(next(iter(each.columns.values()))))
    ]
    if "distribution" in roles:
        found = _as_distribution(rows, found)
    found += _with_spread(found) if timed else []
    entries = _entries(list(_variables(rows, found)))
    if not timed:
        entries.append(Entry("sites", ("altitude",), partial(sites_of, rows), default=True))
    if not entries:
        raise DataError("there is no column of numbers. Name it with --columns NAME=value.")
    return entries


def _check_has_no_times(rows: Rows, has_leads: bool) -> None:
    """A list of sites may have dates of its own, such as when each opened; but each site once."""
    placed = {*NAME_ROLES, "latitude"} & set(rows.roles)
    repeats = len(rows.distinct((*SITE_ROLES, "lead", "member"))[0]) < len(rows)
    from_remarks = all(each.name in rows.remarks.places for each in rows.all(*SITE_ROLES))
    if (placed or has_leads) and not repeats and not (placed and from_remarks):
        return
    if hint := time_hint(rows):
        raise DataError(f"no time column is recognised. {hint}")
    if not (placed or has_leads):
        raise DataError("there is no time column. Name it with --columns NAME=time.")


def _as_distribution(rows: Rows, found: list[Series]) -> list[Series]:
    family = ALL_FAMILIES.get(texts(rows.get("distribution").iloc[:1]).iloc[0])
    columns = {each.name: each.columns[0] for each in found if each.kind == "values"}
    if family is None or not set(family.parameter_names) <= set(columns):
        raise DataError("a distribution column needs a known family and a column per parameter.")
    parameters = {float(at): columns.pop(name) for at, name in enumerate(family.parameter_names)}
    observed = [each for each in found if side_of(each.name) == "observation"]
    name = next((name for name in columns if side_of(name) != "observation"), "")
    return [Series(name, family.name, parameters), *observed]


def _with_spread(found: list[Series]) -> list[Series]:
    """Columns of a mean and its spread are also a normal distribution."""
    singles = {each.name: each.columns[0] for each in found if each.kind == "values"}
    pairs = []
    for name, at in singles.items():
        if match := re.fullmatch(r"(?:(.+)_)?(?:ens_?)?mean", name):
            start = f"{match[1]}_" if match[1] else ""
            words = [
                start + word for word in ("spread", "sd", "std", "stdev", "standard_deviation")
            ]
            columns = [singles[word] for word in words if word in singles]
            pairs += [Series(match[1] or "", "normal", {0: at, 1: each}) for each in columns[:1]]
    return pairs


def _variables(rows: Rows, found: list[Series]) -> Iterator[_Variable]:
    headers, mapped = list(rows.frame.columns), mapping_of(rows.reading)
    roles = roles_in_order(headers, rows.reading)
    first = [next(iter(each.columns.values())) for each in found]
    sides = [_side(each, roles[at]) for each, at in zip(found, first, strict=True)]
    has_runs = bool({"run", "lead"} & set(rows.roles))
    both = "observation" in sides and len(set(sides)) > 1 and (has_runs or "forecast" in sides)
    if both and "forecast" not in sides:
        sides = [side or "forecast" for side in sides]
    for series, at, side in zip(found, first, sides, strict=True):
        header = header_of(headers[at])
        generic = series.kind == "values" and roles[at] in VALUE_ROLES
        generic &= len(found) == 1 or (both and bool(mapped_role(headers[at], mapped)))
        own = "" if generic else without_side(series.name) if both and side else series.name
        # Where a column names the variable, a prefix such as harp's names only the model.
        own = (
            ""
            if "variable" in rows.roles
            and series.kind in ("members", "percentiles")
            and not _is_quantity(own)
            else own
        )
        part = (
            rows.without("member", "percentile", "quantile", "threshold")
            if both and side == "observation"
            else rows
        )
        label = "" if generic and not both else series.name
        for text, trial, kept in _split(part, named=not own or _varies(rows, "variable")):
            name = text or own or rows.remarks.variable
            # IMPROVER's labels say where as well as what, as in wind_speed_at_10m.
            spelt = slug(re.sub(r"_at_(\d+m|screen_level)$", "", name)) or "unknown"
            quantity = usual_name(spelt)
            shown = text if text and (not label or _varies(rows, "variable")) else label
            shown = shown or (series.kind if len(found) > 1 and series.kind != "values" else "")
            fuller = slug(header.text) if series.kind == "values" else series.kind
            keys = (shown or quantity, f"{shown}_{fuller}" if shown not in fuller else fuller)
            yield _Variable(
                kept, series, side, spelt, tuple(key + f":{trial}" * bool(trial) for key in keys)
            )


def _side(series: Series, role: str | None) -> Side:
    if series.kind != "values" or role == "forecast":
        return "forecast"
    return "observation" if role == "observation" else side_of(series.name)


def _is_quantity(name: str) -> bool:
    from iris.std_names import STD_NAMES

    return usual_name(name) in STD_NAMES


def _varies(rows: Rows, role: str) -> bool:
    return role in rows.roles and len(rows.distinct([role])[0]) > 1


def _split(rows: Rows, named: bool) -> Iterator[tuple[str, str, Rows]]:
    """By the columns that name a variable and an experiment."""
    roles = ["variable"] * named + ["experiment"] * _varies(rows, "experiment")
    few, which = rows.distinct(roles)
    names, trials = (
        texts(few.get(role)).tolist() if role in roles and role in rows.roles else [""] * len(few)
        for role in ("variable", "experiment")
    )
    pairs = list(zip(names, trials, strict=True))
    for pair in sorted(set(pairs)):
        own = np.array([each == pair for each in pairs])
        yield *pair, rows if own.all() else rows.take(np.flatnonzero(own[which]))


def _defaults(variables: list[_Variable]) -> list[_Variable]:
    """What is read unless another is asked for: the forecast, and not the columns beside it."""
    observed = {each.quantity for each in variables if each.side == "observation"}
    return [each for each in variables if each.series.kind == "normal"] or [
        each
        for each in variables
        if each.side == "forecast"
        and (each.quantity in observed if observed else each.series.kind == "values")
    ]


def _entries(variables: list[_Variable]) -> list[Entry]:
    uses = Counter(key for each in variables for key in set(each.keys))
    entries, defaults = {}, _defaults(variables)
    for each in variables:
        key = next((key for key in each.keys if uses[key] == 1), each.keys[-1])
        series = each.series
        header = str(each.rows.frame.columns[next(iter(series.columns.values()))])
        if key in entries:
            series = replace(
                series, refusal=f"the column {header} stands twice. Remove or rename one."
            )
        single = series.kind == "values"
        names = (
            series.name or each.quantity,
            each.quantity,
            *each.keys,
            header if single else series.kind,
        )
        read = partial(field_of, each.rows, series, each.name)
        entries[key] = Entry(
            key,
            tuple(dict.fromkeys(names)),
            partial(read, False),
            quantity=each.quantity if each.side and each.quantity != "unknown" else usual_name(key),
            default=any(each is one for one in defaults),
            side=each.side,
            read_by_time=partial(read, True),
        )
    return list(entries.values())
