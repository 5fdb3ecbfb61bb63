"""What the EMOS plugins share: their options, and the cases that they fit or calibrate."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.errors import DataError, OptionError, show_count
from aftercast.learning import (
    FAMILIES,
    Between,
    FamilyName,
    Flag,
    Form,
    LearningOptions,
    Observations,
    Quantity,
    aligned_predictors,
    calibrated,
    map_points,
    note,
    raise_flags,
    require_boundable,
    usual_family,
    warn,
)
from aftercast.times import DAY
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.windows import Cycle, Fitter

# More cases than this change four coefficients by about a thousandth, and cost memory.
MOST_POOLED_CASES = 500_000
USUAL_PENALTY = 3.0
_SHORTEST_FOR_SEASONS = 300 * DAY


class TrainsEMOS(LearningOptions):
    """
    Args:
        distribution: The family of the predictive distribution. By default censored-logistic for
            precipitation, truncated-normal for wind and the like, and otherwise normal.
        min_cases: With fewer pairs than this, fall back on the lead's pooled fit, else on the raw
            mean and spread, and flag the points.
        predictors: Further predictors of the location: static fields, or other forecasts, of
            which the mean is used. Beside a mean, one may be its spread.
        site_predictors: Coordinates of the forecast to use as predictors, such as altitude.
        harmonics: How many sine and cosine pairs of the season the location gets.
        penalty: For the censored families, how firmly the fit is held to the raw forecast; its
            effect fades as cases grow. By default 3. With 0 the fit is the exact minimum.
    """

    distribution: FamilyName | None = None
    site_predictors: Sequence[str] = ()
    harmonics: Annotated[int, Between(0, 6)] = 0
    penalty: Annotated[float, Between(0, 1000)] | None = None

    def check_options(self) -> None:
        super().check_options()
        if self.penalty and self.distribution and not FAMILIES[self.distribution].mass_at_zero:
            raise OptionError(f"--penalty is for the censored families, not {self.distribution}.")


class Training:
    """An archive paired with its observations, ready to fit."""

    def __init__(
        self,
        options: TrainsEMOS,
        field: Field,
        predictors: Sequence[Cube],
        cycles: list[Cycle],
        span: int,
    ) -> None:
        if options.harmonics and span < _SHORTEST_FOR_SEASONS:
            raise DataError(
                f"Seasonal harmonics need about a year of training; found"
                f" {show_count(span // DAY, 'day', 'days')}. "
                "Leave out --harmonics."
            )
        self.field, self.pool, self.site_predictors = field, options.pool, options.site_predictors
        self.predictors = aligned_predictors(predictors, options.site_predictors, field)
        family = options.distribution or usual_family(field.quantity, options.bounds)
        require_boundable(family, options.bounds)
        self.link = Link(family, tuple(self.predictors), options.harmonics)
        if options.penalty and not self.link.family.mass_at_zero:
            warn(f"--penalty is for the censored families, and has no effect on {family}.")
        penalty = USUAL_PENALTY if options.penalty is None else options.penalty
        penalty *= self.link.family.mass_at_zero
        self.fitter = Fitter(self.link, cycles, options.min_cases, penalty)
        self.observations = Observations(options.observations, field)
        self._days = span // DAY + 1
        self.observed = observed = self.observations.at(field.timing)
        features = partial(_with_observed, self.link, feature_maker(self.link, field))
        self.cases = map_points(features, observed, field.values, *predictor_means(self.predictors))

    def pooled(self, only_if_needed: bool) -> AnyArray:
        """(row, lead, coefficient, level), from a fixed sample of places if there are very many."""
        points = self.field.points
        levels, count = points.level_count, points.place_count
        most = max(MOST_POOLED_CASES // self._days, 1)
        sample = (
            np.arange(count) if count <= most else np.sort(np.argsort(points.place_keys)[:most])
        )
        cases = take(self.cases, points.at_every_level(sample))
        skip = only_if_needed and not self.pool and count <= most
        return map_points(partial(self.fitter.pooled, levels, skip), cases, whole=True)


def level_of_points(field: Field) -> Array:
    return np.arange(field.points.size) // field.points.place_count


def predictor_means(predictors: dict[str, Field]) -> list[AnyArray]:
    return [field.require(role="a predictor").mean() for field in predictors.values()]


def feature_maker(link: Link, field: Field) -> "partial[Array]":
    """A function of a block of the field's values, and one of each predictor."""
    return partial(_features, link, field.form, field.quantity, field.timing.valid)


def distribution_block(
    link: Link, dtype: np.dtype, features: Array, coefficients: Array, pooled: Array, raw: Array
) -> tuple[Array, Array]:
    """The parameters and their flags."""
    parameters, gaps, wild = link.parameters(features, coefficients)
    known = ~np.isnan(parameters[:, :, 0])
    conditions = {
        Flag.POOLED_FIT: pooled & known,
        Flag.UNCALIBRATED: raw & known,
        Flag.BEYOND_TRAINING: wild,
    }
    return parameters.astype(dtype), raise_flags(conditions | {Flag.MISSING_PREDICTOR: gaps & ~raw})


def distribution_field(field: Field, link: Link, parameters: AnyArray, flags: AnyArray) -> Field:
    return calibrated(field, parameters, Form.distribution(link.distribution), flags, "EMOS")


def _features(
    link: Link, form: Form, quantity: Quantity, valid: Array, values: Array, *predictors: Array
) -> Array:
    return link.features(form.predictive(values, quantity), valid, values, *predictors)


def _with_observed(
    link: Link, features: "partial[Array]", observed: Array, *blocks: Array
) -> Array:
    if link.family.non_negative and (negative := observed < 0).any():
        note(
            negative.sum(),
            f"observations are negative, unlike a {link.distribution} distribution, and count as 0",
            singular=f"observation is negative, unlike a {link.distribution}"
            " distribution, and counts as 0",
        )
        observed = np.maximum(observed, 0)
    return np.concatenate([features(*blocks), observed], axis=2)
