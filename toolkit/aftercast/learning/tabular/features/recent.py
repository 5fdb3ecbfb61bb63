"""What each run could know of the errors before it. An error counts once it has verified."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.timing import Timing
from aftercast.learning.tabular.features.neighbours import Neighbours
from aftercast.learning.tabular.features.roles import Feature, Role
from aftercast.times import DAY, HOUR, YEAR

_LATEST_ERROR = Feature("latest error", Role.ERROR)
_RECENT_BIAS = Feature("recent bias", Role.RECENT_BIAS)
_RECENT_SIZE = Feature("recent size", Role.ERROR_SIZE)
_ANOMALY = Feature("mean, less its recent level", Role.ANOMALY)
_FRESHEST_ERROR = Feature("freshest error", Role.ERROR)
# These are decaying means of the errors at a case's own lead. An error of this age counts 1/e.
_MEMORIES = {
    _LATEST_ERROR: 0.7 * DAY,
    Feature("errors of 5 days", Role.ERROR): 5 * DAY,
    _RECENT_BIAS: 25 * DAY,
}
# These take the shortest leads' errors, which are fresher and less noisy than a long lead's own.
# Each has its memory, and says whether only the errors at the same hour of day count.
_SHORT_LEAD_MEMORIES = {
    Feature("errors at this hour, of 3 days", Role.ERROR): (3 * DAY, True),
    Feature("errors at this hour, of 15 days", Role.ERROR): (15 * DAY, True),
    Feature("errors at all hours, of 3 days", Role.ERROR): (3 * DAY, False),
}
_MEMORY_OF_FRESHEST = 12 * HOUR


@dataclass(frozen=True)
class RecentErrors:
    """These are the features of recent errors, each as (run, lead, site)."""

    columns: dict[Feature, Array]
    # For how many days the newest error at a case's own lead is overdue.
    days_overdue: Array


def summarise_recent_errors(
    errors: Array,
    means: Array,
    past: Timing,
    wanted: Timing,
    delay: int,
    neighbours: Neighbours | None,
) -> RecentErrors:
    """Sum up, for each of the `wanted` runs, the errors that it could have known.

    Args:
        errors: Those of the past runs, as (run, lead, site).
        means: The forecasts whose errors these are.
        past: Their runs and leads. The runs include the wanted ones.
        wanted: The runs and leads to describe.
        delay: How long after its time an observation is known.
        neighbours: The sites' neighbours, if there are many sites.
    """
    if neighbours:
        errors = _clip_outliers(errors)
    shape = (*wanted.periods.shape, errors.shape[2])
    features = (*_MEMORIES, _RECENT_SIZE, _ANOMALY)
    columns = {feature: np.zeros(shape, np.float32) for feature in features}
    days_overdue = np.full(shape, np.inf, np.float32)

    leads = np.abs(wanted.leads[:, None] - past.leads).argmin(axis=1)
    cycles = np.unique(past.cycles)
    nearest_cycle = np.abs((wanted.cycles[:, None] - cycles + DAY // 2) % DAY - DAY // 2).argmin(1)
    for cycle in np.unique(nearest_cycle):
        is_wanted, is_past = nearest_cycle == cycle, past.cycles == cycles[cycle]
        history = _CycleHistory(
            past.runs[is_past],
            errors[is_past][:, leads],
            means[is_past][:, leads],
            # A run's error has verified if the run started by this time.
            wanted.runs[is_wanted, None] - np.maximum(past.leads[leads] + delay, 1),
        )
        for feature, memory in _MEMORIES.items():
            columns[feature][is_wanted] = history.average_errors(memory, bool(neighbours))
        present_means = means[np.searchsorted(past.runs, wanted.runs[is_wanted])][:, leads]
        columns[_ANOMALY][is_wanted] = history.measure_anomaly(present_means)
        columns[_RECENT_SIZE][is_wanted] = history.measure_error_size()
        days_overdue[is_wanted] = history.count_days_overdue()

    columns |= _summarise_shortest_leads(errors, past, wanted, delay)
    if neighbours:
        for feature in (_LATEST_ERROR, _RECENT_BIAS):
            of_neighbours = Feature(f"{feature.name} of neighbours", Role.ERROR)
            columns[of_neighbours] = neighbours.average(columns[feature])
    return RecentErrors(columns, days_overdue)


class _DecayingSum:
    """This sums values over the runs up to each `deadline`, weighting each by its age then."""

    def __init__(self, runs: Array, deadlines: Array, memory: float) -> None:
        self._last_runs = np.searchsorted(runs, deadlines, side="right") - 1
        self._decay_per_step = np.exp(-np.diff(runs) / memory)
        decay_since_last = np.exp(-np.abs(deadlines - runs[self._last_runs]) / memory)
        self._decay_since_last = np.where(self._last_runs < 0, 0, decay_since_last)

    def __call__(self, values: Array) -> Array:
        sums = values.astype(np.float32)
        for run, decay in enumerate(self._decay_per_step.tolist()):
            sums[run + 1] += decay * sums[run]
        at_last_runs = sums[self._last_runs, np.arange(values.shape[1])]
        return np.asarray(at_last_runs * self._decay_since_last[:, :, None])


class _CycleHistory:
    """These are one cycle's past errors and means by (run, lead, site), up to deadlines."""

    def __init__(self, runs: Array, errors: Array, means: Array, deadlines: Array) -> None:
        self._runs, self._deadlines = runs, deadlines
        self._is_known = ~np.isnan(errors)
        self._errors, self._means = np.nan_to_num(errors), np.where(self._is_known, means, 0)
        self._long_sum = _DecayingSum(runs, deadlines, _MEMORIES[_RECENT_BIAS])
        self._long_weight = self._long_sum(self._is_known)

    def average_errors(self, memory: float, has_many_sites: bool) -> Array:
        """Return the decaying mean error, drawn towards that of all sites, or else towards zero."""
        add_up = _DecayingSum(self._runs, self._deadlines, memory)
        total, weight = add_up(self._errors), add_up(self._is_known)
        prior_weight = min(memory / (10 * DAY), 1)
        if has_many_sites:
            common = total.sum(2, keepdims=True) / (weight.sum(2, keepdims=True) + 1)
            total = total + prior_weight * common
        return np.asarray(total / (weight + prior_weight))

    def measure_anomaly(self, present_means: Array) -> Array:
        departure = present_means * self._long_weight - self._long_sum(self._means)
        return np.asarray(np.nan_to_num(departure / (self._long_weight + 0.1)))

    def measure_error_size(self) -> Array:
        """Return the square root of the errors' deviation, drawn towards that of all sites."""
        weight, total = self._long_weight, self._long_sum(self._errors)
        squares = self._long_sum(self._errors**2) - np.nan_to_num(total**2 / weight)
        usual_variance = squares.sum(2, keepdims=True) / weight.sum(2, keepdims=True)
        return np.asarray(np.maximum((squares + 2 * usual_variance) / (weight + 1), 0) ** 0.25)

    def count_days_overdue(self) -> Array:
        long_ago = -(2**60)
        known_runs = np.where(self._is_known, self._runs[:, None, None], long_ago)
        newest_known = np.maximum.accumulate(known_runs, axis=0)
        last_runs = np.searchsorted(self._runs, self._deadlines, side="right") - 1
        waited = (
            self._deadlines[:, :, None] - newest_known[last_runs, np.arange(last_runs.shape[1])]
        )
        return np.where(last_runs[:, :, None] < 0, np.inf, waited / DAY)


