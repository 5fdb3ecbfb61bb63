"""Decide which cases a fit may see. A method is handed nothing else, so it cannot look ahead."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.errors import DataError, OptionError
from aftercast.labels.attributes import SEASON
from aftercast.learning.lookup import RunsMethod
from aftercast.learning.method import Method
from aftercast.times import DAY, YEAR, Duration, seconds, show_span, show_time


@dataclass(frozen=True)
class Archive:
    """An archive holds all the forecasts and observations, and shows a method a part of them."""

    method: Method
    forecasts: Field
    observed: Field

    @classmethod
    def read(cls, method: Method, cube: Cube) -> "Archive":
        forecasts = Field.unscreened(cube).require_runs()
        return cls(method, forecasts, Field.unscreened(method.observations))

    def select_runs(self, is_kept: Array) -> Cube:
        return self.forecasts.take_times(np.flatnonzero(is_kept)).to_cube()

    def train(self, is_training_run: Array, is_known: Array) -> Cube:
        """Train on these runs, and on the observations whose (run, lead) is known."""
        if not is_known.any():
            raise DataError(
                "There is no observation to train on: they cover"
                f" {show_span(self.observed.timing.valid)}."
            )
        rows = np.flatnonzero(is_known.any(axis=1))
        observed = self.observed.take_times(rows)
        if not is_known[rows].all():
            values = np.where(is_known[rows, :, None, None], observed.values, np.nan)
            observed = replace(observed, values=values)
        method = copy.copy(self.method)
        method.observations = observed.to_cube()
        return method.process(self.select_runs(is_training_run))


class WindowOptions(RunsMethod):
    """
    Args:
        window: Train only on the runs of this long before.
        season: Train only on the runs within this of the same time of year, in all earlier years.
    """

    window: Duration | None = None
    season: Duration | None = None

    def check_options(self) -> None:
        super().check_options()
        if self.window is not None and self.season is not None:
            raise OptionError("Give --window or --season, not both.")
        for flag, length in (("--window", self.window), ("--season", self.season)):
            if length is not None and seconds(length) < DAY:
                raise OptionError(f"{flag}: a cycle hour has one run a day, so give at least 1d.")

    def _train_at(self, time: int, archive: Archive, with_later_observations: bool = False) -> Cube:
        """Train on the runs before `time`, and by default on the observations made until then."""
        is_training_run = self._select_runs_before(archive.forecasts.timing.runs, time)
        is_known = (archive.observed.timing.valid <= time) | with_later_observations
        model = archive.train(is_training_run, is_known)
        if self.season:
            model.attributes[SEASON] = np.array([time, seconds(self.season)], float)
        return model

    def _select_runs_before(self, runs: Array, time: int) -> Array:
        is_kept = runs < time
        if self.window:
            is_kept &= runs >= time - seconds(self.window)
        if self.season:
            is_kept &= measure_seasonal_distance(runs, time) <= seconds(self.season) + DAY // 2
        if not is_kept.any():
            raise DataError(
                f"There is no run to train on before {show_time(time)}: the archive covers"
                f" {show_span(runs)}. Check the time, --window and --season."
            )
        return is_kept


def measure_seasonal_distance(times: Array, time: float) -> Array:
    """Return how many seconds each time lies from the same time of year as `time`."""
    return np.abs((times - time + YEAR / 2) % YEAR - YEAR / 2)
