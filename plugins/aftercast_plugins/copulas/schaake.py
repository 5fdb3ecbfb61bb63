"""The Schaake shuffle (Clark, Gangopadhyay, Hay, Rajagopalan and Wilby, 2004)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, as_cases, find, from_cases, take
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import case_keys, keyed, text_key
from aftercast.compute.notes import warn
from aftercast.cubes.axes import Axes, Folding
from aftercast.cubes.observations import Observations, find_horizon
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.labels.flags import Flag, raise_flags
from aftercast.labels.tags import Tag
from aftercast.labels.timing import Timing
from aftercast.options import Count
from aftercast.predictive import Predictive
from aftercast.times import DAY, YEAR, Duration, months_of, seconds, show_span
from aftercast_plugins.copulas.dates import choose_dates, dissimilarity
from aftercast_plugins.copulas.reordering import calibrated_field, reordered
from aftercast_plugins.copulas.sampling import with_gaps_filled

# The share of the variance that must lie within months.
_UNSEASONAL = 0.7
# Recorded for each run and member; 0 where there was no date.
_AGE = "template_age"
_USUAL_SEASON = "30d"


class SchaakeShuffle(Plugin):
    """Draw any number of members, in the rank order of observations from past dates.

    Each member follows one past date, whose whole trajectory was observed before the run. The
    coordinate template_age records the dates. A gap in the observations gets a random rank.

    Args:
        observations: The past observations.
        members: How many. By default as many as the raw ensemble had.
        dates: Choose dates at random, at random near the run's time of year, or by the
            similarity of their forecasts to this one.
        season: For seasonal dates, how far from the run's time of year they may be.
        history: For similar dates, the past forecasts, of the same kind as the input or --raw.
        raw: For similar dates, the raw forecast, if --history is raw too.
        dates_from: The shuffled forecast of another variable, whose dates to use.
        over: The axes that the dependence spans: lead, place or both. By default all.
        seed: Of the random draws.
    """

    observations: Cube
    members: Count | None = None
    dates: Literal["random", "seasonal", "similar"] = "random"
    season: Duration = _USUAL_SEASON
    history: Cube | None = None
    raw: Cube | None = None
    dates_from: Cube | None = None
    over: Sequence[str] = ()
    seed: int = 0

    def check_options(self) -> None:
        if (self.dates == "similar") != (self.history is not None):
            raise OptionError("--dates similar and --history go together.")
        if self.dates != "seasonal" and seconds(self.season) != seconds(_USUAL_SEASON):
            warn("--season has no effect without --dates seasonal.")
        if self.dates != "similar" and self.raw is not None:
            warn("--raw has no effect without --dates similar.")

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube).require_runs()
        timing, observations = field.timing, Observations(self.observations, field)
        starts = _past_starts(timing, observations)
        past = observations.at(timing.with_runs(starts))[:, :, 0]
        if self.dates_from is None:
            chosen = self._choose(field, starts, past)
        else:
            chosen = self._copy(self.dates_from, field, starts)
        fill = partial(_template, chosen, field.time_keys(self.seed, "gaps"))
        template, flags = map_points(
            fill, past, field.points.keys, values_per_point=chosen.size * timing.leads.size
        )
        if self.over:
            folding = Folding(field, Axes.named(field, self.over, "--over"))
            if folding.group_count > 1:
                decouple = partial(_decoupled, keyed(text_key(self.seed, "groups"), timing.runs))
                template = folding.unfold(
                    map_points(decouple, folding.fold(template), folding.group_keys())
                )
        result = reordered(field, template, np.arange(chosen.shape[1]), self.seed)
        ages = np.where(chosen < 0, 0, (timing.runs[:, None] - starts[chosen]) // DAY)
        tag = Tag(AuxCoord(ages.astype(np.int32), long_name=_AGE, units="days"), ("run", "member"))
        result = replace(result, tags=(*result.tags, tag))
        return result.with_values(result.values, flags=flags).to_cube()

    def _choose(self, field: Field, starts: Array, past: AnyArray) -> Array:
        runs, size = field.timing.runs, field.member_count(self.members)
        coverage = np.asarray((~np.isnan(past)).mean(axis=(1, 2)))
        distances = self._distances(field, starts) if self.history is not None else None
        season = seconds(self.season) if self.dates == "seasonal" else int(2 * YEAR)
        keys = keyed(text_key(self.seed, "dates"), runs)
        horizon = find_horizon(field.timing, self.observations)
        chosen = np.empty((runs.size, size), np.int64)
        for cycle in np.unique(runs % DAY):
            own, dates = runs % DAY == cycle, np.flatnonzero(starts % DAY == cycle)
            costs = np.empty((0, 0)) if distances is None else distances[own][:, dates]
            found = choose_dates(
                runs[own], keys[own], starts[dates], coverage[dates], horizon, season, costs, size
            )
            chosen[own] = np.append(dates, -1)[found]
        if (most := (chosen >= 0).sum(axis=1).max()) < size:
            raise DataError(
                f"Each member needs a past date that was observed before the run; found {most} for"
                f" {size}. Give more observations, fewer --members or a wider --season."
            )
        if self.dates == "random":
            _warn_of_seasons(starts, past)
        return chosen

    def _distances(self, field: Field, starts: Array) -> Array:
        """Schefzik's (2016) criterion: the distance in mean and spread, over all points."""
        assert self.history is not None
        current, history = field, calibrated_field(self.history).require_runs("the history")
        if self.raw is not None:
            current = (
                calibrated_field(self.raw).at_points_of(field, "--raw").at_times_of(field, "--raw")
            )
        history = history.at_points_of(field, "the history")
        history = history.take_times(
            find(starts, history.timing.runs), find(field.timing.leads, history.timing.leads)
        )
        features = [
            each.in_units_of(field.quantity, "the history").map(_mean_and_spread)
            for each in (current, history)
        ]
        return dissimilarity(*(np.asarray(each, float).reshape(len(each), -1) for each in features))

    def _copy(self, cube: Cube, field: Field, starts: Array) -> Array:
        other, runs = Field.unscreened(cube), field.timing.runs
        tag = next((each for each in other.tags if each.coord.name() == _AGE), None)
        if tag is None:
            raise DataError(f"--dates-from needs one result of schaake-shuffle, which has {_AGE}.")
        rows = find(runs, other.timing.runs)
        if (rows < 0).any():
            raise MismatchError(f"--dates-from lacks the runs {show_span(runs[rows < 0])}.")
        if self.members not in (None, other.form.size):
            raise OptionError(
                f"--members is {self.members}, but --dates-from has {other.form.size}."
            )
        shape = (other.timing.runs.size, other.form.size)
        ages = np.broadcast_to(tag.along("run", "member"), shape)[rows].astype(np.int64) * DAY
        verified = ages >= find_horizon(field.timing, self.observations)
        return np.where(verified, find(runs[:, None] - ages, starts), -1)


