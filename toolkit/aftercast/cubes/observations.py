"""Observations laid out like a forecast: matched by site, valid time and accumulation period."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import ignore_warnings, note, warn
from aftercast.cubes.field import Field
from aftercast.cubes.screening import remove_codes
from aftercast.errors import AftercastWarning, DataError, MismatchError
from aftercast.labels.attributes import IN_FORECAST_UNITS, OBSERVED_SAMPLES, TOLERANCE
from aftercast.labels.conflicts import at_place
from aftercast.labels.origins import find_origin
from aftercast.labels.points import Points
from aftercast.labels.quantities import Conversion, Quantity
from aftercast.labels.timing import Timing, show_leads
from aftercast.times import HOUR, seconds, show_span, show_time

WHAT = "the observations"
# Without a tolerance, reports that lie nearer than this are worth a warning.
_NEARBY = 25 * 60
_SEE_TOLERANCE = "--tolerance 30min, say, pairs each with its nearest report"


class NoCommonTimeError(MismatchError):
    """No observation verifies any of the forecasts."""


def read_tolerance(observations: Cube) -> int:
    """Return by how many seconds a report may be later than the time that it verifies."""
    return seconds(observations.attributes.get(TOLERANCE, "0"))


def find_horizon(timing: Timing, observations: Cube) -> int:
    """Return how many seconds after its start a run has been observed in full."""
    return max(int(timing.leads.max()) + read_tolerance(observations), 1)


class Observations:
    """These are the observations at a forecast's points and in its units.

    Args:
        training: Values that the quantity cannot take are left out, and not only reported.
        samples: Accept several values for one case, as the radar gives for an area.
    """

    def __init__(
        self, cube: Cube, forecast: Field, *, training: bool = True, samples: bool = False
    ) -> None:
        field = Field.unscreened(cube).require(role=WHAT)  # `at` screens the times that are used
        several = field.form.size > 1 and not (samples and OBSERVED_SAMPLES in field.attributes)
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
        _warn_if_zone_forgotten(forecast, field)
        self._conversion = forecast.quantity.conversion_from(field.quantity, WHAT)
        self._field = field.at_points_of(forecast, WHAT)
        self._forecast = forecast
        self._training = training
        self._has_repeats = field.timing.kind == "forecast"
        self.valid, self.periods = field.timing.valid.ravel(), field.timing.periods.ravel()
        self.tolerance = read_tolerance(cube)
        self._refuse_same_column()

    def at(self, timing: Timing, required: bool = True) -> AnyArray:
        """Return (run, lead, sample, point) for any runs and leads, with NaN for no report."""
        index = self._find_reports(timing)
        if required and (index < 0).all():
            are_near = (self._find_nearby_reports(timing, _NEARBY) >= 0).any()
            advice = f" They lie minutes apart: {_SEE_TOLERANCE}." if are_near else ""
            raise NoCommonTimeError(
                f"The forecast and {WHAT} have no valid time in common: the forecast covers "
                f"{show_span(timing.valid)} and {WHAT} {show_span(self.valid)}.{advice}"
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
        clean = partial(self._make_cleaner(), self.valid[needed[0]])
        paired = map_points(clean, take(values, needed, 0), np.arange(values.shape[-1]))
        return take(paired, place.reshape(index.shape[1:]), 0)

    def cover(self, timing: Timing) -> Array:
        """Say for each (run, lead) whether the observations have that time at all."""
        return np.asarray(self._find_reports(timing)[0] >= 0)

    def latest(self, timing: Timing) -> int:
        """Return the time of the last observation that verifies any of these forecasts."""
        index = np.unique(self._find_reports(timing))
        index = index[index >= 0]
        newest_first = index[np.argsort(self.valid[index])[::-1]]
        if not self._field.lazy:  # a table's rows for the future are there, but empty
            for position in newest_first:
                run, lead = divmod(position, self._field.timing.leads.size)
                if not np.isnan(self._field.values[run, lead]).all():
                    return int(self.valid[position])
        return int(self.valid[newest_first[0]])

    def _refuse_same_column(self) -> None:
        """Refuse to pair a table's column with itself, which would give a perfect score."""
        origin = find_origin(self._forecast.attributes)
        if not origin.is_same_column(find_origin(self._field.attributes)):
            return
        # In Python, either may have been changed or moved in time since it was read.
        with ignore_warnings(AftercastWarning):
            observed = self.at(self._forecast.timing, required=False)
        differences = np.ma.masked_invalid(np.asarray(self._forecast.values - observed))
        if differences.count() and not differences.any():
            raise DataError(
                f"The forecast and the observations are one column ({origin.column}) of one table."
                " Leave out --variable, or say which is which with --columns"
                " NAME=forecast,NAME=observation."
            )

    def _find_reports(self, timing: Timing) -> Array:
        """Find the reports of each forecast time, as (copy, run, lead), with -1 for none.

        There are several copies because observations on run and lead axes hold most times more
        than once.
        """
        if self.tolerance:
            return self._find_nearby_reports(timing, self.tolerance)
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

    def _find_nearby_reports(self, timing: Timing, reach: int) -> Array:
        """Find the reports within reach of each forecast time, as (rank, run, lead).

        The nearest comes first. Of two that are as near, the earlier does.
        """
        periods = self._periods_to_look_for(timing)
        kinds, width = np.unique(np.append(self.periods, periods)), 2**40
        known = self.valid + width * np.searchsorted(kinds, self.periods)
        wanted = timing.valid + width * np.searchsorted(kinds, periods)
        order = np.argsort(known, kind="stable")
        start, stop = np.searchsorted(known[order], [wanted - reach, wanted + reach + 1])
        positions = start + np.arange(max((stop - start).max(), 1))[:, None, None]
        index = np.where(positions < stop, order[np.minimum(positions, order.size - 1)], -1)
        distance = np.where(index < 0, width, np.abs(known[index] - wanted))
        return np.take_along_axis(index, np.argsort(distance, axis=0, kind="stable"), 0)

    def _note_near_misses(self, timing: Timing, exact: Array, values: Array) -> None:
        """Count the forecast times that only a tolerance would pair with a report.

        A report that verifies another of the forecasts does not count.
        """
        if not ((self.valid - timing.valid[0, 0]) % HOUR).any() and not (timing.valid % HOUR).any():
            return
        _, first = np.unique(timing.valid, return_index=True)
        near = self._find_nearby_reports(timing, _NEARBY).reshape(-1, timing.valid.size)[:, first]
        near = np.where(np.isin(near, exact), -1, near)
        if (near < 0).all():
            return
        reported = np.vstack([~np.isnan(values[:, 0]), np.zeros(values.shape[-1], bool)])
        missed = reduce(np.logical_or, (reported[candidates] for candidates in near))
        note(
            np.count_nonzero(missed & ~reported[exact.ravel()[first]]),
            f"forecast times go unpaired although a report lies minutes away; {_SEE_TOLERANCE}",
            singular="forecast time goes unpaired although a report lies minutes"
            f" away; {_SEE_TOLERANCE}",
        )

    def _make_cleaner(self) -> "_Cleaner":
        field, nearest = self._field, bool(self.tolerance)
        return _Cleaner(field.quantity, field.points, self._conversion, self._training, nearest)

    def _periods_to_look_for(self, timing: Timing) -> Array:
        forecast_periods, observed_periods = np.unique(timing.periods), np.unique(self.periods)
        if np.isin(forecast_periods, observed_periods).any():
            return timing.periods
        descriptions = [
            f"periods of {show_leads(periods)}" if periods.any() else "instants"
            for periods in (forecast_periods, observed_periods)
        ]
        methods = self._forecast.quantity.time_methods | self._field.quantity.time_methods
        unstated = not observed_periods.any() and not self._field.quantity.cell_methods
        averaged = 0 in (forecast_periods.max(), observed_periods.max()) and methods == {"mean"}
        if forecast_periods.size == observed_periods.size == 1 and (unstated or averaged):
            warn(
                f"The forecast is for {descriptions[0]} and {WHAT} are for {descriptions[1]}; "
                "they are paired by the time at which they end."
            )
            return np.full_like(timing.periods, observed_periods[0])
        raise MismatchError(
            f"The forecast is for {descriptions[0]}, but {WHAT} are for {descriptions[1]}."
            " Bring them to the same "
            "period with `accumulate`, or state a missing one with --assume-period."
        )


