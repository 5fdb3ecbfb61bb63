"""EMOS trained afresh for every run."""

from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.second_pass import reread_after
from aftercast.cubes.observations import read_tolerance
from aftercast.errors import OptionError
from aftercast.learning import checked_against_input, forecast_field, map_points, within_bounds
from aftercast.times import DAY, Duration, seconds
from aftercast_plugins.emos.training import (
    Training,
    TrainsEMOS,
    distribution_block,
    distribution_field,
    level_of_points,
)
from aftercast_plugins.emos.windows import Fitter, rolling, with_fallbacks


class EMOS(TrainsEMOS):
    """Calibrate every run of an archive, each with EMOS fitted to the runs before it.

    A run trains on the earlier runs of its cycle hour that started within the window and had
    verified by the time it started. The result is a distribution.

    Args:
        window: How far back the training runs go.
    """

    window: Duration = "40d"

    def check_options(self) -> None:
        super().check_options()
        if seconds(self.window) < DAY:
            raise OptionError("--window: a cycle hour has one run a day, so give at least 1d.")

    def process(self, cube: Cube) -> Cube:
        (field, predictors), window = forecast_field(cube, self.predictors), seconds(self.window)
        timing = field.timing
        waits = timing.leads + read_tolerance(self.observations)
        training = Training(
            self, field, predictors, rolling(timing.runs, timing.cycles, waits, window), window
        )
        pooled = training.pooled(only_if_needed=True)
        parameters, flags = map_points(
            partial(_calibrated, training.fitter, self.pool, field.dtype),
            reread_after(training.cases, pooled),
            level_of_points(field),
            shared=[pooled],
            values_per_point=field.timing.periods.size * (field.form.size + 1),
        )
        result = within_bounds(
            distribution_field(field, training.link, parameters, flags), self.bounds
        )
        return checked_against_input(result, field, training.observed).to_cube()


def _calibrated(
    fitter: Fitter, pool: bool, dtype: np.dtype, cases: Array, level: Array, pooled: Array
) -> tuple[Array, Array]:
    fitted = with_fallbacks(fitter.link, None if pool else fitter.local(cases), pooled[..., level])
    return distribution_block(fitter.link, dtype, cases[:, :, :-1], *fitted)
