"""Fields of the same times and points, in any forms, as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.cubes.events import compute_probabilities
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.learning.inputs import FINE_PERCENTILES, convert_field
from aftercast.predictive import even_levels, from_percentiles
from aftercast_plugins.blending.mixture import mixed_quantiles, recalibrated, weighted_mean
from aftercast_plugins.blending.sources import joined_labels

# One distribution's tail may be the middle of the blend.
_TAIL = np.array([0.001, 0.03, 0.15, 0.5])
_WITH_TAILS = Form.percentiles(np.r_[_TAIL, FINE_PERCENTILES.labels, 100 - _TAIL[::-1]])


def in_common_terms(fields: Sequence[Field]) -> tuple[list[Field], Form]:
    """All as probabilities if any is; else as percentiles, unless all are single values."""
    forms = [each.form for each in fields]
    if events := next((each for each in forms if each.kind == "probabilities"), None):
        return [v.with_values(compute_probabilities(v, events), events) for v in fields], events
    if all(each.is_sample and each.size == 1 for each in forms):
        return list(fields), Form()
    ranked = [_as_percentiles(each) for each in fields]
    form = next(each.form for each in ranked if each.form.size > 1 or each is ranked[-1])
    return ranked, FINE_PERCENTILES if form is _WITH_TAILS else form


def mixed(fields: Sequence[Field], weights: Array, shapes: Array) -> Field:
    """`weights` are (run, lead, field), and `shapes` (run, lead, 2): the beta distribution's."""
    fields, form = in_common_terms(fields)
    if form.kind == "values" and (shapes != 1).any():
        raise DataError("--beta recalibrates probabilities, but the inputs are single values.")
    first = joined_labels(fields)
    work = _Mixing([each.form for each in fields], form, first.quantity, weights, shapes)
    held = sum(each.values[..., 0].size for each in fields) * (
        3 if form.kind == "percentiles" else 1
    )
    values = map_points(work, *(each.values for each in fields), values_per_point=held)
    return replace(first, values=values, form=form, tags=())


def _as_percentiles(field: Field) -> Field:
    if field.form.is_sample:  # they need not be in order
        return field.with_values(field.values, Form.percentiles(100 * even_levels(field.form.size)))
    return field if field.form.kind == "percentiles" else convert_field(field, _WITH_TAILS)


@dataclass(frozen=True)
class _Mixing:
    forms: list[Form]
    form: Form
    quantity: Quantity
    weights: Array
    shapes: Array

    def __call__(self, *blocks: Array) -> Array:
        runs, leads, _, points = blocks[0].shape
        result = np.empty((runs, leads, self.form.size, points), blocks[0].dtype)
        for time in np.ndindex(runs, leads):
            parts, weights, shapes = (
                [v[time] for v in blocks],
                self.weights[time],
                self.shapes[time],
            )
            if self.form.kind == "percentiles":
                levels = special.betaincinv(*shapes, self.form.labels / 100)
                result[time] = mixed_quantiles(*self._pieces(parts), weights, levels)
            else:
                result[time] = recalibrated(weighted_mean(parts, weights), *shapes)
            if not weights.all():
                known = np.any([~np.isnan(each).all(axis=0) for each in parts], axis=0)
                lost = known & np.isnan(result[time]).all(axis=0)
                note(
                    lost.sum(),
                    "points have only inputs of weight 0, and are masked",
                    singular="point has only inputs of weight 0, and is masked",
                )
        return result

    def _pieces(self, parts: list[Array]) -> tuple[Array, Array]:
        """The knots and their heights. Those with fewer repeat their last."""
        knots, heights = np.empty((2, len(parts), max(map(len, parts)) + 2, parts[0].shape[1]))
        for at, (values, form) in enumerate(zip(parts, self.forms, strict=True)):
            own = from_percentiles(values, form.labels / 100, self.quantity.limits)
            for whole, part in ((knots[at], own.knots), (heights[at], own.levels)):
                whole[: len(part)], whole[len(part) :] = part, part[-1]
        return knots, heights
