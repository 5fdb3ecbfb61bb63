"""The predicted error of each point, from the newest error that may be used."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast_plugins.raft.lags import Steps

# The terms of a stored regression. A joint one, on several recent errors, may follow them.
INTERCEPT, SLOPE, EXPLAINED, JOINT = range(4)


@dataclass(frozen=True)
class Plan:
    """All that follows from the labels, before any value is read."""

    lags: Array
    cycles: Array  # (run,): the model's row
    steps: Steps
    first: Array  # (run, lead): the shortest lag that may be used, or `steps.end`
    columns: Array  # (lead, lag, recent error), as `lags.sources` counts them

    @classmethod
    def of(
        cls, lags: Array, cycles: Array, exists: Array, columns: Array, least_lag: Array
    ) -> "Plan":
        """`least_lag` is (run, lead), and infinite for a lead that must not change."""
        steps = Steps.of(exists)
        first = steps.following[np.arange(len(exists)), np.searchsorted(lags, least_lag)]
        return cls(lags, cycles, steps, first, columns)


@dataclass(frozen=True)
class Adjustment:
    """Each is (run, lead, member, point)."""

    shift: Array  # NaN where there is none
    explained: Array
    late: Array  # the observation that was due is missing, and an older one served
    unserved: Array  # an adjustment was due, and nothing served


def predict_errors(plan: Plan, errors: Array, terms: Array, periods: Array) -> Adjustment:
    """From errors (run, column, member, point) and a model at the forecast's leads and points.

    `terms` is (cycle, lead, member, lag, term, point) and `periods` (cycle, lead, member, point).
    """
    lags = np.append(plan.lags, np.inf)
    reach = periods[plan.cycles]
    due = lags[plan.first][:, :, None, None] <= reach
    untrained = np.isnan(reach) & (plan.first < plan.steps.end)[:, :, None, None]
    shift = np.full(due.shape, np.nan)
    explained = np.zeros(due.shape)
    late = np.zeros(due.shape, bool)
    run, lead, member, point = np.nonzero(due)
    lag, retry = plan.first[run, lead], False
    while run.size:  # once for each missing observation in a row
        own = terms[plan.cycles[run], lead, member, lag, :, point].T
        recent = [
            np.where(column >= 0, errors[run, column, member, point], np.nan)
            for column in plan.columns[lead, lag].T
        ]
        predicted, share = own[INTERCEPT] + own[SLOPE] * recent[0], own[EXPLAINED]
        if len(recent) > 1:
            pairs = zip(own[JOINT + 1 : -1], recent, strict=True)
            joint = own[JOINT] + sum(
                np.where(slope == 0, 0, slope * error) for slope, error in pairs
            )
            share = np.where(np.isnan(joint), share, own[-1])
            predicted = np.where(np.isnan(joint), predicted, joint)
        here, waiting = (run, lead, member, point), np.isnan(predicted)
        shift[here], explained[here], late[here] = predicted, share, retry
        run, lead, member, point, lag = (each[waiting] for each in (*here, lag))
        lag, retry = plan.steps.following[lead, lag + 1], True
        within = lags[lag] <= reach[run, lead, member, point]
        run, lead, member, point, lag = (each[within] for each in (run, lead, member, point, lag))
    served = ~np.isnan(shift)
    return Adjustment(shift, explained, late & served, (due & ~served) | untrained)
