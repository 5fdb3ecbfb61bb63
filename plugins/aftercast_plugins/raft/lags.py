"""Which earlier error each lead time can be predicted from."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, find
from aftercast.times import DAY, HOUR

LONGEST_LAG = 23 * HOUR


def candidate_lags(leads: Array, latency: int) -> Array:
    """Every lag that some lead has an error at. An update precedes the lead, so lag > latency."""
    offsets = np.concatenate([leads, leads[leads <= DAY] - DAY])
    lags = np.unique(leads[:, None] - offsets)
    return np.asarray(lags[(lags > latency) & (lags <= LONGEST_LAG)])


def sources(targets: Array, lags: Array, leads: Array) -> Array:
    """(target, lag): the column of the error, or -1.

    Columns count the run's own `leads`, and then those of the run 24 hours earlier, which
    supplies the offsets up to zero that the run lacks.
    """
    offsets = targets[:, None] - lags
    own, previous = find(offsets, leads), find(offsets + DAY, leads)
    return np.where(
        own >= 0, own, np.where((offsets <= 0) & (previous >= 0), previous + leads.size, -1)
    )


@dataclass(frozen=True)
class Steps:
    """For each lead, the lags that it has, linked in rising order. `end` closes each list."""

    following: Array  # (lead, lag + 1): the first lag that exists at or after this one

    @classmethod
    def of(cls, exists: Array) -> "Steps":
        end = exists.shape[1]
        own = np.where(exists, np.arange(end), end)
        first = np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
        return cls(np.pad(first, [(0, 0), (0, 2)], constant_values=end))

    @property
    def end(self) -> int:
        return int(self.following.shape[1] - 2)

    def recent(self, count: int) -> Array:
        """(lead, lag, count): each lag and the next ones after it, or `end`."""
        lead = np.arange(len(self.following))[:, None]
        chain = [self.following[:, : self.end]]
        for _ in range(count - 1):
            chain.append(self.following[lead, chain[-1] + 1])
        return np.stack(chain, axis=-1)


def recent_columns(columns: Array, exists: Array, count: int) -> Array:
    """(lead, lag, count): the error columns of a lag and of the `count - 1` lags after it."""
    padded = np.pad(columns, [(0, 0), (0, 1)], constant_values=-1)
    picked = padded[np.arange(len(columns))[:, None, None], Steps.of(exists).recent(count)]
    return np.where(exists[..., None], picked, -1)
