"""The fractions skill score of Roberts and Lean (2008)."""

from dataclasses import replace

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_points
from aftercast.cubes.events import compute_probabilities
from aftercast.labels.forms import Form
from aftercast.mixins.neighbourhoods import NeighbourhoodOptions
from aftercast_plugins.scores.events import EventScore
from aftercast_plugins.scores.measurement import Column, Measurement, Totals

_DIFFERENCE, _WORST, _HAPPENED = range(3)


class FractionsSkillScore(NeighbourhoodOptions, EventScore):
    """How well the share of an event around each grid point was forecast, from 0 (not at all) to 1.

    A shower that is a little out of place still earns credit. From the level printed as `useful`
    on, the forecast has skill at this radius.
    """

    _name = "fractions_skill_score"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        events = self._events(field)
        chances = compute_probabilities(field, events)
        happened = compute_probabilities(replace(field, values=observed, form=Form()), events)
        # Each is missing wherever the other is.
        pair = chances + 0 * happened, happened + 0 * chances
        statistics = map_points(_statistics, *(self._smoothed(field, v) for v in pair), pair[1])
        columns = [Column(self._name), Column("useful")]
        return Measurement(statistics, columns, _finish, rows=events.coords(field.quantity))


def _statistics(forecast: Array, observed: Array, happened: Array) -> Array:
    each = [(forecast - observed) ** 2, forecast**2 + observed**2, happened]
    return np.stack(each, axis=3).reshape(*forecast.shape[:2], -1, forecast.shape[-1])


def _finish(totals: Totals) -> list[Array]:
    return [1 - totals.mean(_DIFFERENCE) / totals.mean(_WORST), 0.5 + totals.mean(_HAPPENED) / 2]