def _summarise_shortest_leads(
    errors: Array, past: Timing, wanted: Timing, delay: int
) -> dict[Feature, Array]:
    """Sum up the error that the shortest lead had at each time that was observed."""
    positive_leads = np.flatnonzero(past.leads > 0)
    # The first time stands for all those before the archive, of which nothing is known.
    times = np.append(past.valid.min() - YEAR - delay, np.unique(past.valid[:, positive_leads]))
    by_time = np.full((times.size, errors.shape[2]), np.nan, np.float32)
    for lead in positive_leads[::-1]:
        rows = np.searchsorted(times, past.valid[:, lead])
        by_time[rows] = np.where(np.isnan(errors[:, lead]), by_time[rows], errors[:, lead])
    is_known, by_time = ~np.isnan(by_time), np.nan_to_num(by_time)

    # At lead zero, the observation of the run's own time would be the answer.
    deadlines = np.minimum(wanted.runs[:, None] - delay, wanted.valid - 1)
    newest_known = np.maximum.accumulate(np.where(is_known, np.arange(times.size)[:, None], 0))
    freshest = newest_known[np.searchsorted(times, deadlines, side="right") - 1]
    fading = np.exp(-np.abs(wanted.valid[:, :, None] - times[freshest]) / _MEMORY_OF_FRESHEST)
    freshest_error = by_time[freshest, np.arange(errors.shape[2])] * fading
    columns = {_FRESHEST_ERROR: freshest_error.astype(np.float32)}
    if past.leads.size == 1:  # the others would repeat the features of the case's own lead
        return columns

    for feature, (memory, is_by_hour) in _SHORT_LEAD_MEMORIES.items():
        columns[feature] = np.zeros(freshest_error.shape, np.float32)
        group_length = HOUR if is_by_hour else DAY
        groups, wanted_groups = times % DAY // group_length, wanted.valid % DAY // group_length
        for group in np.intersect1d(groups, wanted_groups):
            is_past, is_wanted = groups == group, wanted_groups == group
            add_up = _DecayingSum(times[is_past], deadlines[is_wanted, None], memory)
            total, weight = add_up(by_time[is_past, None]), add_up(is_known[is_past, None])
            columns[feature][is_wanted] = (total / (weight + 0.5))[:, 0]
    return columns


def _clip_outliers(errors: Array) -> Array:
    """Keep errors within three robust deviations of their field's median, to tame a bad report."""
    known_errors = np.ma.masked_invalid(errors)
    median = np.ma.median(known_errors, axis=2, keepdims=True)
    reach = 3 * 1.4826 * np.ma.median(np.abs(known_errors - median), axis=2, keepdims=True)
    centre, limit = np.ma.filled(median, 0), np.ma.filled(reach, 0)
    limit = np.where(limit > 0, limit, np.inf)
    return np.clip(errors, centre - limit, centre + limit)
