"""`hindcast`: the forecasts that a method would have issued."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array, take
from aftercast.compute.notes import ignore_warnings, warn
from aftercast.compute.progress import with_progress
from aftercast.cubes.field import Field
from aftercast.cubes.observations import Observations, read_tolerance
from aftercast.errors import DataError, FallbackWarning, LookAheadWarning, OptionError
from aftercast.labels.attributes import CHOICE
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.matching import locate
from aftercast.learning.apply import apply_model, convert_to_levels
from aftercast.learning.checks import checked_against_input
from aftercast.learning.constraints import restore_raw_outside
from aftercast.learning.inputs import FINE_PERCENTILES, convert_field, join_spread
from aftercast.learning.method import Given
from aftercast.learning.windows import Archive, WindowOptions
from aftercast.options import Between, Percent
from aftercast.times import DAY, Time, seconds, show_span, show_time, timestamp

# A model is replaced when its age reaches this share of the length of its training.
_GROWTH_BEFORE_REFIT = 0.1
_NO_FORECAST = "Cross-validation is not a forecast: each fit has seen later observations."


class Hindcast(WindowOptions):
    """Give the forecasts that a method would have issued, each trained on what was known by then.

    By default a fit takes all that had verified, and is renewed whenever the archive has grown by
    a tenth.

    Args:
        from_: The first run. By default the start of the archive's last third; with --window or
            --folds, as early as can be.
        train_once: Fit only at --from.
        folds: Cross-validate: predict each of this many parts from the others.
        fold_by: Whether those parts are blocks of time, or sets of sites whose observations the
            fit never sees. With --from as well, folds of sites do not look ahead.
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
        rivals = {"--window": self.window, "--season": self.season, "--train-once": self.train_once}
        for flag, value in rivals.items():
            if value and self._looks_ahead:
                raise OptionError(
                    f"--folds cannot be combined with {flag}, because each fold trains on all other"
                    " times. Leave one of them out."
                )

    @property
    def _looks_ahead(self) -> bool:
        return bool(self.folds) and (self.fold_by == "time" or self.from_ is None)

    def process(self, cube: Cube) -> Cube:
        method = self._prepare_method(cube)
        archive = Archive.read(method, cube)
        result = self._roll_quickly(archive, cube) or self._train_and_apply(archive)
        if method.mask is not None:
            raw, _ = join_spread(Field.from_cube(cube), method.predictors)
            result = restore_raw_outside(method.mask, result, raw)
        return result.to_cube()

    def remark(self, result: Cube) -> str:
        return str(result.attributes.get(CHOICE, ""))

    def _roll_quickly(self, archive: Archive, cube: Cube) -> Field | None:
        """Use the method's own way of training on a rolling window, if it has one."""
        if not self.window or self.train_once or self.folds:
            return None
        rolled = archive.method.within_mask(cube).rolling(cube, seconds(self.window))
        if rolled is None:
            return None
        field = Field.unscreened(rolled)
        runs = field.timing.runs
        field = field.take_times(np.flatnonzero(runs >= self._find_start(runs, runs[0])))
        return convert_to_levels(field, self.levels)

    def _train_and_apply(self, archive: Archive) -> Field:
        # Every refit would give these warnings for its own runs. They are given once, below.
        with ignore_warnings(FallbackWarning, LookAheadWarning):
            if self.fold_by == "site":
                result = self._predict_unseen_sites(archive)
            else:
                result = self._predict_all_runs(archive)
        if result.flags is not None and not result.lazy:
            raise_flags({flag: result.flags & flag > 0 for flag in Flag})
        if self._looks_ahead:
            warn(_NO_FORECAST, LookAheadWarning)
            result = result.with_attributes(comment=_NO_FORECAST)

        is_predicted = np.isin(archive.forecasts.timing.runs, result.timing.runs)
        raw = Field.from_cube(archive.select_runs(is_predicted))
        raw, _ = join_spread(raw, archive.method.predictors)
        is_same_quantity = raw.quantity.usual_name == result.quantity.usual_name
        if is_same_quantity and result.form.kind != "probabilities":
            observed = Observations(archive.method.observations, raw).at(raw.timing, required=False)
            result = checked_against_input(result, raw, observed)
        return result

    def _predict_all_runs(self, archive: Archive) -> Field:
        """Apply each model to the runs that it serves, and join the results."""
        runs = archive.forecasts.timing.runs
        history, observations = archive.forecasts.to_cube(), archive.observed.to_cube()
        given = Given(archive.method.predictors, history, observations, self.levels, nearest=True)
        models = self._train_on_folds(archive) if self._looks_ahead else self._refit(archive)
        parts = _bring_to_one_form(
            [
                Field.unscreened(apply_model(model, archive.select_runs(is_served), given))
                for model, is_served in models
            ]
        )
        timing = replace(
            parts[0].timing,
            runs=runs[np.isin(runs, np.concatenate([part.timing.runs for part in parts]))],
            periods=np.concatenate([part.timing.periods for part in parts]),
        )
        return replace(
            parts[-1],
            values=np.concatenate([part.values for part in parts]),
            flags=np.concatenate([part.flags for part in parts]),
            timing=timing,
            tags=parts[-1].member_tags,
        )

    def _refit(self, archive: Archive) -> Iterator[tuple[Cube, Array]]:
        """Yield each model in turn, with the runs that it serves until the next replaces it."""
        runs = archive.forecasts.timing.runs
        starts = self._schedule_refits(runs)
        spans = list(zip(starts, [*starts[1:], np.inf], strict=True))
        model = None
        for start, end in with_progress(spans, "Training"):
            is_served = (runs >= start) & (runs < end)
            if not is_served.any():
                continue
            try:
                model = self._train_at(start, archive)
            except DataError as error:  # a gap in the archive can leave a window too little
                if model is None:
                    raise
                warn(f"The runs from {show_time(start)} keep the model before. {error}")
            yield model, is_served

    def _schedule_refits(self, runs: Array) -> list[int]:
        usual_start = runs[0] + seconds(self.window) if self.window else find_default_start(runs)
        times = [self._find_start(runs, usual_start)]
        while not self.train_once:
            if self.window:
                training_length = seconds(self.window)
            elif self.season:
                training_length = 2 * seconds(self.season)
            else:
                training_length = times[-1] - runs[0]
            later_runs = runs[runs >= times[-1] + max(_GROWTH_BEFORE_REFIT * training_length, DAY)]
            if not later_runs.size:
                break
            times.append(later_runs[0])
        return times

    def _train_on_folds(self, archive: Archive) -> Iterator[tuple[Cube, Array]]:
        """Yield each fold's model, with the runs that it serves."""
        timing, observed_times = archive.forecasts.timing, archive.observed.timing.valid
        if self.fold_by == "site":  # the fold's sites are hidden already
            every_run = np.ones(timing.runs.size, bool)
            yield archive.train(every_run, np.ones(observed_times.shape, bool)), every_run
            return
        is_wanted = timing.runs >= self._find_start(timing.runs, timing.runs[0])
        fold_of_run = self._assign_folds(timing.runs.size, "runs")
        for fold in with_progress(np.unique(fold_of_run[is_wanted]), "Training"):
            in_fold = fold_of_run == fold
            # Other runs verify at some of the same times, and would give the answers away.
            first, last = timing.valid[in_fold].min(), timing.valid[in_fold].max()
            tolerance = read_tolerance(archive.method.observations)
            is_known = (observed_times < first - tolerance) | (observed_times > last + tolerance)
            yield archive.train(~in_fold, is_known), in_fold & is_wanted

    def _predict_unseen_sites(self, archive: Archive) -> Field:
        """Predict each fold's sites with the observations of those sites hidden."""
        points, observed = archive.forecasts.points, archive.observed
        ranks = np.argsort(np.argsort(points.place_keys))
        fold_of_point = np.tile(self._assign_folds(ranks.size, "sites")[ranks], points.level_count)
        point_of_station = locate(observed.points, points, "the forecast", whose="the observations")
        parts = []
        for fold in np.unique(fold_of_point):
            is_hidden = take(fold_of_point == fold, point_of_station)
            visible = replace(observed, values=np.where(is_hidden, np.nan, observed.values))
            parts.append(self._predict_all_runs(replace(archive, observed=visible)))

        result, *later_parts = _bring_to_one_form(parts)
        for fold, part in enumerate(later_parts, 1):
            result = replace(
                result,
                values=np.where(fold_of_point == fold, part.values, result.values),
                flags=np.where(fold_of_point == fold, part.flags, result.flags),
            )
        return result

    def _find_start(self, runs: Array, default: int) -> int:
        start = default if self.from_ is None else timestamp(self.from_)
        if start > runs[-1]:
            raise DataError(f"There is no run from {show_time(start)} on: found {show_span(runs)}.")
        return int(start)

    def _assign_folds(self, count: int, what: str) -> Array:
        """Cut a row of `count` runs or sites into the folds, and return the fold of each."""
        assert self.folds is not None
        if count < self.folds:
            raise DataError(f"--folds {self.folds} needs as many {what}; found {count}.")
        return np.arange(count) * self.folds // count


def find_default_start(runs: Array) -> int:
    """Return the first run of the archive's last third, where a test starts by default."""
    return int(runs[2 * runs.size // 3])


def _bring_to_one_form(parts: list[Field]) -> list[Field]:
    """Give all parts flags and one form, since `auto` may not choose alike at every refit."""
    if not all(part.form.is_like(parts[0].form) for part in parts):
        parts = [convert_field(part, FINE_PERCENTILES) for part in parts]
    return [
        part.with_values(part.values, flags=np.zeros_like(part.values[:, :, 0], FLAG_TYPE))
        for part in parts
    ]
