"""What to tell someone whose table cannot be read as it is. A hint must never mislead."""

import re

from aftercast.errors import listing
from aftercast.io.tables.cells import CLOCK_LIKE, sample_of, texts
from aftercast.io.tables.columns import TIME_ROLES, quoted, typed_name, with_columns
from aftercast.io.tables.outline import is_dated
from aftercast.io.tables.rows import Rows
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


def dated_columns(rows: Rows) -> list[int]:
    samples = {at: sample_of(rows.column(at)) for at in rows.others()}
    return [at for at, cells in samples.items() if cells and all(map(is_dated, cells))]


def time_hint(rows: Rows) -> str:
    """For a table in which no time column was recognised; empty if none looks like one."""
    headers, dated = list(rows.frame.columns), dated_columns(rows)
    if len(dated) > 1:
        return (
            f"{listing(headers[at] for at in dated)} hold times. Say which is the valid time, and"
            " which the run if any, with --columns NAME=time,NAME=run."
        )
    roles = _date_and_clock(rows, dated[0]) if dated else _parts(rows)
    if not roles:
        return ""
    if "lead" not in rows.roles:
        return f"Give {with_columns(rows.reading, roles)}"
    run, valid = (
        with_columns(rows.reading, dict.fromkeys(roles, v)) for v in ("run", "valid_time")
    )
    return f"Give {run} if that is the run, or else {valid}"


def conflict_hint(rows: Rows, pair: list[int], values: list[int]) -> str:
    """For two rows with the same labels. It names a column in which they differ, if one does."""
    labelling = [at for role in ("model", "height") for at in rows.roles.get(role, ())]
    spare = [at for role, own in rows.roles.items() if role in TIME_ROLES for at in own]
    for at in (*labelling, *rows.others(), *spare):
        first, second = texts(rows.column(at).iloc[pair])
        cells = set(sample_of(rows.column(at)))
        is_label = at in labelling or not any(re.fullmatch(r"[-+]?\d*[.,]\d+", v) for v in cells)
        if at in values or first == second or not is_label or not (first and second):
            continue
        header = rows.frame.columns[at]
        choice = f"--where {quoted(f'{typed_name(header)}={first}')}"
        other = "" if at in labelling else ", or give that column its role with --columns"
        return f"They differ in {header}: keep one with {choice}{other}."
    return REMEDY


def _date_and_clock(rows: Rows, at: int) -> dict[object, str]:
    headers = list(rows.frame.columns)
    if any(
        len(each) > 10 or (each.isdecimal() and len(each) > 8)
        for each in sample_of(rows.column(at))
    ):
        return {headers[at]: "time"}
    roles: dict[object, str] = {headers[at]: "date"}
    for after, words, role in ((at + 1, _HOUR_WORDS, "hour"), (at + 2, _MINUTE_WORDS, "minute")):
        if after not in rows.others():
            break
        cells = sample_of(rows.column(after))
        if role == "hour" and cells and all(map(CLOCK_LIKE.match, cells)):
            return roles | {headers[after]: "time"}
        if not (
            re.fullmatch(words, typed_name(headers[after]).lower())
            and all(map(str.isdecimal, cells))
        ):
            break
        roles[headers[after]] = role
    return roles


def _parts(rows: Rows) -> dict[object, str]:
    """A year, a month and a day side by side; an hour only if its name allows."""
    headers, others = list(rows.frame.columns), rows.others()
    for start in others:
        roles: dict[object, str] = {}
        for at, (role, (least, most)) in enumerate(_PARTS.items(), start):
            cells = sample_of(rows.column(at)) if at in others else [""]
            words = {"hour": _HOUR_WORDS, "minute": _MINUTE_WORDS}.get(role, ".*")
            if not all(each.isdecimal() and least <= int(each) <= most for each in cells or [""]):
                break
            if not re.fullmatch(words, typed_name(headers[at]).lower()):
                break
            roles[headers[at]] = role
        if len(roles) >= 3:
            return roles
    return {}
