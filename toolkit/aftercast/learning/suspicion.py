"""Training inputs that are likely a slip: a predictor that is the answer, a bound that is none."""

import warnings
from collections.abc import Sequence

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.observations import Observations
from aftercast.errors import AftercastWarning, DataError
from aftercast.learning.inputs import forecast_field, target_of
from aftercast.learning.predictors import aligned_predictors

# The first points lie together in a lazy archive, and are enough to tell.
_POINTS = 50
_FEWEST_CASES, _BEYOND_ANY_FORECAST = 30, 0.99999
# Meters and gauges overshoot a little, now and then.
_TOLERATED_SHARE = 0.02


def warn_of_slips(
    history: Cube, observations: Cube, predictors: Sequence[Cube], bounds: tuple[float, float]
) -> None:
    if not (predictors or np.isfinite(bounds).any()):
        return
    try:
        # The method reads them again, and says what is wrong with them.
        with warnings.catch_warnings(action="ignore", category=AftercastWarning):
            field, others = forecast_field(history, predictors)
            target = target_of(field, observations)
            observed = _sample(Observations(observations, target).at(target.timing))
            aligned = aligned_predictors(others, (), field)
            singles = {k: _sample(v.values) for k, v in aligned.items() if v.form.size == 1}
    except DataError:
        return
    known = observed[~np.isnan(observed)]
    if np.count_nonzero((known < bounds[0]) | (known > bounds[1])) > _TOLERATED_SHARE * known.size:
        warn(
            f"The observations go from {known.min():g} to {known.max():g} {target.quantity.units},"
            " and many lie beyond the bounds, where no forecast will. Check the bounds."
        )
    for name, values in singles.items():
        if _are_one(values, observed):
            warn(f"The predictor {name} is the observations, which give the answer away. Drop it.")


def _sample(values: Array) -> Array:
    return np.asarray(values[..., :_POINTS], float).ravel()


def _are_one(values: Array, observed: Array) -> bool:
    """In whatever units."""
    pairs = np.stack([values, observed])[:, ~np.isnan(values + observed)]
    varies = pairs.shape[1] >= _FEWEST_CASES and np.ptp(pairs, axis=1).all()
    return bool(varies and abs(np.corrcoef(pairs)[0, 1]) > _BEYOND_ANY_FORECAST)