def _warn_if_zone_forgotten(forecast: Field, observed: Field) -> None:
    if forecast.timing.zone and find_origin(observed.attributes).lacks_zone:
        warn(
            f"The forecast was read in {forecast.timing.zone}, but the observations state no zone"
            " and are read as UTC. Give --timezone, which may be UTC."
        )


@dataclass(frozen=True)
class _Cleaner:
    """A cleaner turns (copy, time, sample, point) into one usable value for each time."""

    quantity: Quantity
    points: Points
    conversion: Conversion
    training: bool
    # The copies are reports at other times, nearest first, and not repeats that must agree.
    nearest: bool

    def __call__(self, times: Array, copies: Array, points: Array) -> Array:
        if self.nearest:
            copies = remove_codes(copies, self.quantity)
            values = np.take_along_axis(copies, np.isnan(copies).argmin(axis=0)[None], 0)[0]
        else:
            values = remove_codes(self._merge_copies(times, copies, points), self.quantity)
        negative = values < self.quantity.limits[0]
        fate = "left out" if self.training else "scored as they are"
        note(
            np.count_nonzero(negative),
            f"observations are impossible (negative) and are {fate}",
            singular=f"observation is impossible (negative) and is {fate}",
        )
        return self.conversion(np.where(negative, np.nan, values) if self.training else values)

    def _merge_copies(self, times: Array, copies: Array, points: Array) -> Array:
        values = np.fmax.reduce(copies, axis=0)
        if len(copies) > 1 and (clash := np.fmin.reduce(copies, axis=0) < values).any():
            time, _, point = np.argwhere(clash)[0]
            raise DataError(
                f"Two different observations stand for {show_time(times[time])}"
                f"{at_place(self.points, points[point])}. Remove one of the two."
            )
        return np.asarray(values)
