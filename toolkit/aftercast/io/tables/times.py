"""Each table row's run, lead and period."""

from dataclasses import replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.time_table import tabulate
from aftercast.errors import DataError
from aftercast.io.issue_times import rounded_runs
from aftercast.io.tables.cells import distinct, refuse, texts
from aftercast.io.tables.clock import durations
from aftercast.io.tables.columns import TIME_ROLES
from aftercast.io.tables.local_times import (
    Instants,
    check_zones_agree,
    has_no_zone,
    instants,
    second_pass,
)
from aftercast.io.tables.rows import Rows
from aftercast.io.tables.time_columns import check_for_lost_clock, run_and_valid_time
from aftercast.labels.timing import OTHER_LEADS, Timing
from aftercast.times import DAY, HOUR


def times_of(rows: Rows, has_values: Array, by_valid_time: bool) -> tuple[Timing, Array, bool]:
    """The runs and leads, each row's flat cell among them, and whether UTC is only assumed."""
    few, which = rows.distinct((*TIME_ROLES, "lead", "period"))
    filled = np.full(len(few), has_values.all())
    filled[which[has_values] if not filled[0] else []] = True
    walls = run_and_valid_time(few)
    check_for_lost_clock(few, [each for each in walls if each])
    run, valid = (instants(each, few, filled) if each else None for each in walls)
    check_zones_agree([each for each in (run, valid) if each], few)
    no_zone = not rows.reading.timezone and all(has_no_zone(v, few) for v in (run, valid) if v)
    if "lead" in few.roles and run and valid:
        _warn_of_other_leads(few, valid.early - run.early + valid.wall.span)
    lead = _leads(few) if "lead" in few.roles and not (run and valid) else None
    span = valid.wall.span if valid else 0
    period = np.full(len(few), span)
    if "period" in few.roles:
        period = durations(few.get("period"), few.reading)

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


def _warn_of_other_leads(rows: Rows, leads: Array) -> None:
    try:
        stated = _leads(rows)
    except DataError:  # it is not needed, so it need not be understood
        return
    # Whole days count the days ahead, and a change of the clocks makes an hour's difference.
    if (np.abs(stated - leads) > (HOUR if (stated % DAY).any() else DAY)).any():
        warn(OTHER_LEADS)


def _leads(rows: Rows) -> Array:
    column = rows.get("lead")
    if (blank := texts(column) == "").any():
        refuse(column, blank, "is no lead time.")
    return durations(column, rows.reading)


def _settled(
    rows: Rows, which: Array, run: Instants | None, valid: Instants | None, lead: Array | None
) -> tuple[Array, Array, Array | None, Array | None]:
    """With the rows of a repeated hour told apart by their order.

    Gives each row's number anew; and for each number the one before, the run and the valid time.
    """
    count = which.max() + 1
    source = np.arange(count)
    times = [None if each is None else each.early for each in (run, valid)]
    for at, own in enumerate((run, valid)):
        if own is None or (own.early == own.late).all():
            continue
        doubtful = np.flatnonzero((own.early != own.late)[source][which])
        labels = [role for role in rows.roles if role not in (*TIME_ROLES, "lead", "flag", "units")]
        series = rows.take(doubtful).distinct(labels)[1]
        other = np.zeros(count, np.int64) if lead is None else lead
        if at == 0 and valid is not None:
            other = valid.wall.seconds
        elif times[0] is not None and at == 1:
            series = distinct(series, times[0][which[doubtful]])[0]
        first = source[which[doubtful]]
        steps = np.sign(np.diff(own.wall.seconds[source][which]))
        late = np.zeros(which.size, bool)
        late[doubtful] = second_pass(
            own.wall.seconds[first], other[first], series.tolist(), steps.sum() < 0
        )
        renumbered, kept = distinct(which, late)
        times = [None if each is None else each[which[kept]] for each in times]
        source, which = source[which[kept]], renumbered
        times[at] = np.where(late[kept], own.late[source], own.early[source])
    return which, source, times[0], times[1]
