"""One calibration of the archive, and the chains of ECC and RAFT that are built on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import Any

from iris.cube import Cube

from aftercast import Apply, Field
from aftercast.cubes.layout import realise
from aftercast.learning import Method
from aftercast.learning.inputs import FINE_PERCENTILES, convert_field
from aftercast.learning.lookup import build_method, list_method_options
from aftercast.learning.tabular.method import LearnerMethod
from aftercast.times import DAY, as_datetime
from aftercast_plugins.comparison.trial import Outcome, Trial, run_plugin

EMOS = "EMOS"
# A chain is only run when its turn comes, so that no two chains' members are held at once.
ChainRunner = Callable[[], Outcome]


def choose_options(method: Any, trial: Trial) -> dict[str, Any]:
    """Pick those of the comparison's options that a method takes.

    A constructed method keeps its own, and only gets the predictors if it has none.
    """
    settings = trial.settings
    offered = {"pool": settings.emos["pool"], "predictors": trial.predictors, "seed": settings.seed}
    if isinstance(method, Method):
        offered = {} if method.predictors else {"predictors": trial.predictors}
    elif method == "emos":
        offered["distribution"] = settings.emos["distribution"]
    taken = {option.name for option in list_method_options(method)}
    return {name: value for name, value in offered.items() if name in taken and value}


def list_calibrations(methods: Sequence[Any], trial: Trial) -> list["Calibration"]:
    """Set up a calibration for each method, under a name of its own."""
    calibrations: dict[str, Calibration] = {}
    for given in methods:
        if isinstance(given, str) and given in calibrations:
            continue
        # Even a constructed method gets only the observations from before the test period.
        options = choose_options(given, trial) | {"observations": trial.known_observations}
        method = build_method(given, options)
        if isinstance(given, str):
            name = given
        else:
            name = (
                method.learner.label if isinstance(method, LearnerMethod) else method.method_name()
            )
        unique_name, number = name, 1
        while unique_name in (*calibrations, EMOS):
            number += 1
            unique_name = f"{name} {number}"
        calibrations[unique_name] = Calibration(unique_name, trial, method, isinstance(given, str))
    return list(calibrations.values())


class Calibration:
    """A calibration is the rolling EMOS, or a method that is trained once before the test period.

    Args:
        name: The name of its rows in the table.
        trial: The archive and its split.
        method: None for the rolling EMOS.
        has_command: Whether the command line can run the same.
    """

    def __init__(
        self, name: str, trial: Trial, method: Method | None = None, has_command: bool = True
    ) -> None:
        self.name, self.has_command, self._trial, self._method = name, has_command, trial, method
        self.mean_adjusted, self.members_adjusted = f"{name}+RAFT_m+ECC", f"{name}+ECC+RAFT_ens"

    @cached_property
    def archive(self) -> Cube:
        """This is the whole archive, calibrated."""
        trial, observations = self._trial, self._trial.observations
        if self._method is None:
            return run_plugin("emos", trial.given, observations=observations, **trial.settings.emos)
        model = realise(self._method.process(trial.select_training(trial.given)))
        apply = Apply(model=model, predictors=self._method.predictors, observations=observations)
        return realise(apply.process(trial.given))

    @cached_property
    def test(self) -> Cube:
        return self._trial.select_test(self.archive)

    def order_members_by(self, order: Callable[[Cube], Cube]) -> ChainRunner:
        return lambda: self._trial.make_outcome(self.test, order(self.test))

    def list_plain_chain(self) -> dict[str, ChainRunner]:
        return {self.name: self.order_members_by(self._trial.shuffle)}

    def list_further_chains(self) -> dict[str, ChainRunner]:
        """List the chains with ECC, and those with RAFT if the leads allow it."""
        trial = self._trial

        def order_adjusted_by(order: Callable[[Cube], Cube]) -> ChainRunner:
            return lambda: trial.make_outcome(self._last_means, order(self._last_means))

        def adjust_members() -> Outcome:
            members, draws = self.raft_members(), self._raft_draws()
            return Outcome(members, margins=draws, draws=draws, is_updated=True)

        chains = {f"{self.name}+ECC": self.order_members_by(trial.ecc)}
        if trial.has_raft:
            chains[f"{self.name}+RAFT_m"] = _mark_updated(order_adjusted_by(trial.shuffle))
            chains[self.mean_adjusted] = _mark_updated(order_adjusted_by(trial.ecc))
            chains[self.members_adjusted] = adjust_members
        return chains

    def update_once(self, after: timedelta) -> dict[str, Cube]:
        """Draw members of the RAFT chains, as they stand this long after each run's start."""
        return {
            self.mean_adjusted: self._trial.ecc(self.raft_mean(after=after), sampling="random"),
            self.members_adjusted: self._raft_draws(after=after),
        }

    @cached_property
    def raft_mean(self) -> Callable[..., Cube]:
        field = Field.unscreened(self.archive)
        if field.form.kind not in ("distribution", "percentiles"):
            field = convert_field(field, FINE_PERCENTILES)
        return self._train_raft(field.to_cube(), self._trial.settings.shrink_spread)

    @cached_property
    def raft_members(self) -> Callable[..., Cube]:
        return self._train_raft_on_members("quantile")

    @cached_property
    def _raft_draws(self) -> Callable[..., Cube]:
        return self._train_raft_on_members("random")

    @cached_property
    def _last_means(self) -> Cube:
        return self.raft_mean()

    def _train_raft_on_members(self, sampling: str) -> Callable[..., Cube]:
        options = {"raw": self._trial.raw, "sampling": sampling, "seed": self._trial.settings.seed}
        return self._train_raft(run_plugin("ecc", self.archive, **options), shrink_spread=False)

    def _train_raft(self, archive: Cube, shrink_spread: bool) -> Callable[..., Cube]:
        """Return a function that updates the test period. It takes RAFT's option `after`."""
        trial = self._trial
        training = {"observations": trial.known_observations, **trial.settings.raft_training}
        options = {
            "coefficients": run_plugin("estimate-raft", trial.select_training(archive), **training),
            "observations": trial.observations,
            "shrink_spread": shrink_spread,
        }
        # The first test run needs the run of the day before.
        recent = run_plugin("select", archive, from_=as_datetime(trial.split - DAY))
        return lambda **when: trial.select_test(run_plugin("raft", recent, **options, **when))


def _mark_updated(run_chain: ChainRunner) -> ChainRunner:
    return lambda: replace(run_chain(), is_updated=True)
