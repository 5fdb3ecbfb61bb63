"""Learners of single values: any scikit-learn regressor, and the distribution made around them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.learning.tabular.features.roles import Role
from aftercast.learning.tabular.learner import Learner, LearnerState, Rows
from aftercast.learning.tabular.predictions import LocationScale, SingleValues

# The size of a single value's error is taken to depend on that value, and on these features.
_ROLES_FOR_THE_SCALE = (Role.SPREAD, Role.ERROR_SIZE, Role.LEAD)
# A handful of coefficients needs no more rows than this.
_MOST_ROWS = 10_000
# The logarithm of the scale stays within this of the usual error's.
_WIDEST = 7.0


class Regressor(Learner):
    """Let a scikit-learn regressor learn what a straight line through the forecast's mean leaves.

    Trees cannot extrapolate, so the line carries a forecast that lies beyond the training.

    Args:
        estimator: It is copied for each fit, and so is never changed.
    """

    estimator: Any

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    def fit(self, rows: Rows) -> LearnerState:
        from sklearn.base import clone

        design = _add_intercept(rows.x[:, rows.anchors])
        line = np.linalg.lstsq(design, rows.y, rcond=None)[0]
        estimator = clone(self.estimator, safe=False)
        if hasattr(estimator, "get_params"):
            unseeded = [
                name
                for name, value in estimator.get_params().items()
                if name.endswith("random_state") and value is None
            ]
            estimator.set_params(**dict.fromkeys(unseeded, rows.seed % 2**32))
        estimator.fit(np.array(rows.x), rows.y - design @ line)
        return {"line": line, "estimator": estimator}

    def predict(self, state: LearnerState, rows: Rows) -> SingleValues:
        on_line = _add_intercept(rows.x[:, rows.anchors]) @ state["line"]
        return SingleValues(on_line + np.ravel(state["estimator"].predict(rows.x)))


@dataclass(frozen=True)
class Dressing:
    """A dressing turns single values into distributions, as EMOS does for a single forecast.

    With z the standardised value, the location is a + b z. The logarithm of the scale is linear
    in z and in the features that tell of the error's size.
    """

    # The values' mean, their deviation, the least and greatest z, and the usual error.
    scales: Array
    # The location's two coefficients and then the scale's, in units of the usual error.
    coefficients: Array

    @classmethod
    def fit(cls, held_out: SingleValues, rows: Rows, observed: Array) -> "Dressing":
        """Minimise the CRPS of values that were predicted without their rows' observations."""
        from scipy.optimize import minimize

        values, rows = held_out.values[:_MOST_ROWS], rows.at_most(_MOST_ROWS)
        mean, deviation = values.mean(), values.std() or 1.0
        z = (values - mean) / deviation
        line = np.linalg.lstsq(_add_intercept(z), rows.y, rcond=None)[0]
        usual_error = max((rows.y - line[0] - line[1] * z).std(), 1e-3 * rows.y.std()) or 1e-6
        scales = np.array([mean, deviation, z.min(), z.max(), usual_error])
        start = np.zeros(4 + len(rows.columns_with_role(*_ROLES_FOR_THE_SCALE)))
        start[:2] = line / usual_error

        def score(change: Array) -> float:
            dressed = cls(scales, start + change).apply(SingleValues(values), rows)
            return float(dressed.compute_crps(rows.target, observed[: len(rows)]).mean())

        first_score = score(np.zeros(start.size)) or 1.0
        # The penalty is worth one row. It keeps the fit finite if, say, every day was dry.
        best = minimize(
            lambda change: score(change) / first_score + change @ change / len(rows),
            np.zeros(start.size),
            method="L-BFGS-B",
            options={"eps": 1e-6},
        )
        return cls(scales, start + best.x)

    def apply(self, prediction: SingleValues, rows: Rows) -> LocationScale:
        mean, deviation, least, greatest, usual_error = self.scales
        z = (prediction.values - mean) / deviation
        location = _add_intercept(z) @ self.coefficients[:2]
        features = rows.x[:, rows.columns_with_role(*_ROLES_FOR_THE_SCALE)]
        log_scale = _add_intercept(np.clip(z, least, greatest), features) @ self.coefficients[2:]
        scale = np.exp(np.clip(log_scale, -_WIDEST, _WIDEST))
        return LocationScale(usual_error * location, usual_error * scale)


def _add_intercept(*columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns[0])), *columns])
