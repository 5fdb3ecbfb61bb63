"""An archive split into a training and a test period, and the steps that all chains share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast import Field, get_plugin
from aftercast.cubes.layout import realise
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.learning.hindcast import find_default_start
from aftercast.learning.inputs import convert_field, forecast_field
from aftercast.times import as_datetime, seconds, show_span, show_time
from aftercast_plugins.raft.lags import candidate_lags

# How many members stand for an input that has none, or only one.
_STAND_INS = 50


def run_plugin(name: str, cube: Cube, **options: Any) -> Cube:
    """Run the plugin of this name with these options, and compute its result."""
    return realise(get_plugin(name)(**options).process(cube))


@dataclass(frozen=True)
class Settings:
    emos: dict[str, Any]
    raft_training: dict[str, Any]
    shrink_spread: bool
    predictors: tuple[Cube, ...]
    seed: int


@dataclass(frozen=True)
class Outcome:
    """An outcome is what a chain gives for the test period."""

    members: Cube
    # Quantiles beat random members by their sampling alone, so verdicts rest on these two: the
    # distribution behind the members, and random draws from it in the members' order.
    margins: Cube
    draws: Cube
    # Whether RAFT has updated it, so that it is not a forecast as issued.
    is_updated: bool = False


class Trial:
    """A trial is an archive and its split into a training and a test period.

    `given` is the input as it came, and `raw` the members that stand for it.
    """

    def __init__(
        self, cube: Cube, observations: Cube, split: int | None, settings: Settings
    ) -> None:
        field, self.predictors = forecast_field(cube, settings.predictors)
        runs, self.form = field.timing.runs, field.form
        self.split = find_default_start(runs) if split is None else split
        if not runs[0] < self.split <= runs[-1]:
            raise DataError(
                f"--test-from is {show_time(self.split)}; it must fall within the runs,"
                f" {show_span(runs)}, after the first."
            )
        self.observations, self.settings = observations, settings
        self.given = self.raw = field.to_cube()  # screened once
        self.has_order = field.form.kind == "members" and field.form.size > 1
        if not self.has_order:
            stand_ins = convert_field(field, Form.members(_STAND_INS)).to_cube()
            self.raw = _shuffle_members(stand_ins, stand_ins, settings.seed)
        self.raw_test = self.select_test(self.raw)
        latency = seconds(settings.raft_training["latency"])
        self.has_raft = bool(candidate_lags(field.timing.leads, latency).size)

    def select_test(self, cube: Cube) -> Cube:
        return run_plugin("select", cube, from_=as_datetime(self.split))

    def select_training(self, cube: Cube) -> Cube:
        return run_plugin("select", cube, until=as_datetime(self.split - 1))

    @cached_property
    def known_observations(self) -> Cube:
        """These are the observations from before the test period."""
        field = Field.unscreened(self.observations)
        is_early = (field.timing.valid < self.split)[:, :, None, None]
        return replace(field, values=np.where(is_early, field.values, np.nan)).to_cube()

    def ecc(self, cube: Cube, **options: Any) -> Cube:
        return run_plugin("ecc", cube, raw=self.raw_test, seed=self.settings.seed, **options)

    def shuffle(self, cube: Cube) -> Cube:
        return _shuffle_members(cube, self.raw_test, self.settings.seed)

    def make_outcome(self, margins: Cube, members: Cube) -> Outcome:
        draws = run_plugin("ecc", margins, raw=members, sampling="random", seed=self.settings.seed)
        return Outcome(members, margins, draws)

    def leave_raw(self) -> Outcome:
        if self.form.kind in ("members", "values"):
            return Outcome(self.raw_test, self.raw_test, self.raw_test)
        return self.make_outcome(self.select_test(self.given), self.raw_test)


def _shuffle_members(cube: Cube, like: Cube, seed: int) -> Cube:
    # Against equal members ECC is a shuffle, of as many as `like` has there.
    return run_plugin("ecc", cube, raw=like.copy(0 * like.data + like.data.max()), seed=seed)
