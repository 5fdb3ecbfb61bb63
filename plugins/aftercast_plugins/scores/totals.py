"""Weighted sums of per-case statistics, by kept axis and by bin."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats3, Floats4, Ints1, Ints2
from aftercast.compute.kernels import kernel

# The last two entries of a total; the sums of the statistics come before them.
WEIGHT, COUNT = -2, -1


@kernel
def add_up(
    statistics: Floats4,
    weights: Floats3,
    run_of: Ints2,
    lead_of: Ints1,
    group_of: Ints1,
    slots: int,
    groups: int,
    rows: int,
    bins: int,
) -> Array:
    """From (run, lead, row * statistic, point) to (run', lead', row, bin, total, group).

    With `bins`, each row's last statistic is its bin. A case counts if its first statistic is
    known and its weight is positive.
    """
    runs, leads, width, points = statistics.shape
    width //= rows
    summed = width - (bins > 0)
    totals = np.zeros((slots, lead_of[-1] + 1, rows, max(bins, 1), summed + 2, groups))
    for run in range(runs):
        for lead in range(leads):
            for row in range(rows):
                own = statistics[run, lead, row * width :]
                total = totals[run_of[run, lead], lead_of[lead], row]
                for point in range(points):
                    weight = weights[run, lead, point] if weights.size else 1.0
                    if math.isnan(own[0, point]) or not weight > 0.0:
                        continue
                    slot = min(max(int(own[summed, point]), 0), bins - 1) if bins else 0
                    group = group_of[point]
                    for at in range(summed):
                        total[slot, at, group] += weight * own[at, point]
                    total[slot, summed, group] += weight
                    total[slot, summed + 1, group] += 1.0
    return totals
