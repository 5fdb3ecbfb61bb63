"""Runs that are not quite at their cycle's time: late by minutes, or kept by a local clock."""

from dataclasses import replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.timing import Timing
from aftercast.times import DAY, HOUR, Duration, seconds, show_duration

_STEPS = (HOUR, 1800, 900, 300, 60)


def rounded_runs(runs: Array, offsets: Array | int, step: Duration | None) -> Array:
    """To the nearest step of UTC, or of the local clock if that lies nearer."""
    if not step or not (size := seconds(step)):
        return runs
    choices = [(runs + each + size // 2) // size * size - each for each in (0, offsets)]
    return min(choices, key=lambda each: np.abs(each - runs).sum())


def warn_of_jitter(runs: Array) -> None:
    runs = np.unique(runs)
    cycles = np.unique(runs % DAY).size
    for step in _STEPS if cycles > 2 else ():
        rounded = rounded_runs(runs, 0, f"{step}s")
        apart = np.unique(rounded).size == runs.size and np.abs(rounded - runs).max() <= 0.4 * step
        if apart and 2 * np.unique(rounded % DAY).size < cycles:
            warn(
                f"The runs start at {cycles} different times of day, and each counts as a cycle of"
                f" its own. If they only jitter, give --round-runs {show_duration(step)}."
            )
            return


def with_rounded_runs(field: Field, step: Duration | None) -> Field:
    """Whichever of the leads and the valid times are round stay as they are."""
    timing = field.timing
    runs = rounded_runs(timing.runs, 0, step)
    if timing.kind != "forecast" or (runs == timing.runs).all():
        return field
    leads = timing.leads
    if np.count_nonzero(timing.valid[0] % 300) < np.count_nonzero(leads % 300):
        if runs.size > 1:
            raise DataError(
                "--round-runs needs one run a file here, or a table. `convert` it to CSV."
            )
        leads = timing.valid[0] - runs[0]
    if np.unique(runs).size < runs.size:
        raise DataError("--round-runs makes two runs one. Give a shorter step.")
    return replace(field, timing=replace(timing, runs=runs, leads=leads))


def with_steady_cycles(timing: Timing) -> Timing:
    """A zone is kept only if the runs follow its clock, and are not UTC's written in local time."""
    in_utc = replace(timing, zone="")
    return in_utc if np.unique(in_utc.cycles).size < np.unique(timing.cycles).size else timing
