"""Choosing the past dates of a Schaake shuffle."""

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints1, Keys1
from aftercast.compute.draws import mix, uniform
from aftercast.compute.kernels import inline, kernel
from aftercast.times import DAY, YEAR

# A date with less than this share of the best one's observations is a second choice.
_WELL_OBSERVED = 0.9


@inline
def _offer(best: Array, dates: Array, cost: float, date: int) -> None:
    """Keep the cheapest dates, in order."""
    at = best.size - 1
    while at and best[at - 1] > cost:
        best[at], dates[at] = best[at - 1], dates[at - 1]
        at -= 1
    best[at], dates[at] = cost, date


@kernel
def choose_dates(
    runs: Ints1,
    run_keys: Keys1,
    starts: Ints1,
    coverage: Floats1,
    horizon: int,
    season: int,
    distances: Floats2,
    members: int,
) -> Array:
    """(run, member): indices into `starts`, or -1 where there are too few.

    Args:
        starts: Rising times at which past trajectories begin, with the share observed of each.
        horizon: How long after its start a trajectory is complete.
        season: The most that a date may differ in time of year.
        distances: (run, start) within [0, 1), or NaN, to choose by; with no rows, at random.
    """
    chosen = np.full((runs.size, members), -1)
    costs, usable_costs = np.empty(members), np.empty(members)
    usable = np.empty(members, np.int64)
    for run in range(runs.size):
        count, fullest = 0, 0.0
        while count < starts.size and starts[count] + horizon <= runs[run]:
            fullest = max(fullest, coverage[count])
            count += 1
        first, flawless = chosen[run], True
        for second_choices in range(2):
            best, dates = (usable_costs, usable) if second_choices else (costs, first)
            for slot in range(members):
                best[slot], dates[slot] = np.inf, -1
            for date in range(count):
                age = runs[run] - starts[date]
                if season < YEAR and abs(age - YEAR * np.rint(age / YEAR)) > season + DAY // 2:
                    continue
                cost = (
                    distances[run, date]
                    if distances.size
                    else uniform(mix(run_keys[run], np.uint64(age)))
                )
                if second_choices:
                    cost += (
                        (coverage[date] < _WELL_OBSERVED * fullest) if coverage[date] else np.inf
                    )
                if cost < best[members - 1]:
                    _offer(best, dates, cost, date)
            for date in first:
                flawless &= date < 0 or coverage[date] >= max(_WELL_OBSERVED * fullest, 1e-300)
            if flawless:
                break
        if flawless:
            continue
        # A date keeps its member when another drops out, so variables with other gaps stay in step.
        for slot in range(members):
            kept = False
            for other in range(members):
                if usable[other] == first[slot] and first[slot] >= 0:
                    kept, usable[other] = True, -1
            first[slot] = first[slot] if kept else -1
        spare = 0
        for slot in range(members):
            while first[slot] < 0 and spare < members:
                first[slot] = usable[spare]
                spare += 1
    return chosen


def dissimilarity(current: Array, past: Array) -> Array:
    """(run, past run) within [0, 1), rising with the mean square difference of (run, feature)."""
    known, seen = (~np.isnan(each) * 1.0 for each in (current, past))
    centre = np.nansum(current, axis=0) / np.maximum(known.sum(axis=0), 1)  # against cancellation
    now, then = np.nan_to_num(current - centre), np.nan_to_num(past - centre)
    total = np.maximum(now**2 @ seen.T + known @ (then**2).T - 2 * now @ then.T, 0)
    with np.errstate(all="ignore"):
        square = total / (known @ seen.T)
    ranks = np.argsort(np.argsort(square, axis=1, kind="stable"), axis=1)
    return np.where(np.isnan(square), np.nan, ranks / len(past))