def _warn_of_seasons(starts: Array, past: AnyArray) -> None:
    """The ranks of dates from all seasons mostly say which was summer, at every lead and place."""
    some = np.ma.masked_invalid(np.asarray(past[..., :: 1 + past.shape[-1] // 50], float))
    months = months_of(starts)
    if np.ptp(starts) < YEAR / 4 or starts.size < 4 * np.unique(months).size:
        return
    within = sum(
        some[own].var(axis=0).filled(0) * some[own].count(axis=0)
        for own in months == np.unique(months)[:, None]
    )
    if np.sum(within) < _UNSEASONAL * (some.var(axis=0) * some.count(axis=0)).sum():
        warn(
            "The observations have a strong seasonal cycle, so dates from all seasons tie the"
            " members together too closely. Give --dates seasonal."
        )


def _past_starts(timing: Timing, observations: Observations) -> Array:
    """Every time at the forecast's cycle hours from which some lead was observed."""
    first_day = (observations.valid.min() - timing.leads.max()) // DAY
    days = np.arange(first_day, timing.runs.max() // DAY + 1)
    starts = np.sort((days[:, None] * DAY + np.unique(timing.runs % DAY)).ravel())
    if starts.size:
        starts = starts[observations.cover(timing.with_runs(starts)).any(axis=1)]
    if not starts.size:
        raise MismatchError(
            f"No observations ({show_span(observations.valid)}) precede the forecast "
            f"({show_span(timing.runs)}) at its times of day."
        )
    return starts


def _mean_and_spread(forecasts: Predictive) -> Array:
    return np.stack([forecasts.mean(), forecasts.spread()])


def _template(
    chosen: Array, time_keys: Array, past: Array, point_keys: Array
) -> tuple[Array, Array]:
    template = take(past, chosen, 0).swapaxes(1, 2)
    flags = raise_flags({Flag.INCOMPLETE_TEMPLATE: np.isnan(template).any(axis=2)})
    filled = with_gaps_filled(as_cases(template), case_keys(time_keys, point_keys))
    return from_cases(filled, template), flags


def _decoupled(run_keys: Array, template: Array, group_keys: Array) -> Array:
    """The members of each group in an order of their own."""
    draws = keyed(run_keys[:, None, None, None], np.arange(template.shape[2])[:, None], group_keys)
    return np.take_along_axis(template, np.argsort(draws, axis=2), 2)
