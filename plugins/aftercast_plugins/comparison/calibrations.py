"""One calibration of the archive, and the chains of ECC and RAFT that are built on it."""

from collections.abc import Callable
from datetime import timedelta
from functools import cached_property
from typing import Any

from iris.cube import Cube

from aftercast import Apply, Field
from aftercast.cubes.layout import realise
from aftercast.learning.conversion import FINE_PERCENTILES, field_in_form
from aftercast.learning.method import method_named
from aftercast.options import options_of
from aftercast.times import DAY, as_datetime
from aftercast_plugins.comparison.trial import Outcome, Trial, run

EMOS = "EMOS"
Maker = Callable[[], Outcome]


def options_for(method: str, trial: Trial) -> dict[str, Any]:
    """Those of the comparison that the method has. The family is EMOS's alone."""
    settings = trial.settings
    offered = {"pool": settings.emos["pool"], "predictors": trial.predictors, "seed": settings.seed}
    if method == "emos":
        offered["distribution"] = settings.emos["distribution"]
    own = {each.name for each in options_of(method_named(method))}
    return {name: value for name, value in offered.items() if name in own and value}


class Calibration:
    """By the rolling EMOS; or by a method that is trained once, before the test period."""

    def __init__(self, name: str, trial: Trial) -> None:
        self.name, self._trial = name, trial
        self.mean_adjusted, self.members_adjusted = f"{name}+RAFT_m+ECC", f"{name}+ECC+RAFT_ens"

    @cached_property
    def archive(self) -> Cube:
        trial = self._trial
        if self.name == EMOS:
            return run("emos", trial.given, observations=trial.observations, **trial.settings.emos)
        method = method_named(self.name)(observations=trial.known, **options_for(self.name, trial))
        model = realise(method.process(trial.trained(trial.given)))
        apply = Apply(model=model, predictors=method.predictors, observations=trial.observations)
        return realise(apply.process(trial.given))

    @cached_property
    def test(self) -> Cube:
        return self._trial.tested(self.archive)

    def alone(self) -> dict[str, Maker]:
        return {self.name: self.ordered_by(self._trial.shuffled)}

    def ordered_by(self, order: Callable[[Cube], Cube]) -> Maker:
        return lambda: self._trial.outcome(self.test, order(self.test))

    def chains(self) -> dict[str, Maker]:
        trial = self._trial

        def of_raft(order: Callable[[Cube], Cube]) -> Maker:
            return lambda: trial.outcome(self._last_means, order(self._last_means))

        found = {f"{self.name}+ECC": self.ordered_by(trial.ecc)}
        if not trial.has_raft:
            return found
        return found | {
            f"{self.name}+RAFT_m": of_raft(trial.shuffled),
            self.mean_adjusted: of_raft(trial.ecc),
            self.members_adjusted: lambda: Outcome(self.raft_members(), *[self._raft_draws()] * 2),
        }

    def updated_once(self, after: timedelta) -> dict[str, Cube]:
        """Random members of the RAFT chains, as they stand this long after each run's start."""
        return {
            self.mean_adjusted: self._trial.ecc(self.raft_mean(after=after), sampling="random"),
            self.members_adjusted: self._raft_draws(after=after),
        }

    @cached_property
    def raft_mean(self) -> Callable[..., Cube]:
        field = Field.unscreened(self.archive)
        if field.form.kind not in ("distribution", "percentiles"):
            field = field_in_form(field, FINE_PERCENTILES)
        return self._raft(field.to_cube(), self._trial.settings.shrink_spread)

    @cached_property
    def raft_members(self) -> Callable[..., Cube]:
        return self._raft_of_members("quantile")

    @cached_property
    def _raft_draws(self) -> Callable[..., Cube]:
        return self._raft_of_members("random")

    @cached_property
    def _last_means(self) -> Cube:
        return self.raft_mean()

    def _raft_of_members(self, sampling: str) -> Callable[..., Cube]:
        options = {"raw": self._trial.raw, "sampling": sampling, "seed": self._trial.settings.seed}
        return self._raft(run("ecc", self.archive, **options), False)

    def _raft(self, archive: Cube, shrink: bool) -> Callable[..., Cube]:
        trial = self._trial
        training = {"observations": trial.known, **trial.settings.raft_training}
        options = {
            "coefficients": run("estimate-raft", trial.trained(archive), **training),
            "observations": trial.observations,
            "shrink_spread": shrink,
        }
        recent = run("select", archive, from_=as_datetime(trial.split - DAY))
        return lambda **when: trial.tested(run("raft", recent, **options, **when))
