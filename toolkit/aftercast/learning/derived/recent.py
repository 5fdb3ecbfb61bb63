"""What each run could know of the errors before it. An error counts once it has verified."""

from collections.abc import Iterator

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.timing import Timing
from aftercast.learning.derived.neighbours import around
from aftercast.times import DAY, HOUR, YEAR

BIAS = "recent bias"
# How long the newest error at a run's own lead is overdue, in days. It is no predictor itself.
OVERDUE = "overdue"
_MEMORIES = {"latest error": 0.7 * DAY, "errors of 5 days": 5 * DAY, BIAS: 25 * DAY}
_ANOMALY = "mean, less its recent level"
_FRESHEST_FADES = 12 * HOUR
# Of the shortest leads' errors, which are fresher and less noisy than a long lead's own.
_SHARED_MEMORIES = {
    "errors at this hour, of 3 days": (3 * DAY, True),
    "errors at this hour, of 15 days": (15 * DAY, True),
    "errors at all hours, of 3 days": (3 * DAY, False),
}


def recent_errors(
    errors: Array,
    means: Array,
    past: Timing,
    wanted: Timing,
    delay: int,
    neighbours: tuple[Array, Array] | None,
) -> Iterator[tuple[str, Array]]:
    """By name as (run, lead, site) for the `wanted` runs, from the errors of the `past` ones.

    Args:
        means: The forecasts whose errors these are. The past runs include the wanted ones.
        delay: How long after its time an observation is known.
        neighbours: With many sites, each one's neighbours and their shares.
    """
    if neighbours:
        errors = _without_outliers(errors)
    leads = np.abs(wanted.leads[:, None] - past.leads).argmin(axis=1)
    found = {
        name: np.zeros((*wanted.periods.shape, errors.shape[2]), np.float32)
        for name in (*_MEMORIES, "recent size", _ANOMALY)
    }
    overdue = np.full_like(found[BIAS], np.inf)
    apart = np.abs((wanted.cycles[:, None] - np.unique(past.cycles) + DAY // 2) % DAY - DAY // 2)
    for at, cycle in enumerate(np.unique(past.cycles)):
        rows, own = apart.argmin(axis=1) == at, past.cycles == cycle
        if not rows.any():
            continue
        runs, series = past.runs[own], errors[own][:, leads]
        known = ~np.isnan(series)
        due = wanted.runs[rows, None] - np.maximum(past.leads[leads] + delay, 1)
        last = np.searchsorted(runs, due, side="right") - 1
        for name, memory in _MEMORIES.items():
            sums = _Decaying(runs, last, due, memory)
            total, weight = sums(np.nan_to_num(series)), sums(known)
            common = (
                total.sum(2, keepdims=True) / (weight.sum(2, keepdims=True) + 1)
                if neighbours
                else 0
            )
            firmness = min(memory / (10 * DAY), 1)
            found[name][rows] = (total + firmness * common) / (weight + firmness)
            if name == BIAS:
                now = means[np.searchsorted(past.runs, wanted.runs[rows])][:, leads]
                level = sums(np.where(known, means[own][:, leads], 0))
                found[_ANOMALY][rows] = np.nan_to_num((now * weight - level) / (weight + 0.1))
                squares = sums(np.nan_to_num(series) ** 2) - np.nan_to_num(total**2 / weight)
                usual = squares.sum(2, keepdims=True) / weight.sum(2, keepdims=True)
                found["recent size"][rows] = (
                    np.maximum((squares + 2 * usual) / (weight + 1), 0) ** 0.25
                )
        newest = np.maximum.accumulate(np.where(known, runs[:, None, None], -(2**60)), axis=0)
        waited = due[:, :, None] - newest[last, np.arange(leads.size)]
        overdue[rows] = np.where(last[:, :, None] < 0, np.inf, waited / DAY)
    found |= _of_any_lead(errors, past, wanted, delay)
    yield OVERDUE, overdue
    yield from found.items()
    for name in ("latest error", BIAS) if neighbours else ():
        yield f"{name} of neighbours", around(found[name], *neighbours)  # type: ignore[misc]


class _Decaying:
    """Sums over the runs up to `last` (run, lead), each weighted by its age at `due`."""

    def __init__(self, runs: Array, last: Array, due: Array, memory: float) -> None:
        self._last, self._kept = last, np.exp(-np.diff(runs) / memory)
        self._faded = np.where(last < 0, 0, np.exp(-np.abs(due - runs[last]) / memory))

    def __call__(self, values: Array) -> Array:
        sums = values.astype(np.float32)
        for at, kept in enumerate(self._kept.tolist()):
            sums[at + 1] += kept * sums[at]
        return np.asarray(sums[self._last, np.arange(values.shape[1])] * self._faded[:, :, None])


def _of_any_lead(errors: Array, past: Timing, wanted: Timing, delay: int) -> dict[str, Array]:
    """From the error of the shortest lead at each time that was observed."""
    ahead = np.flatnonzero(past.leads > 0)
    # The first row stands for the time before all others, of which nothing is known.
    times = np.append(past.valid.min() - YEAR - delay, np.unique(past.valid[:, ahead]))
    by_time = np.full((times.size, errors.shape[2]), np.nan, np.float32)
    for lead in ahead[::-1]:
        rows = np.searchsorted(times, past.valid[:, lead])
        by_time[rows] = np.where(np.isnan(errors[:, lead]), by_time[rows], errors[:, lead])
    seen, by_time = ~np.isnan(by_time), np.nan_to_num(by_time)
    # At lead zero the observation of the run's own time would be the answer.
    due = np.minimum(wanted.runs[:, None] - delay, wanted.valid - 1)
    newest = np.maximum.accumulate(seen * np.arange(times.size)[:, None], axis=0)
    source = newest[np.searchsorted(times, due, side="right") - 1]
    age = wanted.valid[:, :, None] - times[source]
    freshest = by_time[source, np.arange(errors.shape[2])] * np.exp(-np.abs(age) / _FRESHEST_FADES)
    found = {"freshest error": freshest.astype(np.float32)}
    for name, (memory, by_hour) in _SHARED_MEMORIES.items() if past.leads.size > 1 else ():
        found[name] = np.zeros(freshest.shape, np.float32)
        hours, wanted_hours = (each % DAY // HOUR * by_hour for each in (times, wanted.valid))
        for hour in np.intersect1d(hours, wanted_hours):
            own, cases = hours == hour, wanted_hours == hour
            last = np.searchsorted(times[own], due[cases, None], side="right") - 1
            sums = _Decaying(times[own], last, due[cases, None], memory)
            total, weight = (sums(each[own, None])[:, 0] for each in (by_time, seen))
            found[name][cases] = total / (weight + 0.5)
    return found


def _without_outliers(errors: Array) -> Array:
    """Within three robust deviations of that field's median, so that a bad report fades quickly."""
    values = np.ma.masked_invalid(errors)
    centre = np.ma.median(values, axis=2, keepdims=True)
    reach = 3 * 1.4826 * np.ma.median(np.abs(values - centre), axis=2, keepdims=True)
    reach = np.ma.filled(reach, 0)
    centre, reach = np.ma.filled(centre, 0), np.where(reach > 0, reach, np.inf)
    return np.clip(errors, centre - reach, centre + reach)
