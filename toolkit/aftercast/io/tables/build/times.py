"""Each table row's run, lead and period."""

from dataclasses import replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.time_table import tabulate
from aftercast.errors import DataError
from aftercast.io.issue_times import rounded_runs
from aftercast.io.tables.cells import distinct, read_texts, refuse
from aftercast.io.tables.parse.datetimes import parse_durations
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.parse.time_columns import check_for_lost_clock, run_and_valid_time
from aftercast.io.tables.parse.timezones import (
    Instants,
    check_zones_agree,
    convert_to_utc,
    find_second_pass,
    has_no_zone,
)
from aftercast.io.tables.schema.columns import TIME_ROLES
from aftercast.labels.timing import OTHER_LEADS, Timing
from aftercast.times import DAY, HOUR


def build_timing(
    rows: TableRows, has_values: Array, by_valid_time: bool
) -> tuple[Timing, Array, bool]:
    """Return the runs and leads, each row's flat cell among them, and if UTC is only assumed."""
    distinct_rows, which = rows.distinct((*TIME_ROLES, "lead", "period"))
    filled = np.full(len(distinct_rows), has_values.all())
    filled[which[has_values] if not filled[0] else []] = True
    walls = run_and_valid_time(distinct_rows)
    check_for_lost_clock(distinct_rows, [time for time in walls if time])
    run, valid = (convert_to_utc(time, distinct_rows, filled) if time else None for time in walls)
    check_zones_agree([time for time in (run, valid) if time], distinct_rows)
    no_zone = not rows.reading.timezone and all(
        has_no_zone(time, distinct_rows) for time in (run, valid) if time
    )
    if "lead" in distinct_rows.roles and run and valid:
        _warn_of_other_leads(distinct_rows, valid.early - run.early + valid.wall.span)
    lead = _leads(distinct_rows) if "lead" in distinct_rows.roles and not (run and valid) else None
    span = valid.wall.span if valid else 0
    period = np.full(len(distinct_rows), span)
    if "period" in distinct_rows.roles:
        period = parse_durations(distinct_rows.get("period"), distinct_rows.reading)

    which, source, runs, ends = _settled(rows, which, run, valid, lead)
    period, zero = period[source], np.zeros(source.size, np.int64)
    leads = None if lead is None else lead[source]
    ends = None if ends is None else ends + span
    if runs is None and ends is not None and leads is not None:
        runs, ends = ends - leads, None
    if runs is not None and (ends is not None or leads is not None):
        if by_valid_time:
            timing, cell = tabulate(runs + leads if ends is None else ends, zero, period, "valid")
            return timing, cell.astype(np.int32)[which], no_zone
        offsets = run.wall.seconds[source] - runs if run else zero
        runs = rounded_runs(runs, offsets, rows.reading.round_runs)
        leads = leads if ends is None else ends - runs
        assert leads is not None
        timing, cell = tabulate(runs, leads, period, "forecast")
        timing = replace(timing, zone=run.zone if run else valid.zone if valid else "")
    elif leads is not None:
        timing, cell = tabulate(zero, leads, period, "lead")
    else:
        known = runs if ends is None else ends
        timing, cell = tabulate(
            zero if known is None else known, zero, period, "static" if known is None else "valid"
        )
    return timing, cell.astype(np.int32)[which], no_zone


def _warn_of_other_leads(rows: TableRows, leads: Array) -> None:
    try:
        stated = _leads(rows)
    except DataError:  # it is not needed, so it need not be understood
        return
    # Whole days count the days ahead, and a change of the clocks makes an hour's difference.
    if (np.abs(stated - leads) > (HOUR if (stated % DAY).any() else DAY)).any():
        warn(OTHER_LEADS)


def _leads(rows: TableRows) -> Array:
    column = rows.get("lead")
    if (blank := read_texts(column) == "").any():
        refuse(column, blank, "is no lead time.")
    return parse_durations(column, rows.reading)


def _settled(
    rows: TableRows, which: Array, run: Instants | None, valid: Instants | None, lead: Array | None
) -> tuple[Array, Array, Array | None, Array | None]:
    """Tell the rows of a repeated hour apart by their order.

    Return each row's new number; and for each new number the old one, the run and the valid time.
    """
    count = which.max() + 1
    source = np.arange(count)
    times = [None if moments is None else moments.early for moments in (run, valid)]
    for position, time in enumerate((run, valid)):
        if time is None or (time.early == time.late).all():
            continue
        doubtful = np.flatnonzero((time.early != time.late)[source][which])
        labels = [role for role in rows.roles if role not in (*TIME_ROLES, "lead", "flag", "units")]
        series = rows.take(doubtful).distinct(labels)[1]
        other = np.zeros(count, np.int64) if lead is None else lead
        if position == 0 and valid is not None:
            other = valid.wall.seconds
        elif times[0] is not None and position == 1:
            series = distinct(series, times[0][which[doubtful]])[0]
        first = source[which[doubtful]]
        steps = np.sign(np.diff(time.wall.seconds[source][which]))
        late = np.zeros(which.size, bool)
        late[doubtful] = find_second_pass(
            time.wall.seconds[first], other[first], series.tolist(), steps.sum() < 0
        )
        renumbered, kept = distinct(which, late)
        times = [None if moments is None else moments[which[kept]] for moments in times]
        source, which = source[which[kept]], renumbered
        times[position] = np.where(late[kept], time.late[source], time.early[source])
    return which, source, times[0], times[1]
