"""From an ensemble's statistics and a set of coefficients to a distribution's parameters."""

import math
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, as_cases, from_cases
from aftercast.distributions import FAMILIES, Family
from aftercast.predictive import Members, Predictive, even_levels
from aftercast.times import YEAR

# A correction may be this many times the largest training error, and a slope this steep beyond it.
_LEEWAY = 3.0


@dataclass(frozen=True)
class Link:
    """The regression: location = a + b mean + ..., variance = c + d S**2.

    The censored GEV has Scheuerer's (2014) links instead: its mean also depends on the share of
    members that are zero, and its scale is c + d times the members' mean absolute difference.
    """

    distribution: str
    predictors: tuple[str, ...] = ()
    harmonics: int = 0
    # IMPROVER's coefficients go with a variance whose divisor is m - 1.
    unbiased_variance: bool = False

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.distribution]

    @property
    def has_shape(self) -> bool:
        return "shape" in self.family.parameter_names

    @property
    def slopes(self) -> list[str]:
        seasons = [
            f"{wave}_{k}" for k in range(1, self.harmonics + 1) for wave in ("sine", "cosine")
        ]
        return ["ensemble_mean", *["share_of_zeros"] * self.has_shape, *self.predictors, *seasons]

    @property
    def names(self) -> list[str]:
        """Of the coefficients, in the order that the fit gives them."""
        spread = (
            ["scale_intercept", "scale_slope", "shape"]
            if self.has_shape
            else ["variance_intercept", "variance_slope"]
        )
        slopes = [f"slope_of_{name}" for name in self.slopes]
        return [
            "intercept",
            *slopes,
            *spread,
            "largest_error",
            *(f"mean_of_{name}" for name in self.slopes),
        ]

    def features(
        self, forecasts: Predictive, valid: Array, like: Array, *predictors: Array
    ) -> Array:
        """(run, lead, feature, point): what the slopes multiply, then the ensemble's spread."""
        columns = [forecasts.mean()]
        if self.has_shape:
            columns.append(forecasts.cdf(np.zeros(1)))
        columns += [as_cases(each)[0] for each in predictors]
        for k in range(1, self.harmonics + 1):
            angle = np.repeat(2 * math.pi * k * valid.ravel() / YEAR, like.shape[-1])
            columns += [np.sin(angle), np.cos(angle)]
        spread = _mean_difference(forecasts) if self.has_shape else forecasts.spread() ** 2
        if self.unbiased_variance:
            count = Members(as_cases(like)).count()
            spread = spread * count / np.maximum(count - 1, 1)
        return from_cases(np.stack([*columns, spread]), like)

    def identity(self) -> Array:
        """The coefficients that give back the raw mean and spread."""
        # A Gumbel distribution's mean absolute difference is 2 log 2 times its scale.
        known = {
            "slope_of_ensemble_mean": 1.0,
            "variance_slope": 1.0,
            "scale_slope": 0.5 / math.log(2),
        }
        return np.array([(known | {"largest_error": np.nan}).get(name, 0.0) for name in self.names])

    def parameters(self, features: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """(run, lead, parameter, point); where a predictor was missing; where the fit ran wild.

        A missing predictor takes its training mean. A fit that runs wild gives way to the identity.
        """
        count = len(self.slopes)
        term, feature = np.moveaxis(coefficients, 2, 0), np.moveaxis(features, 2, 0)
        gaps = np.isnan(feature[1:count])
        inputs = [
            feature[0],
            *np.where(gaps, term[len(term) - count + 1 :], feature[1:count]),
            feature[-1],
        ]
        forecasts = self._distribution(term, inputs)
        parameters, wild = forecasts.parameters, self._is_wild(forecasts, term, inputs)
        if wild.any():
            raw = self._distribution(self.identity(), [each[wild] for each in inputs])
            parameters[:, wild] = raw.parameters
        known = ~np.isnan(parameters[0])
        return (
            np.moveaxis(np.where(known, parameters, np.nan), 0, 2),
            gaps.any(axis=0) & known,
            wild,
        )

    def _distribution(self, term: Array, inputs: list[Array]) -> Family:
        count = len(self.slopes)
        location = term[0] + sum(term[at + 1] * inputs[at] for at in range(count))
        spread = term[count + 1] + term[count + 2] * inputs[-1]
        if self.family.mass_at_zero:  # no spread at zero means dry, not half dry
            location = np.where((spread == 0) & (location == 0), -1e-20, location)
        scale = spread if self.has_shape else self.family.unit_scale * np.sqrt(spread)
        return self.family.from_fitted(location, scale, term[count + 3] if self.has_shape else 0.0)

    def _is_wild(self, forecasts: Family, term: Array, inputs: list[Array]) -> Array:
        """A nearly dry window can give a slope of hundreds, and then a wet forecast a flood."""
        count, mean = len(self.slopes), inputs[0]
        reach = _LEEWAY * term[-count - 1] + 1e-3 * np.abs(term[-count])
        spread = inputs[-1] if self.has_shape else np.sqrt(inputs[-1])
        leeway = reach + (_LEEWAY - 1) * np.abs(mean - term[-count])
        if self.family.non_negative:  # the mean follows the scale too, and only upwards is wild
            suspect = forecasts.location + 2 * forecasts.scale > mean + leeway + spread
            own = (each[suspect] for each in (forecasts.location, forecasts.scale, forecasts.shape))
            suspect[suspect] = self.family(*own).mean() > (mean + leeway + spread)[suspect]
            return np.asarray(suspect)
        return np.asarray(
            (np.abs(forecasts.location - mean) > leeway)
            | (forecasts.scale > reach + _LEEWAY**2 * spread)
        )


def _mean_difference(forecasts: Predictive) -> Array:
    if isinstance(forecasts, Family):
        forecasts = Members(forecasts.quantile(even_levels(99)[:, None]))
    return np.asarray(forecasts.mean_difference())  # type: ignore[attr-defined]
