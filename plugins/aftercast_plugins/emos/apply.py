"""Stored EMOS coefficients applied to a forecast."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.arrays import Array, take
from aftercast.cubes.content import IMPROVER_COEFFICIENTS
from aftercast.labels.attributes import CONTENT
from aftercast.learning import (
    FLAG_TYPE,
    Flag,
    Form,
    Given,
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
from aftercast_plugins.emos.coefficients import Coefficients
from aftercast_plugins.emos.improver import translated
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.training import (
    distribution_block,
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
        if self.coefficients is None:
            raw, _ = forecast_field(cube, self.predictors)
            return pass_through(raw, "there are no EMOS coefficients", calibration=True)
        return apply_coefficients(self.coefficients, cube, Given(self.predictors))


def apply_coefficients(coefficients: Cube, forecast: Cube, given: Given) -> Cube:
    """Calibrate a forecast with our EMOS coefficients, or with IMPROVER's."""
    original, further_cubes = forecast_field(forecast, given.predictors)
    stored = _open_coefficients(coefficients, given.predictors)
    model, link = stored.model, stored.link
    match = model.match(original, given.nearest)
    field, point_index = match.field, model.points_for(match.field, everywhere=True)
    predictors = aligned_predictors(further_cubes, stored.site_predictors, field)
    means = predictor_means(as_trained(predictors, stored.predictor_units, model.what))

    tables = [take(table, match.leads, 1) for table in (model.array(), stored.flags())]
    pooled = take(stored.pooled(), match.leads, 1)
    if model.points.size == 1 and (point_index == 0).all():  # one fit serves every point
        local, shared = [], [*tables, pooled]
    else:
        local, shared = [take(table, point_index) for table in tables], [pooled]
    calibrate = partial(
        _calibrate_block, link, feature_maker(link, field), original.dtype, match.cycles
    )
    parameters, flags = map_points(calibrate, field.values, *means, *local, shared=shared)
    return match.deliver(parameters, Form.distribution(link.distribution), flags, "EMOS")


def _open_coefficients(cube: Cube, predictors: Sequence[Cube]) -> Coefficients:
    if cube.attributes.get(CONTENT) == IMPROVER_COEFFICIENTS:
        units = {
            name: str(predictor.units)
            for predictor in predictors
            for name in (predictor.name(), usual_name(predictor.name()))
        }
        cube = translated(cube, units)
    return Coefficients.read(cube)


def _calibrate_block(
    link: Link, make_features: "partial[Array]", dtype: np.dtype, cycles: Array, *blocks: Array
) -> tuple[Array, Array]:
    *inputs, local, flags, pooled = blocks
    coefficients, is_pooled, is_raw = with_fallbacks(link, local, pooled)
    flags = np.fmax(flags, 0).astype(FLAG_TYPE)
    is_pooled = is_pooled | (flags & Flag.POOLED_FIT > 0)
    is_raw = is_raw | (flags & Flag.UNCALIBRATED > 0)
    per_run = (table[cycles] for table in (coefficients, is_pooled, is_raw))
    return distribution_block(link, dtype, make_features(*inputs), *per_run)
