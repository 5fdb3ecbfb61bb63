"""EMOS coefficients from an archive."""

from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.blocks import map_points
from aftercast.labels.flags import Flag, raise_flags
from aftercast_plugins.emos.coefficients import write_coefficients
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.training import Training, TrainsEMOS, ensemble_field, level_of_points
from aftercast_plugins.emos.windows import Fitter, whole_history, with_fallbacks


class EstimateEMOS(TrainsEMOS):
    """Fit minimum-CRPS EMOS coefficients for each place, lead and cycle hour.

    The input is an archive of members or percentiles. The location is a + b times the ensemble
    mean and the variance c + d times the ensemble's, with b, c and d not negative. `apply-emos`
    uses the result.
    """

    def process(self, cube: Cube) -> Cube:
        field = ensemble_field(cube)
        runs, leads = field.timing.runs, field.timing.leads
        training = Training(
            self, field, whole_history(field.timing.cycles, leads), int(np.ptp(runs))
        )
        pooled = training.pooled(only_if_needed=False)
        settle = partial(_settled, training.link, field.dtype)
        if self.pool:
            fitted = map_points(partial(settle, None), pooled)
        else:
            local, counts = map_points(partial(_local, training.fitter), training.cases)
            spread = partial(_beside_pooled, settle)
            fitted = (*map_points(spread, local, level_of_points(field), shared=[pooled]), counts)
        return write_coefficients(training, pooled.astype(field.dtype), *fitted)


def _local(fitter: Fitter, cases: Array) -> tuple[Array, Array]:
    return fitter.local(cases), fitter.counts(cases)


def _beside_pooled(
    settle: "partial[tuple[Array, Array]]", local: Array, level: Array, pooled: Array
) -> tuple[Array, Array]:
    return settle(local, pooled[..., level])


def _settled(
    link: Link, dtype: np.dtype, local: Array | None, pooled: Array
) -> tuple[Array, Array]:
    coefficients, is_pooled, is_raw = with_fallbacks(link, local, pooled)
    return coefficients.astype(dtype), raise_flags(
        {Flag.POOLED_FIT: is_pooled, Flag.UNCALIBRATED: is_raw}
    )
