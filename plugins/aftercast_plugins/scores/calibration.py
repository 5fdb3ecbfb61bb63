"""Whether the observations look like draws from the forecasts."""

from functools import partial
from typing import Annotated

import numpy as np
from cf_units import Unit
from iris.coords import Coord
from scipy import special

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_cases
from aftercast.compute.draws import case_keys, uniform
from aftercast.labels.attributes import RAW_MEMBERS
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import FORECASTS
from aftercast.labels.quantities import Quantity
from aftercast.options import Between, Count
from aftercast.predictive import Members, Predictive, even_levels
from aftercast.predictive.transform import probability_transform
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.measurement import Column, Measurement, Totals, per_case

Bins = Annotated[int, Between(2, 10_001)]


class RankHistogram(Score):
    """How often the observation takes each rank among the members. Ties are broken at random.

    A case with missing members is spread over the ranks that it stands for. Other forms count
    the observation's level in equally likely bins.

    Args:
        members: For other forms, the ensemble size to imitate. By default that of the raw one.
        seed: Of the tie-breaks.
    """

    members: Count | None = None
    seed: int = 0

    _name = "rank_histogram"
    _forms = FORECASTS

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        bins = field.member_count(self.members) + 1
        return rank_measurement(_levels(field, observed, self.seed) * bins, bins)


class PIT(Score):
    """The histogram of the probability integral transform, with its mean and 12 times its variance.

    For a calibrated forecast the histogram is flat, the mean 0.5 and the scaled variance 1. The
    transform is randomised at point masses and between members.

    Args:
        bins: How many bins.
        seed: Of the randomisation.
    """

    bins: Bins = 10
    seed: int = 0

    _name = "pit"
    _forms = FORECASTS

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        level = _levels(field, observed, self.seed)
        edges = np.linspace(0, 1, self.bins + 1)
        centres = label_coord(
            "level", (edges[1:] + edges[:-1]) / 2, bounds=np.stack([edges[:-1], edges[1:]], 1)
        )
        columns = [*_HISTOGRAM, Column("mean"), Column("scaled_variance")]
        statistics = np.concatenate([level, level**2, level * self.bins], axis=2)
        return Measurement(statistics, columns, _pit, bins=[centres])


class Coverage(Score):
    """The share of observations inside a central interval, beside the share that should be.

    Args:
        interval: Its probability, in per cent. By default the range of the members or
            percentiles; for a distribution (m-1)/(m+1) of the raw ensemble's m > 1, else 90.
    """

    interval: Annotated[float, Between(0.001, 99.999)] | None = None

    _name = "coverage"
    _forms = FORECASTS

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        form = field.form
        if self.interval is None and form.kind == "percentiles":
            ends = form.labels[[0, -1]] / 100
        else:
            raw = field.attributes.get(RAW_MEMBERS, 0)
            size = form.size if form.kind == "members" else raw if raw > 1 else 19
            tail = 1 / (size + 1) if self.interval is None else (1 - self.interval / 100) / 2
            ends = np.array([tail, 1 - tail])
        columns = [Column(self._name), Column("nominal"), Column("width", field.quantity.units)]
        return Measurement(
            per_case(field, partial(_inside, ends), _with_ties(field, observed), size=3),
            columns,
            _three_means,
        )


class SpreadSkill(Score):
    """The ratio of the forecast's spread to the error of its mean: 1 when calibrated.

    The variance of m random members is scaled by (m+1)/(m-1), so that this holds for any m. That
    of quantiles, as `ecc` gives them, is scaled as those of a normal distribution would need.
    """

    _name = "spread_skill"
    _forms = FORECASTS

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        units = field.quantity.units
        columns = [Column("spread_skill_ratio"), Column("spread", units), Column("rmse", units)]
        measure = partial(_error_and_variance, _variance_factor(field))
        return Measurement(per_case(field, measure, observed, size=2), columns, _ratio)


_HISTOGRAM = (Column("frequency", binned=True), Column("share", binned=True))


def rank_measurement(position: AnyArray, bins: int) -> Measurement:
    """A histogram of positions between 0 and `bins`."""
    ranks: list[Coord] = [label_coord("rank", np.arange(1, bins + 1, dtype=np.int32))]
    return Measurement(position, _HISTOGRAM, _histogram, bins=ranks)


def _levels(field: Field, observed: AnyArray, seed: int) -> AnyArray:
    level = partial(_level, field.time_keys(seed, "rank"))
    return per_case(field, level, _with_ties(field, observed), field.points.keys)


def _with_ties(field: Field, observed: AnyArray) -> AnyArray:
    """An observation that only rounding parts from a member or percentile takes its value."""

    def tied(quantity: Quantity, values: Array, observed: Array) -> Array:
        margin = quantity.rounding(observed)
        for at in range(values.shape[2]):
            own = values[:, :, at : at + 1]
            observed = np.where(np.abs(own - observed) <= margin, own, observed)
        return observed

    if field.form.kind not in ("members", "percentiles"):
        return observed
    return map_cases(
        partial(tied, field.quantity),
        field.values,
        observed,
        values_per_point=field.values[..., 0].size,
    )


def _level(time_keys: Array, forecasts: Predictive, observed: Array, point_keys: Array) -> Array:
    return probability_transform(forecasts, observed, uniform(case_keys(time_keys, point_keys)))


def _histogram(totals: Totals) -> list[Array]:
    return [totals.weight, totals.weight / totals.all_weight]


def _pit(totals: Totals) -> list[Array]:
    return [*_histogram(totals), totals.mean(0), 12 * (totals.mean(1) - totals.mean(0) ** 2)]


def _inside(ends: Array, forecasts: Predictive, observed: Array) -> Array:
    low, high = forecasts.quantile(ends[:, None])
    nominal = ends[1] - ends[0] + 0 * low
    if isinstance(forecasts, Members):  # no interval is wider than the members that there are
        nominal = np.minimum(nominal, (forecasts.count() - 1) / (forecasts.count() + 1))
    return np.stack(
        [((low <= observed) & (observed <= high)) + 0 * (observed + low), nominal, high - low]
    )


def _three_means(totals: Totals) -> list[Array]:
    return [totals.mean(statistic) for statistic in range(3)]


def _variance_factor(field: Field) -> float | None:
    """None for random members, whose factor follows from each case's count."""
    form = field.form
    if field.sampling != "quantile" or form.size < 2:
        return None if field.sampling == "random" else 1.0
    levels = form.labels / 100 if form.kind == "percentiles" else even_levels(form.size)
    if not 0 < levels[0] < levels[-1] < 1:
        return 1.0
    normal = form.predictive(special.ndtri(levels)[None, None, :, None], Quantity("z", Unit("1")))
    return float(normal.spread()[0] ** -2)


def _error_and_variance(factor: float | None, forecasts: Predictive, observed: Array) -> Array:
    variance = forecasts.spread() ** 2 * (factor or 1)
    if factor is None and isinstance(forecasts, Members):
        variance = variance * (forecasts.count() + 1) / (forecasts.count() - 1)
    return np.stack(
        [np.where(np.isnan(variance), np.nan, (forecasts.mean() - observed) ** 2), variance]
    )


def _ratio(totals: Totals) -> list[Array]:
    error, spread = np.sqrt(totals.mean(0)), np.sqrt(totals.mean(1))
    return [spread / error, spread, error]
