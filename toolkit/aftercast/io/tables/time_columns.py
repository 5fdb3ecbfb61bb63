"""Put a table's run and valid time together, from however many columns they are split over."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from aftercast.compute.notes import warn
from aftercast.errors import DataError, FileError
from aftercast.io.tables.cells import CLOCK_LIKE, numbers, refuse, sample_of, texts
from aftercast.io.tables.clock import Wall, dates, is_time_of_day, times_of_day
from aftercast.io.tables.columns import mapped_role, mapping_of, with_columns
from aftercast.io.tables.headers import header_of
from aftercast.io.tables.rows import Rows
from aftercast.times import DAY, HOUR

# Each of the two times has columns of its own. The plain ones may be either.
_GROUPS = {"run": ("run",), "valid": ("valid_time",), "plain": ("time", "date", "hour")}


def run_and_valid_time(rows: Rows) -> tuple[Wall | None, Wall | None]:
    days, clocks = _days_and_clocks(rows)
    found = {
        group: _at(day, clocks.pop(group), rows) if group in clocks else day
        for group, day in days.items()
    }
    for group, clock in clocks.items():
        if group != "plain" and "plain" in found and not found["plain"].has_clock:
            found[group] = _at(days["plain"], clock, rows)
        else:
            _with_spare_clock(found, clock, rows)
    if set(clocks) - {"plain"} and "plain" in found and not found["plain"].has_clock:
        del found["plain"]  # it has lent its date
    run, valid, plain = (found.get(group) for group in _GROUPS)
    if plain is None or (run and valid):
        return run, valid
    if run or "lead" not in rows.roles:
        return run, valid or plain
    lead = rows.get("lead").name
    if valid is None and header_of(lead).name != "step":  # xarray's word, with `time` the run
        _refuse_as_either(rows, lead)
    return plain, valid


def check_for_lost_clock(rows: Rows, times: list[Wall]) -> None:
    """Dates alone, beside a column of times of day that has no role."""
    undivided = [each.column.name for each in times if not each.has_clock]
    headers, mapped = list(rows.frame.columns), mapping_of(rows.reading)
    for at in rows.others() if undivided else ():
        cells = sample_of(rows.column(at))
        if not cells or not all(map(CLOCK_LIKE.match, cells)) or mapped_role(headers[at], mapped):
            continue
        day = headers[at - 1] if at and headers[at - 1] in undivided else undivided[-1]
        is_run = any(each.name == day for each in rows.all("run"))
        roles = {day: "run", headers[at]: "run"} if is_run else {day: "date", headers[at]: "time"}
        remedy = (
            f"{headers[at]} holds times of day, and {day} only dates. To put them together give"
            f" {with_columns(rows.reading, roles)}; if they do not belong together, give that"
            " column the role ignore."
        )
        if at and headers[at - 1] == day:
            raise DataError(remedy)
        warn(f"The column {remedy}")


def _days_and_clocks(rows: Rows) -> tuple[dict[str, Wall], dict[str, Wall]]:
    days, clocks = {}, {}
    for group, roles in _GROUPS.items():
        dated, timed = list[pd.Series](), list[pd.Series]()
        for role in roles:
            for column in rows.all(role):
                is_clock = role == "hour" or (role != "date" and is_time_of_day(column))
                (timed if is_clock else dated).append(column)
        if dated:
            days[group] = _best(dated, rows)
        elif group == "plain" and "year" in rows.roles and not {"valid"} & set(days):
            days[group] = _from_parts(rows)
        if timed:
            clocks[group] = _with_minutes(times_of_day(_stating_a_zone(timed, rows)[0]), rows)
    return days, clocks


def _stating_a_zone(columns: list[pd.Series], rows: Rows) -> list[pd.Series]:
    """Of `time` and `time_utc`, the second leaves no doubt. The user's choice comes first."""
    mapped = mapping_of(rows.reading)

    def rank(column: pd.Series) -> tuple[bool, bool]:
        zone = header_of(column.name).zone.upper()
        return not mapped_role(column.name, mapped), zone not in ("UTC", "GMT", "Z", "UT")

    return sorted(columns, key=rank)


