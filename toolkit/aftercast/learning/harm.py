"""Notice a calibration that has made an archive worse."""

from dataclasses import replace
from functools import partial

import numpy as np

from aftercast.compute.arrays import AnyArray, Array, as_cases
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import weigh
from aftercast.cubes.field import Field
from aftercast.labels.flags import Flag
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity


def checked_against_input(result: Field, given: Field, observed: AnyArray) -> Field:
    """The same result. Once it is computed, it warns if its CRPS is above its input's."""
    if given.form.kind == "probabilities":  # which say too little of the tails to be judged so
        return result
    flags = np.zeros((1, 1, result.points.size), int) if result.flags is None else result.flags
    score = partial(_scored, result.form, given.form, given.quantity)
    return replace(result, values=map_points(score, result.values, given.values, observed, flags))


def _scored(
    form: Form,
    given_form: Form,
    quantity: Quantity,
    values: Array,
    given: Array,
    observed: Array,
    flags: Array,
) -> Array:
    truth = as_cases(np.where(flags[:, :, None] & Flag.UNCALIBRATED, np.nan, observed))[0]
    after = form.predictive(values, quantity).crps(truth)
    before = given_form.predictive(given, quantity).crps(truth)
    both = ~np.isnan(after + before)
    weigh(_verdict, after[both].sum(), before[both].sum(), both.sum())
    return values


def _verdict(after: float, before: float, count: float) -> str:
    if not after > before * (1 + 1e-4):
        return ""
    return (
        f"The result is worse than its input: its CRPS is {after / count:.4g}, against"
        f" {before / count:.4g}. Train on more cases, pool the places, or try another distribution"
    )
