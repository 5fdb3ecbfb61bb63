"""EMOS coefficients from an archive."""

from dataclasses import fields
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.learning import Flag, Given, Method, forecast_field, map_points, raise_flags
from aftercast_plugins.emos.apply import apply_coefficients
from aftercast_plugins.emos.coefficients import write_coefficients
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.rolling import EMOS
from aftercast_plugins.emos.training import Training, TrainsEMOS, level_of_points
from aftercast_plugins.emos.windows import Fitter, whole_history, with_fallbacks


class EstimateEMOS(TrainsEMOS, Method):
    """Fit minimum-CRPS EMOS coefficients for each place, lead and cycle hour.

    The input is an archive of forecasts in any form. The location is a + b times the ensemble
    mean and the variance c + d times the ensemble's, with b, c and d not negative. `apply-emos`
    uses the result.
    """

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        return apply_coefficients(model, forecast, given)

    def rolling(self, archive: Cube, window: int) -> Cube:
        options = {option.name: getattr(self, option.name) for option in fields(TrainsEMOS)}
        return EMOS(window=f"{window}s", **options).process(archive)

    def learn(self, history: Cube) -> Cube:
        field, predictors = forecast_field(history, self.predictors)
        runs, leads = field.timing.runs, field.timing.leads
        training = Training(
            self, field, predictors, whole_history(field.timing.cycles, leads), int(np.ptp(runs))
        )
        pooled = training.pooled(only_if_needed=False)
        settle = partial(_settle_coefficients, training.link, field.dtype)
        if self.pool:
            fitted = map_points(partial(settle, None), pooled)
        else:
            local, counts = map_points(partial(_fit_locally, training.fitter), training.cases)
            spread = partial(_settle_at_levels, settle)
            fitted = (*map_points(spread, local, level_of_points(field), shared=[pooled]), counts)
        return write_coefficients(training, pooled.astype(field.dtype), *fitted)


def _fit_locally(fitter: Fitter, cases: Array) -> tuple[Array, Array]:
    return fitter.local(cases), fitter.counts(cases)


def _settle_at_levels(
    settle: "partial[tuple[Array, Array]]", local: Array, level: Array, pooled: Array
) -> tuple[Array, Array]:
    return settle(local, pooled[..., level])


def _settle_coefficients(
    link: Link, dtype: np.dtype, local: Array | None, pooled: Array
) -> tuple[Array, Array]:
    coefficients, is_pooled, is_raw = with_fallbacks(link, local, pooled)
    return coefficients.astype(dtype), raise_flags(
        {Flag.POOLED_FIT: is_pooled, Flag.UNCALIBRATED: is_raw}
    )