def _best(columns: list[pd.Series], rows: Rows) -> Wall:
    first, *others = _stating_a_zone(columns, rows)
    best = dates(first, rows.reading)
    if others and not best.has_clock and (other := dates(others[0], rows.reading)).has_clock:
        if (other.seconds < 2 * DAY).all():  # a spreadsheet's time of day, on its day zero
            return _at(best, replace(other, seconds=other.seconds % DAY), rows)
        return other
    return best


def _from_parts(rows: Rows) -> Wall:
    year = texts(rows.get("year"))
    year = year.map(lambda text: f"{20 - (text >= '69')}{text}" if len(text) == 2 else text)
    if {"month", "day"} <= set(rows.roles):
        month, day = (texts(rows.get(role)).str.zfill(2) for role in ("month", "day"))
        found = dates((year + "-" + month + "-" + day).rename(rows.get("year").name), rows.reading)
        return replace(found, column=found.column.rename(rows.get("day").name))
    if "day_of_year" not in rows.roles:
        raise DataError(
            f"{year.name} needs a month and a day beside it, or a day of the year. Name them with"
            " --columns NAME=month,NAME=day or NAME=day_of_year."
        )
    start, column = (
        dates((year + "-01-01").rename(year.name), rows.reading),
        rows.get("day_of_year"),
    )
    count = numbers(column, rows.reading)
    since = np.nan_to_num(count - 1).astype(np.int64) * DAY
    years = [(start.seconds + each).astype("M8[s]").astype("M8[Y]") for each in (0, since)]
    if (bad := (years[0] != years[1]) | (count % 1 != 0)).any():
        refuse(column, bad, "is not a day of its year.", FileError)
    return Wall(column, start.seconds + since, start.zones)


def _with_minutes(clock: Wall, rows: Rows) -> Wall:
    for role, size, whole in (("minute", 60, HOUR), ("second", 1, 60)):
        if role in rows.roles and not (clock.seconds % whole).any():
            count = numbers(rows.get(role), rows.reading)
            if (bad := ~((count >= 0) & (count <= 60))).any():
                refuse(rows.get(role), bad, f"is not a {role}.", FileError)
            clock = replace(clock, seconds=clock.seconds + np.rint(size * count).astype(np.int64))
    return clock


def _at(day: Wall, clock: Wall, rows: Rows) -> Wall:
    if day.has_clock:  # the other column only repeats it, or is another zone's hour
        return day
    column = clock.column if header_of(clock.column.name).zone else day.column
    shown = (texts(day.column) + " " + texts(clock.column)).rename(column.name)
    zones = np.where(clock.zones == "", day.zones, clock.zones)
    return Wall(shown, day.seconds + clock.seconds, zones, clock.span)


def _with_spare_clock(found: dict[str, Wall], clock: Wall, rows: Rows) -> None:
    """For a time of day whose own group has no date."""
    name = clock.column.name
    if not found:
        problem = "is not a time: it has no date. Name the dates with --columns NAME=date."
        refuse(clock.column, np.ones(len(rows), bool), problem)
    if any(((each.seconds - clock.seconds) % DAY < HOUR).all() for each in found.values()):
        return
    open_days = [
        group for group in ("valid", "run") if group in found and not found[group].has_clock
    ]
    day = found[open_days[0]].column.name if open_days else ""
    meant = "date" in str(day).lower() or mapped_role(day, mapping_of(rows.reading))
    if open_days[:1] == ["valid"] or (meant and ("lead" in rows.roles or "valid" in found)):
        found[open_days[0]] = _at(found[open_days[0]], clock, rows)
    elif open_days:
        warn(
            f"The column {name} is not used. If it is the run's time of day, give"
            f" {with_columns(rows.reading, {name: 'run'})}."
        )


def _refuse_as_either(rows: Rows, lead: object) -> NoReturn:
    columns = [each.name for each in rows.all("date", "time", "hour")]
    if not rows.all("date", "time"):
        raise DataError(
            f"beside {lead}, the year, month and day could be the run's or the valid time's. Join"
            " them in one column, called run or valid_time."
        )
    run, valid = (
        with_columns(rows.reading, dict.fromkeys(columns, role)) for role in ("run", "valid_time")
    )
    raise DataError(
        f"beside {lead}, the time could be the run or the valid time. Say which with {run} or"
        f" {valid}."
    )
