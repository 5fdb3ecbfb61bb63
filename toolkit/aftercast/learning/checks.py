"""Warnings of likely slips: a leaked predictor, a wrong bound, a step left out, no gain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, as_cases
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import add_up_for, ignore_warnings, warn
from aftercast.cubes.field import Field
from aftercast.cubes.observations import Observations
from aftercast.errors import AftercastWarning, DataError, NoGainWarning, StageWarning
from aftercast.labels.attributes import CALIBRATED
from aftercast.labels.flags import Flag
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.learning.inputs import aligned_predictors, forecast_field, target_of
from aftercast.learning.missing_inputs import is_uncalibrated

# The first points lie together in a lazy archive, and are enough to show a slip.
_POINTS_CHECKED = 50
_FEWEST_CASES_TO_CORRELATE = 30
_CORRELATION_OF_A_LEAK = 0.99999
# Meters and gauges overshoot a little, now and then.
_TOLERATED_SHARE_BEYOND_BOUNDS = 0.02


def check_training_inputs(
    history: Cube, observations: Cube, predictors: Sequence[Cube], bounds: tuple[float, float]
) -> None:
    """Warn of a predictor that is the observations, and of bounds that they do not keep to."""
    if not (predictors or np.isfinite(bounds).any()):
        return
    try:
        # The method will read the inputs again, and say whatever else is wrong with them.
        with ignore_warnings(AftercastWarning):
            forecast, further_cubes = forecast_field(history, predictors)
            target = target_of(forecast, observations)
            observed = _take_first_points(Observations(observations, target).at(target.timing))
            single_valued = {
                name: _take_first_points(field.values)
                for name, field in aligned_predictors(further_cubes, (), forecast).items()
                if field.form.size == 1
            }
    except DataError:
        return
    _warn_if_beyond_bounds(observed[~np.isnan(observed)], bounds, target.quantity)
    for name, values in single_valued.items():
        _warn_if_predictor_leaks(name, values, observed)


def checked_against_input(result: Field, given: Field, observed: AnyArray) -> Field:
    """Return `result`, set to warn when it is computed if its CRPS is worse than its input's."""
    if given.form.kind == "probabilities":  # they say too little of the tails to be judged so
        return result
    flags = np.zeros((1, 1, result.points.size), int) if result.flags is None else result.flags
    score_block = partial(_score_block, result.form, given.form, given.quantity)
    values = map_points(score_block, result.values, given.values, observed, flags)
    return replace(result, values=values)


def read_calibration(field: Field) -> str:
    """Return the name of the method that calibrated a forecast, or nothing if it is raw."""
    return str(field.attributes.get(CALIBRATED, ""))


def warn_of_other_stage(field: Field, trained_on: str, what: str) -> None:
    """Warn if a model was trained on calibrated forecasts and is given raw ones, or the reverse.

    It is no error, because tables and other programs drop the mark of calibration.
    """
    if field.form.kind == "distribution" or read_calibration(field) == trained_on:
        return
    forecast_stage, training_stage = (
        f"calibrated by {method}" if method else "not marked as calibrated"
        for method in (read_calibration(field), trained_on)
    )
    warn(
        f"The forecast is {forecast_stage}, but {what} were trained on forecasts that were"
        f" {training_stage}. Is a step left out, or run twice?",
        StageWarning,
    )


def warn_if_raw(field: Field) -> None:
    """Warn if a step that reorders a calibrated forecast is given raw members."""
    if field.form.kind == "members" and not read_calibration(field) and not is_uncalibrated(field):
        warn(
            "The input is members that are not marked as calibrated. Is `apply` left out, or "
            "are the input and --raw swapped?",
            StageWarning,
        )


def _take_first_points(values: AnyArray) -> Array:
    return np.asarray(values[..., :_POINTS_CHECKED], float).ravel()


def _warn_if_beyond_bounds(
    observed: Array, bounds: tuple[float, float], quantity: Quantity
) -> None:
    beyond_count = np.count_nonzero((observed < bounds[0]) | (observed > bounds[1]))
    if beyond_count > _TOLERATED_SHARE_BEYOND_BOUNDS * observed.size:
        warn(
            f"The observations go from {observed.min():g} to {observed.max():g} {quantity.units},"
            " and many lie beyond the bounds, where no forecast will. Check the bounds."
        )


def _warn_if_predictor_leaks(name: str, values: Array, observed: Array) -> None:
    # A correlation finds the observations in whatever units they are given.
    pairs = np.stack([values, observed])[:, ~np.isnan(values + observed)]
    both_vary = pairs.shape[1] >= _FEWEST_CASES_TO_CORRELATE and np.ptp(pairs, axis=1).all()
    if both_vary and abs(np.corrcoef(pairs)[0, 1]) > _CORRELATION_OF_A_LEAK:
        warn(f"The predictor {name} is the observations, which give the answer away. Drop it.")


def _score_block(
    form: Form,
    input_form: Form,
    quantity: Quantity,
    values: Array,
    input_values: Array,
    observed: Array,
    flags: Array,
) -> Array:
    """Add a block's CRPS, after and before calibration, to the totals. Return it unchanged."""
    truth = as_cases(np.where(flags[:, :, None] & Flag.UNCALIBRATED, np.nan, observed))[0]
    after = form.predictive(values, quantity).crps(truth)
    before = input_form.predictive(input_values, quantity).crps(truth)
    has_both = ~np.isnan(after + before)
    add_up_for(_judge_scores, after[has_both].sum(), before[has_both].sum(), has_both.sum())
    return values


def _judge_scores(after: float, before: float, count: float) -> NoGainWarning | None:
    if not after > before * (1 + 1e-4):
        return None
    return NoGainWarning(
        f"The result is worse than its input: its CRPS is {after / count:.4g}, against"
        f" {before / count:.4g}. Train on more cases, pool the places, or try another distribution."
    )
