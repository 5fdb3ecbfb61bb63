"""Observations laid out like a forecast: matched by site, valid time and accumulation period."""

from dataclasses import replace
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.field import Field
from aftercast.cubes.quantities import Conversion, Quantity
from aftercast.cubes.screening import without_codes
from aftercast.cubes.timing import Timing, show_leads
from aftercast.errors import DataError, MismatchError
from aftercast.times import show_span, show_time

WHAT = "the observations"
# Marks observations that have several values for each case.
SAMPLES = "aftercast_observed_samples"
# IMPROVER's truth tables state no units, by which they mean the forecast's.
IN_FORECAST_UNITS = "aftercast_in_forecast_units"


class NoCommonTimeError(MismatchError):
    """No observation verifies any of the forecasts."""


class Observations:
    """Observations at a forecast's points and in its units.

    Args:
        training: Values that the quantity cannot take are left out, and not only reported.
        samples: Accept several values for one case, as the radar gives for an area.
    """

    def __init__(
        self, cube: Cube, forecast: Field, *, training: bool = True, samples: bool = False
    ) -> None:
        field = Field.unscreened(cube).require(role=WHAT)  # `at` screens the times that are used
        several = field.form.size > 1 and not (samples and SAMPLES in field.attributes)
        if several or field.form.kind in ("distribution", "probabilities"):
            raise DataError(
                f"Expected one value per place and time as {WHAT}, found {field.form}. "
                "Check the order of the files."
            )
        for timing, name in ((field.timing, WHAT), (forecast.timing, "the forecast")):
            if timing.kind in ("static", "lead"):
                raise DataError(f"There is no time coordinate in {name}; pairs are made by time.")
        if IN_FORECAST_UNITS in field.attributes and field.quantity.units.is_unknown():
            field = replace(field, quantity=field.quantity.in_units(forecast.quantity.units))
        self._conversion = forecast.quantity.conversion_from(field.quantity, WHAT)
        self._field = field.at_points_of(forecast, WHAT)
        self._forecast = forecast
        self._training = training
        self._has_repeats = field.timing.kind == "forecast"
        self.valid, self.periods = field.timing.valid.ravel(), field.timing.periods.ravel()

    def at(self, timing: Timing, required: bool = True) -> AnyArray:
        """(run, lead, sample, point) for any runs and leads; NaN where nothing was observed."""
        index = self._index(timing)
        if required and (index < 0).all():
            raise NoCommonTimeError(
                f"The forecast and {WHAT} have no valid time in common: the forecast covers "
                f"{show_span(timing.valid)} and {WHAT} {show_span(self.valid)}."
            )
        # Each needed time once, so that a bad value is counted once.
        found = index.reshape(len(index), -1)
        _, first, place = np.unique(found[0], return_index=True, return_inverse=True)
        needed = found[:, first]  # with -1, which gives NaN, for all that are absent
        values = self._field.values
        values = take(values.reshape((-1, *values.shape[2:])), needed, 0)
        clean = partial(
            _cleaned, self._field.quantity, self._conversion, self._training, self.valid[needed[0]]
        )
        return take(map_points(clean, values), place.reshape(index.shape[1:]), 0)

    def cover(self, timing: Timing) -> Array:
        """(run, lead): whether the observations have that time at all."""
        return np.asarray(self._index(timing)[0] >= 0)

    def latest(self, timing: Timing) -> int:
        """The time of the last observation that verifies any of these forecasts."""
        return int(timing.valid[self.cover(timing)].max())

    def _index(self, timing: Timing) -> Array:
        """(copy, run, lead). Observations on run and lead axes hold most times more than once."""
        periods = self._periods_to_look_for(timing)
        kinds = np.unique(np.append(self.periods, periods))
        known = self.valid * kinds.size + np.searchsorted(kinds, self.periods)
        wanted = timing.valid * kinds.size + np.searchsorted(kinds, periods)
        index = find(wanted, known)
        copies = [index]
        while self._has_repeats:
            known = np.where(np.isin(np.arange(known.size), index), np.iinfo(np.int64).min, known)
            index = find(wanted, known)
            if (index < 0).all():
                break
            copies.append(np.where(index < 0, copies[0], index))
        return np.stack(copies)

    def _periods_to_look_for(self, timing: Timing) -> Array:
        ours, theirs = np.unique(timing.periods), np.unique(self.periods)
        if np.isin(ours, theirs).any():
            return timing.periods
        describe = {0: "instants"}
        said = [
            describe.get(each.max(), f"periods of {show_leads(each)}") for each in (ours, theirs)
        ]
        methods = self._forecast.quantity.time_methods | self._field.quantity.time_methods
        unstated = not theirs.any() and not self._field.quantity.cell_methods
        averaged = 0 in (ours.max(), theirs.max()) and methods == {"mean"}
        if ours.size == theirs.size == 1 and (unstated or averaged):
            warn(
                f"The forecast is for {said[0]} and {WHAT} are for {said[1]}; "
                "they are paired by the time at which they end."
            )
            return np.full_like(timing.periods, theirs[0])
        raise MismatchError(
            f"The forecast is for {said[0]}, but {WHAT} are for {said[1]}. Bring them to the same "
            "period with `accumulate`, or state a missing one with --assume-period."
        )


def _cleaned(
    quantity: Quantity, conversion: Conversion, training: bool, times: Array, copies: Array
) -> Array:
    values = np.fmax.reduce(copies, axis=0)
    if len(copies) > 1 and (clash := np.fmin.reduce(copies, axis=0) < values).any():
        raise DataError(
            f"Two different observations stand for {show_time(times[np.nonzero(clash)[0][0]])} "
            "at one place. Remove one of the two."
        )
    values = without_codes(values, quantity, "observations")
    negative = values < quantity.limits[0]
    fate = "left out" if training else "scored as they are"
    note(np.count_nonzero(negative), f"observations are impossible (negative) and are {fate}")
    return conversion(np.where(negative, np.nan, values) if training else values)
