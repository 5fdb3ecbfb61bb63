"""What training has shown of each site: its bias, by hour of day too, and its errors' size."""

from collections.abc import Iterator

import numpy as np

from aftercast.compute.arrays import Array, take
from aftercast.times import DAY, HOUR

SITE_BIAS = "site bias"
# Up to here each site also gets an indicator. From MANY on, places and neighbours can be learnt.
FEW, MANY = 16, 30
_HOURS = 24


def site_table(errors: Array, valid: Array) -> Array:
    """(2 + hour, site): the bias, the root of the errors' size, and each hour's further bias.

    All are drawn towards those of all sites, and are departures from them.
    """
    known = ~np.isnan(errors)
    values = np.where(known, errors - np.nan_to_num(np.nanmean(errors) if known.any() else 0), 0)
    # A run's leads go together, so that the runs are what counts as evidence.
    count = known.sum(axis=(0, 1))
    prior = np.maximum(count / np.maximum(known.any(axis=1).sum(axis=0), 1), 1)
    bias = values.sum(axis=(0, 1)) / (count + prior)
    rest = np.where(known, values - bias, 0)
    usual = np.abs(rest).sum() / max(count.sum(), 1)
    rows = [
        bias,
        np.sqrt((np.abs(rest).sum(axis=(0, 1)) + 3 * prior * usual) / (count + 3 * prior)),
    ]
    hours = valid % DAY // HOUR
    for hour in range(_HOURS):
        own = hours == hour
        rows.append(rest[own].sum(axis=0) / (known[own].sum(axis=0) + 5 * prior))
    return np.array(rows, np.float32)


def site_columns(table: Array, site: Array, valid: Array) -> Iterator[tuple[str, Array]]:
    """For places with these numbers among the sites; NaN for -1."""
    own = take(table, site)
    yield SITE_BIAS, own[0]
    yield "site's error size", own[1]
    yield "site's bias at this hour", own[2 + valid % DAY // HOUR]
    for at in range(table.shape[1] if table.shape[1] <= FEW else 0):
        yield f"site {at + 1}", np.asarray(site == at, np.float32)
