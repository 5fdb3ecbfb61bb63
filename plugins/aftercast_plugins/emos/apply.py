"""Stored EMOS coefficients applied to a forecast."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.arrays import Array, take
from aftercast.compute.blocks import map_points
from aftercast.cubes.content import CONTENT, IMPROVER_COEFFICIENTS
from aftercast.labels.flags import FLAG_TYPE, Flag
from aftercast.labels.quantities import usual_name
from aftercast.learning.pass_through import (
    LateCube,
    OnMissing,
    pass_through,
    require_unless_forgiven,
)
from aftercast.learning.predictors import aligned_predictors, as_trained
from aftercast_plugins.emos.coefficients import Coefficients
from aftercast_plugins.emos.improver import translated
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.training import (
    distribution_block,
    distribution_field,
    ensemble_field,
    feature_maker,
    predictor_means,
)
from aftercast_plugins.emos.windows import with_fallbacks


class ApplyEMOS(Plugin):
    """Turn members or percentiles into a calibrated distribution, with stored coefficients.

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
        given = ensemble_field(cube)
        if self.coefficients is None:
            return pass_through(given, "there are no EMOS coefficients", calibration=True)
        stored = self._open(self.coefficients)
        model, link = stored.model, stored.link
        given.quantity.conversion_from(model.quantity, model.what)
        field = given.in_units_of(model.quantity, "the forecast")
        cycles, leads = model.rows_for(field)
        index = model.points_for(field, everywhere=True)
        model.warn_of_other_stage(field)
        model.warn_of_other_size(field)
        model.warn_of_look_ahead(field.timing.runs)
        predictors = aligned_predictors(self.predictors, stored.site_predictors, field)
        means = predictor_means(as_trained(predictors, stored.predictor_units, model.what))

        tables = [take(each, leads, 1) for each in (model.array(), stored.flags())]
        calibrate = partial(_calibrated, link, feature_maker(link, field), given.dtype, cycles)
        pooled = take(stored.pooled(), leads, 1)
        if model.points.size == 1 and (index == 0).all():  # no need for a copy at every point
            local, shared = [], [*tables, pooled]
        else:
            local, shared = [take(each, index) for each in tables], [pooled]
        parameters, flags = map_points(calibrate, field.values, *means, *local, shared=shared)
        result = distribution_field(field, link, parameters, flags)
        result = result.in_units_of(given.quantity, model.what)
        return replace(result, values=result.values.astype(given.dtype, copy=False)).to_cube()

    def _open(self, cube: Cube) -> Coefficients:
        if cube.attributes.get(CONTENT) == IMPROVER_COEFFICIENTS:
            units = {
                name: str(each.units)
                for each in self.predictors
                for name in (each.name(), usual_name(each.name()))
            }
            cube = translated(cube, units)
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
