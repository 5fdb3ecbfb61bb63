"""`hindcast`: the forecasts that a method would have issued."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array, take
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.cubes.model_tables import CHOICE
from aftercast.cubes.observations import Observations
from aftercast.errors import AftercastWarning, DataError, OptionError
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.matching import locate
from aftercast.learning.apply import applied
from aftercast.learning.conversion import FINE_PERCENTILES, field_in_form
from aftercast.learning.harm import checked_against_input
from aftercast.learning.masking import raw_outside
from aftercast.learning.method import Given
from aftercast.learning.past import Archive, ChoosesPast
from aftercast.options import Between, Percent
from aftercast.progress import with_progress
from aftercast.times import DAY, Time, seconds, show_span, show_time, timestamp

# A model is replaced once this share of its training has been added to, or has rolled by.
_GROWTH = 0.1
_NO_FORECAST = "Cross-validation is not a forecast: each fit has seen later observations."


class Hindcast(ChoosesPast):
    """Give the forecasts that a method would have issued, each trained on what was known by then.

    By default a fit takes all that had verified, and is renewed whenever the archive has grown by
    a tenth.

    Args:
        from_: The first run. By default the start of the archive's last third; with --window or
            --folds, as early as can be.
        train_once: Fit only at --from.
        folds: Cross-validate: predict each of this many parts from the others.
        fold_by: Whether those parts are blocks of time, or sets of sites whose observations the
            fit never sees. Sites with --from are still forecast without looking ahead.
        levels: Give these percentiles, in place of the method's own form.
    """

    from_: Time | None = None
    train_once: bool = False
    folds: Annotated[int, Between(2, 1000)] | None = None
    fold_by: Literal["time", "site"] = "time"
    levels: Sequence[Percent] = ()

    def check_options(self) -> None:
        super().check_options()
        if self.fold_by == "site" and not self.folds:
            raise OptionError("--fold-by site needs --folds.")
        if self._looks_ahead and (self.window or self.season or self.train_once):
            raise OptionError(
                "These --folds train on all other times: no --window, --season or --train-once."
            )

    @property
    def _looks_ahead(self) -> bool:
        return bool(self.folds) and (self.fold_by == "time" or self.from_ is None)

    def process(self, cube: Cube) -> Cube:
        method = self._method_for(cube)
        result = self._forecasts(Archive.of(method, cube), cube)
        if method.mask is not None:
            result = raw_outside(method.mask, result, Field.from_cube(cube))
        return result.to_cube()

    def _forecasts(self, archive: Archive, cube: Cube) -> Field:
        if self.window and not (self.train_once or self.folds):
            rolled = archive.method.within_mask(cube).rolling(cube, seconds(self.window))
            if rolled is not None:
                field = Field.unscreened(rolled)
                field = self._since(field, field.timing.runs[0])
                form = (
                    Form.percentiles(checked_levels(self.levels, field.form))
                    if self.levels
                    else field.form
                )
                return field_in_form(field, form)
        with warnings.catch_warnings():  # every refit would count its own points
            warnings.filterwarnings("ignore", r".*\(flagged\)|Training of", AftercastWarning)
            result = self._by_site(archive) if self.fold_by == "site" else self._in_time(archive)
        if result.flags is not None and not result.lazy:
            raise_flags({each: result.flags & each > 0 for each in Flag})
        if self._looks_ahead:
            warn(_NO_FORECAST)
            result = result.with_attributes(comment=_NO_FORECAST)
        given = Field.from_cube(
            archive.runs(np.isin(archive.forecasts.timing.runs, result.timing.runs))
        )
        if (
            given.quantity.usual_name == result.quantity.usual_name
            and result.form.kind != "probabilities"
        ):
            observed = Observations(archive.method.observations, given).at(given.timing, False)
            result = checked_against_input(result, given, observed)
        return result

    def remark(self, result: Cube) -> str:
        return str(result.attributes.get(CHOICE, ""))

    def _since(self, field: Field, otherwise: int) -> Field:
        return field.take_times(np.flatnonzero(field.timing.runs >= self._start(field, otherwise)))

    def _start(self, field: Field, otherwise: int) -> int:
        runs = field.timing.runs
        start = otherwise if self.from_ is None else timestamp(self.from_)
        if start > runs[-1]:
            raise DataError(f"There is no run from {show_time(start)} on: found {show_span(runs)}.")
        return int(start)

    def _in_time(self, archive: Archive) -> Field:
        method, runs = archive.method, archive.forecasts.timing.runs
        whole, observed = archive.runs(runs == runs), archive.observed.to_cube()
        given = Given(method.predictors, whole, observed, self.levels)
        parts = [
            Field.unscreened(applied(model, archive.runs(own), given, nearest=True))
            for model, own in (self._folds(archive) if self._looks_ahead else self._refits(archive))
        ]
        parts = _in_one_form(parts)
        index = np.flatnonzero(np.isin(runs, np.concatenate([each.timing.runs for each in parts])))
        timing = replace(
            parts[0].timing,
            runs=runs[index],
            periods=np.concatenate([v.timing.periods for v in parts]),
        )
        return replace(
            parts[-1],
            values=np.concatenate([each.values for each in parts]),
            flags=np.concatenate([each.flags for each in parts]),
            timing=timing,
            tags=parts[-1].member_tags,
        )

    def _refits(self, archive: Archive) -> Iterator[tuple[Cube, Array]]:
        runs = archive.forecasts.timing.runs
        usual = runs[0] + seconds(self.window) if self.window else default_start(runs)
        times = [self._start(archive.forecasts, usual)]
        while not self.train_once:
            length = (
                seconds(self.window or "0")
                or 2 * seconds(self.season or "0")
                or times[-1] - runs[0]
            )
            later = runs[runs >= times[-1] + max(_GROWTH * length, DAY)]
            if not later.size:
                break
            times.append(later[0])
        for time, end in with_progress(
            [*zip(times, [*times[1:], np.inf], strict=True)], "Training"
        ):
            if (own := (runs >= time) & (runs < end)).any():
                yield self._trained_at(time, archive), own

    def _folds(self, archive: Archive) -> Iterator[tuple[Cube, Array]]:
        timing, times = archive.forecasts.timing, archive.observed.timing.valid
        everything = np.ones(timing.runs.size, bool)
        if self.fold_by == "site":
            yield archive.trained(everything, times == times), everything
            return
        wanted = timing.runs >= self._start(archive.forecasts, timing.runs[0])
        fold = self._numbered(timing.runs.size, "runs")
        for number in with_progress(np.unique(fold[wanted]), "Training"):
            # Other runs verify at some of the same times, and would give the answers away.
            held = timing.valid[fold == number]
            unseen = (times < held.min()) | (times > held.max())
            yield archive.trained(fold != number, unseen), (fold == number) & wanted

    def _by_site(self, archive: Archive) -> Field:
        points, observed = archive.forecasts.points, archive.observed
        rank = np.argsort(np.argsort(points.place_keys))
        fold = np.tile(self._numbered(rank.size, "sites")[rank], points.level_count)
        index = locate(observed.points, points, "the forecast", whose="the observations")
        parts = []
        for number in np.unique(fold):
            hidden = np.where(take(fold + 1, index) == number + 1, np.nan, observed.values)
            parts.append(self._in_time(replace(archive, observed=replace(observed, values=hidden))))
        result, *others = _in_one_form(parts)
        for number, part in enumerate(others, 1):
            values = np.where(fold == number, part.values, result.values)
            result = replace(
                result, values=values, flags=np.where(fold == number, part.flags, result.flags)
            )
        return result

    def _numbered(self, count: int, what: str) -> Array:
        assert self.folds is not None
        if count < self.folds:
            raise DataError(f"--folds {self.folds} needs as many {what}; found {count}.")
        return np.arange(count) * self.folds // count


def default_start(runs: Array) -> int:
    """Of a test: the last third of the runs."""
    return int(runs[2 * runs.size // 3])


def _in_one_form(parts: list[Field]) -> list[Field]:
    """A method that chooses may not choose alike at every refit. All get flags."""
    if not all(each.form.is_like(parts[0].form) for each in parts):
        parts = [field_in_form(each, FINE_PERCENTILES) for each in parts]
    return [
        each.with_values(each.values, flags=np.zeros_like(each.values[:, :, 0], FLAG_TYPE))
        for each in parts
    ]
