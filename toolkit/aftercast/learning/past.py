"""Which cases a fit may see. A method is handed nothing else, and so cannot look ahead."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.errors import DataError, OptionError
from aftercast.learning.delegation import RunsMethod
from aftercast.learning.method import Method
from aftercast.times import DAY, YEAR, Duration, seconds, show_span, show_time

# On a model of one time of year: that time, and how far from it the training went, in seconds.
SEASON = "aftercast_season"


class ChoosesPast(RunsMethod):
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
        for name in ("window", "season"):
            if getattr(self, name) is not None and seconds(getattr(self, name)) < DAY:
                raise OptionError(f"--{name}: a cycle hour has one run a day, so give at least 1d.")

    def _runs_before(self, runs: Array, time: int) -> Array:
        kept = runs < time
        if self.window:
            kept &= runs >= time - seconds(self.window)
        if self.season:
            kept &= apart_in_the_year(runs, time) <= seconds(self.season) + DAY // 2
        if not kept.any():
            raise DataError(
                f"There is no run to train on before {show_time(time)}: the archive covers"
                f" {show_span(runs)}. Check the time, --window and --season."
            )
        return kept

    def _trained_at(self, time: int, archive: "Archive", hindsight: bool = False) -> Cube:
        """With `hindsight`, later observations of the earlier runs count too."""
        runs = self._runs_before(archive.forecasts.timing.runs, time)
        model = archive.trained(runs, (archive.observed.timing.valid <= time) | hindsight)
        if self.season:
            model.attributes[SEASON] = np.array([time, seconds(self.season)], float)
        return model


@dataclass(frozen=True)
class Archive:
    """Forecasts and observations, of which a method is shown a part."""

    method: Method
    forecasts: Field
    observed: Field

    @classmethod
    def of(cls, method: Method, cube: Cube) -> "Archive":
        forecasts = Field.unscreened(cube).require_runs()
        return cls(method, forecasts, Field.unscreened(method.observations))

    def runs(self, kept: Array) -> Cube:
        return self.forecasts.take_times(np.flatnonzero(kept)).to_cube()

    def trained(self, runs: Array, times: Array) -> Cube:
        """`times` says which of the observations' (run, lead) are known."""
        if not times.any():
            raise DataError(
                "There is no observation to train on: they cover"
                f" {show_span(self.observed.timing.valid)}."
            )
        rows = np.flatnonzero(times.any(axis=1))
        known = self.observed.take_times(rows)
        if not times[rows].all():
            known = replace(
                known, values=np.where(times[rows, :, None, None], known.values, np.nan)
            )
        method = copy.copy(self.method)
        method.observations = known.to_cube()
        return method.process(self.runs(runs))


def apart_in_the_year(times: Array, time: float) -> Array:
    return np.abs((times - time + YEAR / 2) % YEAR - YEAR / 2)
