"""Match a forecast's runs and leads to the cycle hours and leads that a model was trained on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aftercast.compute.arrays import Array, find
from aftercast.errors import MismatchError
from aftercast.labels.timing import Timing, show_cycles, show_leads
from aftercast.times import DAY, HOUR, summer_time

# Our own methods pass `Given.nearest` on. Those written for release 1.1 call `rows_for` without
# it, and `apply --nearest` must still reach them.
_nearest_by_default = ContextVar("nearest by default", default=False)


@contextmanager
def set_default_nearest(nearest: bool) -> Iterator[None]:
    """Set what `find_rows` does, inside, for a method that does not say."""
    token = _nearest_by_default.set(nearest)
    try:
        yield
    finally:
        _nearest_by_default.reset(token)


@dataclass(frozen=True)
class Schedule:
    """A schedule is a model's cycles, its leads and each lead's period, all in seconds."""

    cycles: Array
    leads: Array
    periods: Array
    # The zone whose clock the runs of the training followed.
    zone: str = ""
    # IMPROVER's models also serve the runs and leads within the same hour.
    is_by_hour: bool = False

    def find_rows(self, timing: Timing, nearest: bool | None, what: str) -> tuple[Array, Array]:
        """Find the cycle of each run and the position of each lead. `what` names the model."""
        cycles, leads = self._find_exact(timing)
        if self.is_by_hour:
            cycles = find(timing.cycles // HOUR, self.cycles // HOUR)
            leads = np.where(leads < 0, find(-timing.leads // HOUR, -self.leads // HOUR), leads)
        if _nearest_by_default.get() if nearest is None else nearest:
            distances = np.abs((timing.cycles[:, None] - self.cycles + DAY // 2) % DAY - DAY // 2)
            cycles = np.where(cycles < 0, distances.argmin(axis=1), cycles)
            leads = self._find_nearest_leads(timing.leads)

        if (leads < 0).any():
            raise MismatchError(
                f"The forecast has lead times that {what} are not for: "
                f"{show_leads(timing.leads[leads < 0])}. They are for {show_leads(self.leads)}. "
                "Train on these leads, leave them out with `select`, or see `apply --nearest`."
            )
        if (cycles < 0).any():
            raise MismatchError(
                f"The forecast has runs at {show_cycles(timing.cycles[cycles < 0])}, but "
                f"{what} are for the cycle of {show_cycles(self.cycles)}. Train on this cycle,"
                " or see `apply --nearest`."
            )
        if (self.periods[leads] != timing.periods[0]).any():
            raise MismatchError(
                f"The forecast covers periods of {show_leads(timing.periods)}, but {what} "
                f"are for periods of {show_leads(self.periods)}."
            )
        return cycles, leads

    def _find_exact(self, timing: Timing) -> tuple[Array, Array]:
        # One run does not show which clock it follows, so the clock of the training comes first.
        cycles_by_clock = [
            find(replace(timing, zone=zone).cycles, self.cycles)
            for zone in (self.zone, timing.zone, "")
        ]
        cycles = min(cycles_by_clock, key=lambda rows: np.count_nonzero(rows < 0))
        leads = find(timing.leads, self.leads)
        if (leads < 0).any() and (zone := self.zone or timing.zone):
            leads = np.where(
                leads < 0, find(_read_leads_off_clock(timing, zone), self.leads), leads
            )
        return cycles, leads

    def _find_nearest_leads(self, leads: Array) -> Array:
        """Find the nearest of our leads, or the later of two, within one of our longest steps."""
        distances = np.abs(leads[:, None] - self.leads[::-1])
        reach = np.diff(self.leads).max(initial=HOUR)
        nearest = self.leads.size - 1 - distances.argmin(axis=1)
        return np.where(distances.min(axis=1) <= reach, nearest, -1)


def _read_leads_off_clock(timing: Timing, zone: str) -> Array:
    """Return the leads as a clock shows them, if it is put forward or back during a run."""
    summer_offset = np.vectorize(partial(summer_time, zone=zone))
    changes = summer_offset(timing.valid) - summer_offset(timing.runs)[:, None]
    return timing.leads + changes[np.abs(changes).argmax(axis=0), np.arange(timing.leads.size)]
