"""Quantile regression forests from an archive."""

import json
import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import dask.array as da
import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, is_lazy, take
from aftercast.compute.draws import keyed, text_key
from aftercast.errors import DataError, OptionError
from aftercast.learning import (
    CYCLE,
    LEAD,
    POINT,
    Between,
    Count,
    Given,
    Method,
    Observations,
    Points,
    Variable,
    aligned_predictors,
    map_points,
    summary_of,
    target_of,
)
from aftercast_plugins.qrf.apply import ApplyQRF
from aftercast_plugins.qrf.features import INPUT, Feature, with_defaults
from aftercast_plugins.qrf.growing import Grower
from aftercast_plugins.qrf.model import BYTE, FORMAT, feature_table, input_field
from aftercast_plugins.qrf.packing import MOST_PREDICTORS, most_bytes

_CASES, _SCORE = "training_cases", "out_of_bag_crps"
_LAZY_FROM_BYTES = 2**30


class TrainQRF(Method):
    """Grow quantile regression forests, one for each place, lead and cycle hour.

    The input is an archive of forecasts in any form. It may also be any one predictor; the
    quantity and period to forecast are then those of the observations. The command prints the
    features' importance and the out-of-bag CRPS.

    Args:
        observations: What happened; for areas, from `area-observations`.
        predictors: Further fields, static or forecast, with or without members.
        site_predictors: Coordinates of the forecast to use as predictors, such as altitude.
        features: What to split on, each as [PREDICTOR:]STATISTIC[@previous|@change], with mean,
            spread, median, min, max, q10, above5, below273.15 or direction; or season, month or
            default. A field of which nothing is named gets its defaults.
        anomaly: Learn the error of the ensemble mean, so that forecasts can pass the record.
        pool: Grow one forest for all places.
        trees: How many in each forest.
        leaf_size: The fewest cases in a leaf.
        feature_share: The share of the features that each split may choose from.
        min_cases: With fewer cases there is no forest, and the forecast is left raw and flagged.
        max_cases: With more cases a forest is grown on a random sample of this many.
        seed: Of the bootstrap and the choice of features.
    """

    site_predictors: Sequence[str] = ()
    features: Sequence[str] = ()
    anomaly: bool = False
    trees: Annotated[int, Between(1, 100_000)] = 300
    leaf_size: Count = 10
    feature_share: Annotated[float, Between(0.001, 1)] = 0.33
    min_cases: Annotated[int, Between(2)] = 20
    max_cases: Annotated[int, Between(1, 2**62)] = 50_000
    seed: int = 0

    def check_options(self) -> None:
        super().check_options()
        for text in set(self.features) - {"default"}:
            Feature.parse(text)

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        field = input_field(forecast)
        has_members = field.form.kind in ("members", "percentiles") and field.form.size > 1
        levels = given.levels or (() if has_members else range(1, 100))
        plugin = ApplyQRF(model=model, predictors=given.predictors, levels=levels)
        return plugin.calibrate(forecast, given.nearest)

    def learn(self, history: Cube) -> Cube:
        field = input_field(history)
        target = target_of(field, self.observations)
        if self.anomaly and target is not field:
            raise OptionError(
                f"--anomaly needs a forecast of {target.quantity.name} as the input; found"
                f" {field.quantity.name}."
            )
        observations = Observations(self.observations, target, samples=True)
        predictors = aligned_predictors(self.predictors, self.site_predictors, field)
        features = with_defaults(
            self.features,
            {name: _kind(each) for name, each in {INPUT: field, **predictors}.items()},
        )
        if sum(each.width for each in features) > MOST_PREDICTORS:
            raise OptionError(f"A forest takes at most {MOST_PREDICTORS:,} features.")
        table = feature_table(features, field, predictors, field.timing.leads)
        responses = observations.at(target.timing)
        self._check_cases(target, observations)
        if self.anomaly:
            responses = responses - table[:, :, -1:]
        points = field.points.without_places() if self.pool else field.points
        rows, figures = self._grow(field, points, table, responses)
        if not is_lazy(figures) and np.isnan(figures).all():
            raise DataError(self._too_few_cases())

        axes, starts = (CYCLE, LEAD, POINT), 2 + np.cumsum([0, *(each.width for each in features)])
        variables = [
            Variable.named("packed_forest", rows, (CYCLE, LEAD, BYTE, POINT)),
            Variable.named(_CASES, figures[:, :, 0], axes),
            Variable.named(_SCORE, figures[:, :, 1], axes, target.quantity.units),
        ]
        for at, each in enumerate(features):
            metadata = {
                "long_name": f"importance of {each}",
                "var_name": f"importance_{at}",
                "units": "1",
            }
            variables.append(
                Variable(figures[:, :, starts[at] : starts[at + 1]].sum(axis=2), axes, metadata)
            )
        described = {name: str(each.quantity.units) for name, each in predictors.items()}
        return FORMAT.write(
            target,
            variables,
            {},
            trained_until=observations.latest(target.timing),
            points=points,
            qrf_features=json.dumps([str(each) for each in features]),
            qrf_predictors=json.dumps(described),
            qrf_site_predictors=json.dumps(list(self.site_predictors)),
            qrf_input=json.dumps(
                [field.quantity.name, str(field.quantity.units), field.form.size > 1]
            ),
            qrf_anomaly=np.int32(self.anomaly),
        )

    def tabulate(self, result: Cube) -> Cube:
        """Each feature's share of the variance that splits removed, with the out-of-bag CRPS."""
        cases, scores = (
            np.ma.masked_invalid(each)
            for each in da.compute(
                *(result.ancillary_variable(name).core_data() for name in (_CASES, _SCORE))
            )
        )
        table = summary_of(result)
        score = np.ma.filled((scores * cases).sum() / cases.sum(), np.nan)
        table.attributes["comment"] = (
            f"Out-of-bag CRPS: {score:.4g} {result.attributes['diagnostic_units']}. Forests:"
            f" {cases.count():,}. Cases: {cases.filled(0).sum():,.0f}.\n"
            + table.attributes["comment"]
        )
        return table

    def _check_cases(self, target: Field, observations: Observations) -> None:
        """From the labels alone, so that a lazy archive fails at once too."""
        timing, seen = target.timing, observations.cover(target.timing)
        runs = max(seen[timing.cycles == cycle].sum(axis=0).max() for cycle in set(timing.cycles))
        if runs * (target.points.place_count if self.pool else 1) < self.min_cases:
            raise DataError(self._too_few_cases())

    def _too_few_cases(self) -> str:
        return (
            f"No forest can be grown: no place, lead and cycle hour has {self.min_cases} cases "
            "with an observation. Give a longer archive, or see --pool and --min-cases."
        )

    def _grow(
        self, field: Field, points: Points, table: AnyArray, responses: AnyArray
    ) -> tuple[AnyArray, AnyArray]:
        timing, count = field.timing, field.points.place_count
        hours, cycles, runs = np.unique(timing.cycles, return_inverse=True, return_counts=True)
        # (pooled place, point). Places are chosen and ordered by label, not as the file has them.
        index = np.arange(points.size)[None]
        if self.pool:
            enough = 4 * math.ceil(self.max_cases / runs.max())  # even if most go unobserved
            places = np.argsort(field.points.place_keys)[:enough]
            index = places[:, None] + count * np.arange(points.size)
        table, responses = take(table, index), take(responses, index)
        width = most_bytes(
            self.trees,
            min(int(runs.max()) * len(index), self.max_cases),
            responses.shape[2],
            self.leaf_size,
        )
        keys = keyed(text_key(self.seed, "forest"), hours[:, None], timing.leads)
        if keys.size * points.size * width > _LAZY_FROM_BYTES:  # grown as it is written
            table = da.asarray(table)
        grower = Grower(
            self.trees, self.leaf_size, self.feature_share, self.min_cases, self.max_cases
        )
        grow = partial(grower.grow_block, cycles, keys, width)
        return map_points(
            grow, table, responses, points.keys, values_per_point=keys.size * width // 8
        )


def _kind(field: Field) -> str:
    if field.quantity.is_direction:
        return "direction"
    if field.form.size == 1:
        return "single"
    return "amounts" if field.quantity.is_precipitation else "ensemble"
