"""Observations laid out like a forecast: matched by site, valid time and accumulation period."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.field import Field
from aftercast.cubes.screening import without_codes
from aftercast.errors import DataError, MismatchError
from aftercast.labels.conflicts import at_place
from aftercast.labels.points import Points
from aftercast.labels.quantities import Conversion, Quantity
from aftercast.labels.timing import Timing, show_leads
from aftercast.times import HOUR, seconds, show_span, show_time

WHAT = "the observations"
# Marks observations that have several values for each case.
SAMPLES = "aftercast_observed_samples"
# IMPROVER's truth tables state no units, by which they mean the forecast's.
IN_FORECAST_UNITS = "aftercast_in_forecast_units"
# How far from a forecast's time a report may lie, as text.
TOLERANCE = "aftercast_tolerance"
# Without a tolerance, reports that lie nearer than this are worth a warning.
_NEARBY = 25 * 60
_SEE_TOLERANCE = "--tolerance 30min, say, pairs each with its nearest report"


class NoCommonTimeError(MismatchError):
    """No observation verifies any of the forecasts."""


def tolerance_of(observations: Cube) -> int:
    """By how many seconds a report may be later than the time that it verifies."""
    return seconds(observations.attributes.get(TOLERANCE, "0"))


def horizon_of(timing: Timing, observations: Cube) -> int:
    """How many seconds after its start a run is observed in full."""
    return max(int(timing.leads.max()) + tolerance_of(observations), 1)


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
        if IN_FORECAST_UNITS in field.attributes and str(field.quantity.units) == "unknown":
            field = replace(field, quantity=field.quantity.in_units(forecast.quantity.units))
        self._conversion = forecast.quantity.conversion_from(field.quantity, WHAT)
        self._field = field.at_points_of(forecast, WHAT)
        self._forecast = forecast
        self._training = training
        self._has_repeats = field.timing.kind == "forecast"
        self.valid, self.periods = field.timing.valid.ravel(), field.timing.periods.ravel()
        self.tolerance = tolerance_of(cube)

    def at(self, timing: Timing, required: bool = True) -> AnyArray:
        """(run, lead, sample, point) for any runs and leads; NaN where nothing was observed."""
        index = self._index(timing)
        if required and (index < 0).all():
            near = (self._nearest(timing, _NEARBY) >= 0).any()
            raise NoCommonTimeError(
                f"The forecast and {WHAT} have no valid time in common: the forecast covers "
                f"{show_span(timing.valid)} and {WHAT} {show_span(self.valid)}."
                + f" They lie minutes apart: {_SEE_TOLERANCE}."
                * bool(near)
            )
        # Each needed time once, so that a bad value is counted once.
        found = index.reshape(len(index), -1)
        key = timing.valid.ravel() * (timing.periods.max() + 1) + timing.periods.ravel()
        key = np.where(found[0] < 0, np.iinfo(np.int64).min, key) if self.tolerance else found[0]
        _, first, place = np.unique(key, return_index=True, return_inverse=True)
        needed = found[:, first]  # with -1, which gives NaN, for all that are absent
        values = self._field.values
        values = values.reshape((-1, *values.shape[2:]))
        if not (self.tolerance or self._field.lazy):
            self._note_near_misses(timing, index[0], values)
        clean = partial(self._cleaner(), self.valid[needed[0]])
        paired = map_points(clean, take(values, needed, 0), np.arange(values.shape[-1]))
        return take(paired, place.reshape(index.shape[1:]), 0)

    def cover(self, timing: Timing) -> Array:
        """(run, lead): whether the observations have that time at all."""
        return np.asarray(self._index(timing)[0] >= 0)

    def latest(self, timing: Timing) -> int:
        """The time of the last observation that verifies any of these forecasts."""
        index = np.unique(self._index(timing))
        index = index[index >= 0]
        newest_first = index[np.argsort(self.valid[index])[::-1]]
        if not self._field.lazy:  # a table's rows for the future are there, but empty
            for at in newest_first:
                run, lead = divmod(at, self._field.timing.leads.size)
                if not np.isnan(self._field.values[run, lead]).all():
                    return int(self.valid[at])
        return int(self.valid[newest_first[0]])

    def _index(self, timing: Timing) -> Array:
        """(copy, run, lead). Observations on run and lead axes hold most times more than once."""
        if self.tolerance:
            return self._nearest(timing, self.tolerance)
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

    def _nearest(self, timing: Timing, reach: int) -> Array:
        """(rank, run, lead): the times within reach, nearest first; of two as near, the earlier."""
        periods = self._periods_to_look_for(timing)
        kinds, width = np.unique(np.append(self.periods, periods)), 2**40
        known = self.valid + width * np.searchsorted(kinds, self.periods)
        wanted = timing.valid + width * np.searchsorted(kinds, periods)
        order = np.argsort(known, kind="stable")
        start, stop = np.searchsorted(known[order], [wanted - reach, wanted + reach + 1])
        at = start + np.arange(max((stop - start).max(), 1))[:, None, None]
        index = np.where(at < stop, order[np.minimum(at, order.size - 1)], -1)
        distance = np.where(index < 0, width, np.abs(known[index] - wanted))
        return np.take_along_axis(index, np.argsort(distance, axis=0, kind="stable"), 0)

    def _note_near_misses(self, timing: Timing, exact: Array, values: Array) -> None:
        """Reports that verify another of the forecasts are no sign of a need for a tolerance."""
        if not ((self.valid - timing.valid[0, 0]) % HOUR).any() and not (timing.valid % HOUR).any():
            return
        _, first = np.unique(timing.valid, return_index=True)
        near = self._nearest(timing, _NEARBY).reshape(-1, timing.valid.size)[:, first]
        near = np.where(np.isin(near, exact), -1, near)
        if (near < 0).all():
            return
        reported = np.vstack([~np.isnan(values[:, 0]), np.zeros(values.shape[-1], bool)])
        missed = reduce(np.logical_or, (reported[each] for each in near))
        note(
            np.count_nonzero(missed & ~reported[exact.ravel()[first]]),
            f"forecast times go unpaired although a report lies minutes away; {_SEE_TOLERANCE}",
        )

    def _cleaner(self) -> "_Cleaner":
        field, nearest = self._field, bool(self.tolerance)
        return _Cleaner(field.quantity, field.points, self._conversion, self._training, nearest)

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


@dataclass(frozen=True)
class _Cleaner:
    """From (copy, time, sample, point) to one usable value for each time, in the right units."""

    quantity: Quantity
    points: Points
    conversion: Conversion
    training: bool
    # The copies are reports at other times, nearest first, and not repeats that must agree.
    nearest: bool

    def __call__(self, times: Array, copies: Array, points: Array) -> Array:
        if self.nearest:
            copies = without_codes(copies, self.quantity, "observations")
            values = np.take_along_axis(copies, np.isnan(copies).argmin(axis=0)[None], 0)[0]
        else:
            values = without_codes(
                self._agreed(times, copies, points), self.quantity, "observations"
            )
        negative = values < self.quantity.limits[0]
        fate = "left out" if self.training else "scored as they are"
        note(np.count_nonzero(negative), f"observations are impossible (negative) and are {fate}")
        return self.conversion(np.where(negative, np.nan, values) if self.training else values)

    def _agreed(self, times: Array, copies: Array, points: Array) -> Array:
        values = np.fmax.reduce(copies, axis=0)
        if len(copies) > 1 and (clash := np.fmin.reduce(copies, axis=0) < values).any():
            time, _, point = np.argwhere(clash)[0]
            raise DataError(
                f"Two different observations stand for {show_time(times[time])}"
                f"{at_place(self.points, points[point])}. Remove one of the two."
            )
        return np.asarray(values)
