"""Stored EMOS coefficients applied to a forecast."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.arrays import Array, take
from aftercast.cubes.content import CONTENT, IMPROVER_COEFFICIENTS
from aftercast.learning import (
    FLAG_TYPE,
    Flag,
    LateCube,
    OnMissing,
    aligned_predictors,
    as_trained,
    forecast_field,
    map_points,
    pass_through,
    require_unless_forgiven,
    usual_name,
)
from aftercast.learning.models import NEAREST
from aftercast_plugins.emos.coefficients import Coefficients
from aftercast_plugins.emos.improver import translated
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.training import (
    distribution_block,
    distribution_field,
    feature_maker,
    predictor_means,
)
from aftercast_plugins.emos.windows import with_fallbacks


class ApplyEMOS(Plugin):
    """Turn a forecast into a calibrated distribution, with stored coefficients.

    Coefficients are matched by site, lead and cycle hour. A site that they lack gets the pooled
    fit, and is flagged.

    Args:
        coefficients: From `estimate-emos`, or from IMPROVER.
        predictors: The further predictors that the coefficients were trained with.
        on_missing: If the coefficients have not arrived: fail, or issue the forecast unchanged
            and marked.
    """

    coefficients: LateCube
    predictors: Sequence[Cube] = ()
    on_missing: OnMissing = "fail"

    def check_options(self) -> None:
        require_unless_forgiven(self, "coefficients")

    def process(self, cube: Cube) -> Cube:
        given, others = forecast_field(cube, self.predictors)
        if self.coefficients is None:
            return pass_through(given, "there are no EMOS coefficients", calibration=True)
        stored = self._open(self.coefficients)
        model, link = stored.model, stored.link
        field = model.prepared(given)
        cycles, leads = model.rows_for(field)
        index = model.points_for(field, everywhere=True)
        predictors = aligned_predictors(others, stored.site_predictors, field)
        means = predictor_means(as_trained(predictors, stored.predictor_units, model.what))

        tables = [take(each, leads, 1) for each in (model.array(), stored.flags())]
        calibrate = partial(_calibrated, link, feature_maker(link, field), given.dtype, cycles)
        pooled = take(stored.pooled(), leads, 1)
        if model.points.size == 1 and (index == 0).all():  # no need for a copy at every point
            local, shared = [], [*tables, pooled]
        else:
            local, shared = [take(each, index) for each in tables], [pooled]
        parameters, flags = map_points(calibrate, field.values, *means, *local, shared=shared)
        return model.delivered(distribution_field(field, link, parameters, flags), given).to_cube()

    def _open(self, cube: Cube) -> Coefficients:
        if cube.attributes.get(CONTENT) == IMPROVER_COEFFICIENTS:
            units = {
                name: str(each.units)
                for each in self.predictors
                for name in (each.name(), usual_name(each.name()))
            }
            stored, cube = cube, translated(cube, units)
            cube.attributes.update({k: v for k, v in stored.attributes.items() if k == NEAREST})
        return Coefficients.read(cube)


def _calibrated(
    link: Link, features: "partial[Array]", dtype: np.dtype, cycles: Array, *blocks: Array
) -> tuple[Array, Array]:
    *inputs, own, flags, pooled = blocks
    coefficients, is_pooled, is_raw = with_fallbacks(link, own, pooled)
    flags = np.fmax(flags, 0).astype(FLAG_TYPE)
    is_pooled = is_pooled | (flags & Flag.POOLED_FIT > 0)
    is_raw = is_raw | (flags & Flag.UNCALIBRATED > 0)
    per_run = (each[cycles] for each in (coefficients, is_pooled, is_raw))
    return distribution_block(link, dtype, features(*inputs), *per_run)
