"""The three things that a learner may predict. All are on the scale of `rows.y`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.learning.tabular.targets import Target
from aftercast.predictive import Members

# A forecast that has no family is issued as the quantiles at these levels.
LEVELS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class LocationScale:
    """This is a location and a scale for each row, in the family that `rows.target` names."""

    location: Array
    scale: Array

    def compute_crps(self, target: Target, observed: Array) -> Array:
        return target.distribution(self.location, self.scale).crps(observed)

    def compute_quantiles(self, target: Target, levels: Array = LEVELS) -> Array:
        """Return (level, row), in the quantity's own units."""
        return target.distribution(self.location, self.scale).quantile(levels[:, None])

    def compute_centre(self) -> Array:
        return self.location

    def widen(self, factor: float) -> Self:
        return type(self)(self.location, factor * self.scale)


@dataclass(frozen=True)
class Quantiles:
    """These are quantiles of (level, row), at levels between 0 and 1. Crossed ones get sorted."""

    values: Array
    levels: Array = field(default_factory=LEVELS.copy)

    def compute_crps(self, target: Target, observed: Array) -> Array:
        return Members(target.backward(self.values)).crps(observed)

    def compute_quantiles(self, target: Target, levels: Array = LEVELS) -> Array:
        """Return (level, row), in the quantity's own units."""
        return target.backward(self._interpolate(levels))

    def compute_centre(self) -> Array:
        return np.asarray(self.values.mean(axis=0))

    def widen(self, factor: float) -> Self:
        if factor == 1:
            return self
        median = self._interpolate(np.array([0.5]))
        return type(self)(median + factor * (self.values - median), self.levels)

    def _interpolate(self, levels: Array) -> Array:
        """Follow straight lines in normal scores, which go on beyond the outermost levels."""
        if np.isin(levels, self.levels).all():
            is_all = levels.size == self.levels.size
            return self.values if is_all else self.values[np.searchsorted(self.levels, levels)]
        from scipy.special import ndtri

        known_scores, scores = ndtri(self.levels), ndtri(levels)
        upper = np.clip(np.searchsorted(known_scores, scores), 1, known_scores.size - 1)
        share = (scores - known_scores[upper - 1]) / np.diff(known_scores)[upper - 1]
        below, above = self.values[upper - 1], self.values[upper]
        return np.asarray(below + share[:, None] * (above - below))


@dataclass(frozen=True)
class SingleValues:
    """This is one value for each row. Aftercast learns a distribution around it from its errors."""

    values: Array


Distribution = LocationScale | Quantiles
Prediction = LocationScale | Quantiles | SingleValues


def tidy_prediction(prediction: Any, row_count: int, target: Target, name: str) -> Prediction:
    """Check what the learner `name` has predicted, and bring any quantiles to LEVELS, in order."""

    def check_shape(values: Any, *leading_shape: int) -> Array:
        shape = (*leading_shape, row_count)
        is_one_for_all = not leading_shape and np.ndim(values) == 0
        if np.shape(values) != shape and not is_one_for_all:
            raise DataError(
                f"The learner {name} predicted an array of shape {np.shape(values)}; expected"
                f" {shape}."
            )
        return np.broadcast_to(np.asarray(values, float), shape)

    match prediction:
        case LocationScale(location, scale):
            return LocationScale(check_shape(location), check_shape(scale))
        case SingleValues(values):
            return SingleValues(check_shape(values))
        case Quantiles(values, levels):
            levels = np.sort(levels)
            if levels.size < 2 or not (np.diff(np.r_[0, levels, 1]) > 0).all():
                raise DataError(
                    f"The learner {name} must give quantiles at two or more different levels,"
                    " all above 0 and below 1."
                )
            rising = Quantiles(_sort_levels(check_shape(values, levels.size)), levels)
            return Quantiles(target.forward(rising.compute_quantiles(target)))
    raise DataError(
        f"The learner {name} predicted {type(prediction).__name__}; expected LocationScale,"
        " Quantiles or SingleValues."
    )


def average_distributions(parts: Sequence[Distribution], target: Target) -> Distribution:
    """Average the parameters if all parts have them, and otherwise the quantiles."""
    if len(parts) == 1:
        return parts[0]
    parametric = [part for part in parts if isinstance(part, LocationScale)]
    if len(parametric) == len(parts):
        location = np.mean([part.location for part in parametric], axis=0)
        return LocationScale(location, np.mean([part.scale for part in parametric], axis=0))
    quantiles = sum(part.compute_quantiles(target) for part in parts) / len(parts)
    return Quantiles(target.forward(np.asarray(quantiles)))


def join_predictions(parts: Sequence[Prediction], order: Array) -> Prediction:
    """Join predictions of one kind end to end, and take their rows in this order."""

    def join(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., order]

    if isinstance(parts[0], LocationScale):
        return LocationScale(join("location"), join("scale"))
    return type(parts[0])(join("values"))


def _sort_levels(values: Array) -> Array:
    if (values[1:] >= values[:-1]).all():  # this is far quicker than sorting
        return values
    return np.where(np.isnan(values).any(axis=0), np.nan, np.sort(values, axis=0))
