"""Which runs train which fit, and the fits of whole blocks of points."""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.threads import map_slices
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.regression import fit_windows


@dataclass(frozen=True)
class Cycle:
    """The runs of one cycle hour, and the windows into them."""

    runs: Array
    rows: Array  # of the result, one for each window
    starts: Array  # (lead, window)
    stops: Array


def _by_cycle(cycles: Array) -> list[Array]:
    return [np.flatnonzero(cycles == cycle) for cycle in np.unique(cycles)]


def whole_history(cycles: Array, leads: Array) -> list[Cycle]:
    """One fit for each cycle hour."""
    ones = np.ones((leads.size, 1), np.int64)
    return [
        Cycle(own, np.array([row]), 0 * ones, own.size * ones)
        for row, own in enumerate(_by_cycle(cycles))
    ]


def rolling(runs: Array, cycle_of: Array, waits: Array, window: int) -> list[Cycle]:
    """One fit for each run, on the earlier runs of the window that had verified by then.

    `waits` is how long after its run each lead is verified.
    """
    cycles = []
    for own in _by_cycle(cycle_of):
        times = runs[own]
        stops = np.searchsorted(times, times - np.maximum(waits, 1)[:, None], side="right")
        starts = np.minimum(np.searchsorted(times, times - window), stops)
        cycles.append(Cycle(own, own, starts, stops))
    return cycles


@dataclass(frozen=True)
class Fitter:
    """From blocks of (run, lead, features + observation, point) to (row, lead, k, point)."""

    link: Link
    cycles: list[Cycle]
    min_cases: int
    penalty: float

    def local(self, block: Array) -> Array:
        return self._fit(block[..., None], self.cycles)

    def pooled(self, levels: int, only_if_needed: bool, block: Array) -> Array:
        """All places together, for each level of any further axis."""
        cycles = self.cycles
        if only_if_needed:
            short = self.counts(block).min(axis=-1) < self.min_cases
            cycles = [
                replace(each, stops=np.where(short[each.rows].T, each.stops, each.starts))
                for each in cycles
            ]
        return self._fit(block.reshape(*block.shape[:3], levels, -1), cycles)

    def counts(self, block: Array) -> Array:
        """(row, lead, point): the cases that each window is fitted to."""
        counts = self._complete(block)
        if block.shape[2] > 3 and (short := counts < self.min_cases).any():
            return np.where(short, self._complete(block[:, :, [0, -2, -1]]), counts)
        return counts

    def _complete(self, block: Array) -> Array:
        complete = np.asarray(np.isfinite(block).all(axis=2))
        counts = np.empty((self._rows, *complete.shape[1:]), np.int32)
        lead = np.arange(block.shape[1])
        for cycle in self.cycles:
            before = np.pad(
                complete[cycle.runs].cumsum(axis=0, dtype=np.int32), [(1, 0), (0, 0), (0, 0)]
            )
            counts[cycle.rows] = before[cycle.stops.T, lead] - before[cycle.starts.T, lead]
        return counts

    @property
    def _rows(self) -> int:
        return sum(cycle.rows.size for cycle in self.cycles)

    def _fit(self, block: Array, cycles: list[Cycle]) -> Array:
        """The last axis holds the places that one fit pools."""
        _, leads, width, points, pooled = block.shape
        results = np.empty((self._rows, leads, len(self.link.names), points))
        for cycle in cycles:
            series = block[cycle.runs].transpose(1, 3, 2, 0, 4).reshape(leads * points, width, -1)
            fitted = self._fit_series(series, np.repeat(np.arange(leads), points), cycle, pooled)
            fitted = fitted.reshape(leads, points, cycle.rows.size, -1)
            results[cycle.rows] = fitted.transpose(2, 0, 3, 1)
        return results

    def _fit_series(self, series: Array, lead_of: Array, cycle: Cycle, pooled: int) -> Array:
        family = self.link.family
        settings = (family.terms, family.unit_scale, self.link.has_shape, family.mass_at_zero)
        windows = (cycle.starts * pooled, cycle.stops * pooled, self.min_cases, self.penalty)

        def fit(part: slice) -> Array:
            data = (series[part, :-1], series[part, -1], lead_of[part])
            return np.asarray(fit_windows(*settings, *data, *windows))

        return map_slices(fit, len(series))


def with_fallbacks(link: Link, local: Array | None, pooled: Array) -> tuple[Array, Array, Array]:
    """Coefficients everywhere, and where they are the pooled ones or the identity."""
    own = pooled if local is None else local
    short, shorter = np.isnan(own[:, :, :1]), np.isnan(pooled[:, :, :1])
    if short.any():
        own = np.where(short, np.where(shorter, link.identity()[:, None], pooled), own)
    return own, (short & ~shorter)[:, :, 0], (short & shorter)[:, :, 0]
