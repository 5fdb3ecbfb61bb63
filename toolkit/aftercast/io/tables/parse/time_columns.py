"""Put a table's run and valid time together, from however many columns they are split over."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from aftercast.compute.notes import warn
from aftercast.errors import DataError, FileError
from aftercast.io.tables.cells import CLOCK_LIKE, read_texts, refuse, sample_cells
from aftercast.io.tables.parse.datetimes import (
    Wall,
    is_time_of_day,
    parse_dates,
    parse_times_of_day,
)
from aftercast.io.tables.parse.numbers import parse_numbers
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.columns import (
    mapped_role,
    read_column_mapping,
    write_columns_option,
)
from aftercast.io.tables.schema.headers import parse_header
from aftercast.times import DAY, HOUR

# Each of the two times has columns of its own. The plain ones may be either.
_GROUPS = {"run": ("run",), "valid": ("valid_time",), "plain": ("time", "date", "hour")}


def run_and_valid_time(rows: TableRows) -> tuple[Wall | None, Wall | None]:
    days, clocks = _days_and_clocks(rows)
    times = {
        group: _add_clock(day, clocks.pop(group), rows) if group in clocks else day
        for group, day in days.items()
    }
    for group, clock in clocks.items():
        if group != "plain" and "plain" in times and not times["plain"].has_clock:
            times[group] = _add_clock(days["plain"], clock, rows)
        else:
            _with_spare_clock(times, clock, rows)
    if set(clocks) - {"plain"} and "plain" in times and not times["plain"].has_clock:
        del times["plain"]  # it has lent its date
    run, valid, plain = (times.get(group) for group in _GROUPS)
    if plain is None or (run and valid):
        return run, valid
    if run or "lead" not in rows.roles:
        return run, valid or plain
    lead = rows.get("lead").name
    if valid is None and parse_header(lead).name != "step":  # xarray's word, with `time` the run
        _refuse_as_either(rows, lead)
    return plain, valid


def check_for_lost_clock(rows: TableRows, times: list[Wall]) -> None:
    """Speak up if there are only dates, beside a column of times of day that has no role."""
    undivided = [time.column.name for time in times if not time.has_clock]
    headers, mapped = list(rows.frame.columns), read_column_mapping(rows.reading)
    for position in rows.others() if undivided else ():
        cells = sample_cells(rows.column(position))
        if (
            not cells
            or not all(map(CLOCK_LIKE.match, cells))
            or mapped_role(headers[position], mapped)
        ):
            continue
        day = (
            headers[position - 1]
            if position and headers[position - 1] in undivided
            else undivided[-1]
        )
        is_run = any(column.name == day for column in rows.all("run"))
        roles = (
            {day: "run", headers[position]: "run"}
            if is_run
            else {day: "date", headers[position]: "time"}
        )
        remedy = (
            f"{headers[position]} holds times of day, and {day} only dates."
            " To put them together give"
            f" {write_columns_option(rows.reading, roles)};"
            " if they do not belong together, give that"
            " column the role ignore."
        )
        if position and headers[position - 1] == day:
            raise DataError(remedy)
        warn(f"The column {remedy}")


def _days_and_clocks(rows: TableRows) -> tuple[dict[str, Wall], dict[str, Wall]]:
    days, clocks = {}, {}
    for group, roles in _GROUPS.items():
        dated, timed = list[pd.Series](), list[pd.Series]()
        for role in roles:
            for column in rows.all(role):
                is_clock = role == "hour" or (role != "date" and is_time_of_day(column))
                (timed if is_clock else dated).append(column)
        if dated:
            days[group] = _parse_best_dates(dated, rows)
        elif group == "plain" and "year" in rows.roles and not {"valid"} & set(days):
            days[group] = _from_parts(rows)
        if timed:
            clocks[group] = _with_minutes(
                parse_times_of_day(_sort_by_certainty(timed, rows)[0]), rows
            )
    return days, clocks


def _sort_by_certainty(columns: list[pd.Series], rows: TableRows) -> list[pd.Series]:
    """Put the user's choice first, and then a column that states its zone.

    Of `time` and `time_utc`, the second leaves no doubt.
    """
    mapped = read_column_mapping(rows.reading)

    def rank(column: pd.Series) -> tuple[bool, bool]:
        zone = parse_header(column.name).zone.upper()
        return not mapped_role(column.name, mapped), zone not in ("UTC", "GMT", "Z", "UT")

    return sorted(columns, key=rank)


def _parse_best_dates(columns: list[pd.Series], rows: TableRows) -> Wall:
    first, *others = _sort_by_certainty(columns, rows)
    best = parse_dates(first, rows.reading)
    if others and not best.has_clock and (other := parse_dates(others[0], rows.reading)).has_clock:
        if (other.seconds < 2 * DAY).all():  # a spreadsheet's time of day, on its day zero
            return _add_clock(best, replace(other, seconds=other.seconds % DAY), rows)
        return other
    return best


def _from_parts(rows: TableRows) -> Wall:
    year = read_texts(rows.get("year"))
    year = year.map(lambda text: f"{20 - (text >= '69')}{text}" if len(text) == 2 else text)
    if {"month", "day"} <= set(rows.roles):
        month, day = (read_texts(rows.get(role)).str.zfill(2) for role in ("month", "day"))
        parsed = parse_dates(
            (year + "-" + month + "-" + day).rename(rows.get("year").name), rows.reading
        )
        return replace(parsed, column=parsed.column.rename(rows.get("day").name))
    if "day_of_year" not in rows.roles:
        raise DataError(
            f"{year.name} needs a month and a day beside it, or a day of the year. Name them with"
            " --columns NAME=month,NAME=day or NAME=day_of_year."
        )
    start, column = (
        parse_dates((year + "-01-01").rename(year.name), rows.reading),
        rows.get("day_of_year"),
    )
    count = parse_numbers(column, rows.reading)
    since = np.nan_to_num(count - 1).astype(np.int64) * DAY
    years = [(start.seconds + offset).astype("M8[s]").astype("M8[Y]") for offset in (0, since)]
    if (bad := (years[0] != years[1]) | (count % 1 != 0)).any():
        refuse(column, bad, "is not a day of its year.", FileError)
    return Wall(column, start.seconds + since, start.zones)


def _with_minutes(clock: Wall, rows: TableRows) -> Wall:
    for role, size, whole in (("minute", 60, HOUR), ("second", 1, 60)):
        if role in rows.roles and not (clock.seconds % whole).any():
            count = parse_numbers(rows.get(role), rows.reading)
            if (bad := ~((count >= 0) & (count <= 60))).any():
                refuse(rows.get(role), bad, f"is not a {role}.", FileError)
            clock = replace(clock, seconds=clock.seconds + np.rint(size * count).astype(np.int64))
    return clock


def _add_clock(day: Wall, clock: Wall, rows: TableRows) -> Wall:
    if day.has_clock:  # the other column only repeats it, or is another zone's hour
        return day
    column = clock.column if parse_header(clock.column.name).zone else day.column
    shown = (read_texts(day.column) + " " + read_texts(clock.column)).rename(column.name)
    zones = np.where(clock.zones == "", day.zones, clock.zones)
    return Wall(shown, day.seconds + clock.seconds, zones, clock.span)


def _with_spare_clock(times: dict[str, Wall], clock: Wall, rows: TableRows) -> None:
    """Find a use for a time of day whose own group has no date."""
    name = clock.column.name
    if not times:
        problem = "is not a time: it has no date. Name the dates with --columns NAME=date."
        refuse(clock.column, np.ones(len(rows), bool), problem)
    if any(((time.seconds - clock.seconds) % DAY < HOUR).all() for time in times.values()):
        return
    open_days = [
        group for group in ("valid", "run") if group in times and not times[group].has_clock
    ]
    day = times[open_days[0]].column.name if open_days else ""
    meant = "date" in str(day).lower() or mapped_role(day, read_column_mapping(rows.reading))
    if open_days[:1] == ["valid"] or (meant and ("lead" in rows.roles or "valid" in times)):
        times[open_days[0]] = _add_clock(times[open_days[0]], clock, rows)
    elif open_days:
        warn(
            f"The column {name} is not used. If it is the run's time of day, give"
            f" {write_columns_option(rows.reading, {name: 'run'})}."
        )


def _refuse_as_either(rows: TableRows, lead: object) -> NoReturn:
    columns = [column.name for column in rows.all("date", "time", "hour")]
    if not rows.all("date", "time"):
        raise DataError(
            f"beside {lead}, the year, month and day could be the run's or the valid time's. Join"
            " them in one column, called run or valid_time."
        )
    run, valid = (
        write_columns_option(rows.reading, dict.fromkeys(columns, role))
        for role in ("run", "valid_time")
    )
    raise DataError(
        f"beside {lead}, the time could be the run or the valid time. Say which with {run} or"
        f" {valid}."
    )
