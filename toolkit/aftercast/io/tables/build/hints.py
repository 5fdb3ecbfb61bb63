"""What to tell someone whose table cannot be read as it is. A hint must never mislead."""

import re

from aftercast.errors import list_some
from aftercast.io.tables.cells import CLOCK_LIKE, read_texts, sample_cells
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.columns import TIME_ROLES, quoted, typed_name, write_columns_option
from aftercast.io.tables.split.outline import is_dated
from aftercast.labels.conflicts import REMEDY

# The values that each part of a date takes.
_PARTS = {
    "year": (1800, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
}
_HOUR_WORDS = r"h[a-z]{0,4}|stunde?n?|std|uur|timme|ora|godzina|zeit|uhr\w*|tid|tijd|kl\w*|utc"
_MINUTE_WORDS = r"min\w*"


def dated_columns(rows: TableRows) -> list[int]:
    samples = {position: sample_cells(rows.column(position)) for position in rows.others()}
    return [position for position, cells in samples.items() if cells and all(map(is_dated, cells))]


def time_hint(rows: TableRows) -> str:
    """Advise on a table with no recognised time column. Say nothing if none looks like one."""
    headers, dated = list(rows.frame.columns), dated_columns(rows)
    if len(dated) > 1:
        return (
            f"{list_some(headers[position] for position in dated)} hold times."
            " Say which is the valid time, and"
            " which the run if any, with --columns NAME=time,NAME=run."
        )
    roles = _date_and_clock(rows, dated[0]) if dated else _parts(rows)
    if not roles:
        return ""
    if "lead" not in rows.roles:
        return f"Give {write_columns_option(rows.reading, roles)}"
    run, valid = (
        write_columns_option(rows.reading, dict.fromkeys(roles, role))
        for role in ("run", "valid_time")
    )
    return f"Give {run} if that is the run, or else {valid}"


def conflict_hint(rows: TableRows, pair: list[int], values: list[int]) -> str:
    """Advise on two rows with the same labels, naming any column in which they differ."""
    labelling = [position for role in ("model", "height") for position in rows.roles.get(role, ())]
    spare = [
        position
        for role, positions in rows.roles.items()
        if role in TIME_ROLES
        for position in positions
    ]
    for position in (*labelling, *rows.others(), *spare):
        first, second = read_texts(rows.column(position).iloc[pair])
        cells = set(sample_cells(rows.column(position)))
        is_label = position in labelling or not any(
            re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells
        )
        if position in values or first == second or not is_label or not (first and second):
            continue
        header = rows.frame.columns[position]
        choice = f"--where {quoted(f'{typed_name(header)}={first}')}"
        other = "" if position in labelling else ", or give that column its role with --columns"
        return f"They differ in {header}: keep one with {choice}{other}."
    return REMEDY


def _date_and_clock(rows: TableRows, position: int) -> dict[object, str]:
    headers = list(rows.frame.columns)
    if any(
        len(cell) > 10 or (cell.isdecimal() and len(cell) > 8)
        for cell in sample_cells(rows.column(position))
    ):
        return {headers[position]: "time"}
    roles: dict[object, str] = {headers[position]: "date"}
    for after, words, role in (
        (position + 1, _HOUR_WORDS, "hour"),
        (position + 2, _MINUTE_WORDS, "minute"),
    ):
        if after not in rows.others():
            break
        cells = sample_cells(rows.column(after))
        if role == "hour" and cells and all(map(CLOCK_LIKE.match, cells)):
            return roles | {headers[after]: "time"}
        if not (
            re.fullmatch(words, typed_name(headers[after]).lower())
            and all(map(str.isdecimal, cells))
        ):
            break
        roles[headers[after]] = role
    return roles


def _parts(rows: TableRows) -> dict[object, str]:
    """Find a year, a month and a day side by side, and an hour if its name allows."""
    headers, others = list(rows.frame.columns), rows.others()
    for start in others:
        roles: dict[object, str] = {}
        for position, (role, (least, most)) in enumerate(_PARTS.items(), start):
            cells = sample_cells(rows.column(position)) if position in others else [""]
            words = {"hour": _HOUR_WORDS, "minute": _MINUTE_WORDS}.get(role, ".*")
            if not all(cell.isdecimal() and least <= int(cell) <= most for cell in cells or [""]):
                break
            if not re.fullmatch(words, typed_name(headers[position]).lower()):
                break
            roles[headers[position]] = role
        if len(roles) >= 3:
            return roles
    return {}
