"""Scores of the probability that a threshold is passed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_points
from aftercast.cubes.events import compute_probabilities, convert_outcomes_to_values
from aftercast.cubes.observations import Observations
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.mixins.events import EventOptions
from aftercast.options import Between
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.calibration import Bins
from aftercast_plugins.scores.measurement import Column, Measurement, Totals, over_bins

_SQUARE, _HAPPENED, _CHANCE = range(3)
# Keeps a probability of exactly k/m in the bin for k/m, although it was stored in single precision.
_SLACK = 1e-4


class EventScore(Score, EventOptions):
    """Sorts the cases into bins of forecast probability."""

    def _observations(self, field: Field) -> Observations:
        values = convert_outcomes_to_values(self.observations, self._events(field), field.quantity)
        return Observations(values, field, training=False, samples=self._takes_samples)

    def _binned(
        self,
        field: Field,
        observed: AnyArray,
        bin_of: Callable[[Array], Array],
        columns: Sequence[Column],
        finish: Callable[[Totals], list[Array]],
    ) -> Measurement:
        events = self._events(field)
        happened = compute_probabilities(replace(field, values=observed, form=Form()), events)
        statistics = map_points(
            partial(_statistics, bin_of), compute_probabilities(field, events, np.float64), happened
        )
        return Measurement(statistics, columns, finish, rows=events.coords(field.quantity))


class BrierScore(EventScore):
    """The Brier score at each threshold, as reliability - resolution + uncertainty.

    The resolution takes in the variation within bins, so that the three always add up.

    Args:
        bins: How many probabilities, evenly from 0 to 1, the decomposition rounds to. By default
            the m + 1 that m members can give, else 11.
    """

    bins: Bins | None = None

    _name = "brier_score"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        bins = _bin_count(field, self.bins, 11)
        columns = [
            Column(name) for name in (self._name, "reliability", "resolution", "uncertainty")
        ]
        return replace(
            self._binned(field, observed, partial(_nearest, bins), columns, _decomposition),
            inner_bins=bins,
        )


class Reliability(EventScore):
    """How often the event happened, for each forecast probability: a reliability diagram.

    Args:
        bins: How many probabilities, evenly from 0 to 1, to round to. By default the m + 1 that
            m members can give, else 11.
    """

    bins: Bins | None = None

    _name = "reliability"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        bins = _bin_count(field, self.bins, 11)
        columns = [
            Column(name, binned=True)
            for name in ("observed_frequency", "mean_probability", "frequency")
        ]
        measured = self._binned(field, observed, partial(_nearest, bins), columns, _diagram)
        return replace(measured, bins=[label_coord("probability", np.linspace(0, 1, bins))])


class ROC(EventScore):
    """The ROC curve at each threshold, its area and the greatest Peirce skill score along it.

    Args:
        bins: How many probabilities, evenly from 0 to 1, to warn at. By default the m + 1 that
            m members can give, else 101.
    """

    bins: Bins | None = None

    _name = "roc"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        bins = _bin_count(field, self.bins, 101)
        columns = [
            Column(name, binned=True) for name in ("hit_rate", "false_alarm_rate", "success_ratio")
        ]
        columns += [Column("area"), Column("max_peirce_skill_score")]
        measured = self._binned(field, observed, partial(_at_least, bins), columns, _curve)
        return replace(measured, bins=[label_coord("probability", np.linspace(0, 1, bins))])


class Contingency(EventScore):
    """Hits, misses and false alarms at each threshold, with the CSI and the frequency bias.

    Args:
        probability: The event is forecast when it is at least this likely.
    """

    probability: Annotated[float, Between(0, 1)] = 0.5

    _name = "contingency"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        names = (
            "critical_success_index frequency_bias hit_rate success_ratio hits misses false_alarms"
            " correct_negatives"
        )
        columns = [Column(name) for name in names.split()]
        warned = partial(np.less_equal, self.probability - 1e-6)
        return replace(self._binned(field, observed, warned, columns, _table), inner_bins=2)


def _bin_count(field: Field, given: int | None, otherwise: int) -> int:
    return given or (field.form.size + 1 if field.form.kind in ("members", "values") else otherwise)


def _nearest(bins: int, chance: Array) -> Array:
    return np.rint(chance * (bins - 1))


def _at_least(bins: int, chance: Array) -> Array:
    return np.floor(chance * (bins - 1) + _SLACK)


def _statistics(bin_of: Callable[[Array], Array], chance: Array, happened: Array) -> Array:
    chance = chance.astype(np.float64)
    stacked = np.stack([(chance - happened) ** 2, happened, chance, bin_of(chance)], axis=3)
    return stacked.reshape(*chance.shape[:2], -1, chance.shape[-1])


def _decomposition(totals: Totals) -> list[Array]:
    gaps = (totals.sum(_CHANCE) - totals.sum(_HAPPENED)) ** 2 / totals.weight
    reliability = over_bins(np.nan_to_num(gaps)) / totals.all_weight
    score, rate = totals.mean(_SQUARE), totals.mean(_HAPPENED)
    return [score, reliability, reliability + rate * (1 - rate) - score, rate * (1 - rate)]


def _diagram(totals: Totals) -> list[Array]:
    return [
        totals.sum(_HAPPENED) / totals.weight,
        totals.sum(_CHANCE) / totals.weight,
        totals.weight,
    ]


def _curve(totals: Totals) -> list[Array]:
    events, others = totals.sum(_HAPPENED), totals.weight - totals.sum(_HAPPENED)
    hits, alarms = (np.flip(np.flip(each, 3).cumsum(axis=3), 3) for each in (events, others))
    hit_rate, alarm_rate = hits / over_bins(events), alarms / over_bins(others)
    area = over_bins(others * (hits - events / 2)) / (over_bins(events) * over_bins(others))
    return [
        hit_rate,
        alarm_rate,
        hits / (hits + alarms),
        area,
        (hit_rate - alarm_rate).max(axis=3, keepdims=True),
    ]


def _table(totals: Totals) -> list[Array]:
    misses, hits = np.split(totals.sum(_HAPPENED), 2, axis=3)
    quiet, alarms = np.split(totals.weight - totals.sum(_HAPPENED), 2, axis=3)
    ratios = [
        hits / (hits + misses + alarms),
        (hits + alarms) / (hits + misses),
        hits / (hits + misses),
        hits / (hits + alarms),
    ]
    return [
        *(np.where(np.isinf(each), np.nan, each) for each in ratios),
        hits,
        misses,
        alarms,
        quiet,
    ]
