"""The chains of Schuhen (2020), and further ones, each ending in members for the test period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, get_plugin
from aftercast.cubes.layout import realise
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.times import DAY, as_datetime, seconds, show_span, show_time
from aftercast_plugins.raft.lags import candidate_lags

Extra = Literal[
    "ecc-random",
    "ecc-stratified",
    "ecc-transformation",
    "dual-ecc",
    "schaake-shuffle",
    "gaussian-copula",
    "qrf",
]
RAW, MEAN_ADJUSTED, MEMBERS_ADJUSTED = "raw", "EMOS+RAFT_m+ECC", "EMOS+ECC+RAFT_ens"
_MANY, _COPIES = 199, 50


def run(name: str, cube: Cube, **options: Any) -> Cube:
    return realise(get_plugin(name)(**options).process(cube))


@dataclass(frozen=True)
class Settings:
    emos: dict[str, Any]
    raft_training: dict[str, Any]
    shrink_spread: bool
    predictors: Sequence[Cube]
    seed: int


@dataclass(frozen=True)
class Outcome:
    """What a chain gives for the test period."""

    members: Cube
    # Quantiles beat random members by their sampling alone, so verdicts rest on these two: the
    # distribution behind the members, and random draws from it in the members' order.
    margins: Cube
    draws: Cube


class Chains:
    """Everything but the rolling EMOS is trained on what was known before the test period."""

    def __init__(self, raw: Cube, observations: Cube, split: int, settings: Settings) -> None:
        field = Field.from_cube(raw).require("members").require_runs()
        self.has_one_member = field.form.size == 1
        if self.has_one_member:  # or every chain would end in a single quantile
            field = field.with_values(field.values.repeat(_COPIES, 2), Form.members(_COPIES))
        raw, timing, runs = field.to_cube(), field.timing, field.timing.runs  # screened once
        if not runs[0] < split <= runs[-1]:
            raise DataError(
                f"--test-from is {show_time(split)}; it must fall within the runs,"
                f" {show_span(runs)}, after the first."
            )
        self.raw, self.observations, self.split, self.settings = raw, observations, split, settings
        self.raw_test = self.tested(raw)
        self.has_raft = bool(
            candidate_lags(timing.leads, seconds(settings.raft_training["latency"])).size
        )

    def tested(self, cube: Cube) -> Cube:
        return run("select", cube, from_=as_datetime(self.split))

    def _trained(self, cube: Cube) -> Cube:
        return run("select", cube, until=as_datetime(self.split - 1))

    @cached_property
    def _known(self) -> Cube:
        """The observations from before the test period."""
        field = Field.unscreened(self.observations)
        early = (field.timing.valid < self.split)[:, :, None, None]
        return replace(field, values=np.where(early, field.values, np.nan)).to_cube()

    @cached_property
    def calibrated(self) -> Cube:
        return run("emos", self.raw, observations=self.observations, **self.settings.emos)

    @cached_property
    def calibrated_test(self) -> Cube:
        return self.tested(self.calibrated)

    def _raft(self, archive: Cube, shrink: bool) -> Callable[..., Cube]:
        training = self._trained(archive)
        coefficients = run(
            "estimate-raft", training, observations=self._known, **self.settings.raft_training
        )
        recent = run("select", archive, from_=as_datetime(self.split - DAY))

        def adjusted(**when: Any) -> Cube:
            options = {
                "coefficients": coefficients,
                "observations": self.observations,
                "shrink_spread": shrink,
            }
            return self.tested(run("raft", recent, **options, **when))

        return adjusted

    @cached_property
    def raft_mean(self) -> Callable[..., Cube]:
        return self._raft(self.calibrated, self.settings.shrink_spread)

    @cached_property
    def raft_members(self) -> Callable[..., Cube]:
        return self._raft_of_members("quantile")

    @cached_property
    def _raft_draws(self) -> Callable[..., Cube]:
        return self._raft_of_members("random")

    def _raft_of_members(self, sampling: str) -> Callable[..., Cube]:
        options = {"raw": self.raw, "sampling": sampling, "seed": self.settings.seed}
        return self._raft(run("ecc", self.calibrated, **options), False)

    @cached_property
    def _mean_adjusted(self) -> Cube:
        return self.raft_mean()

    def ecc(self, cube: Cube, **options: Any) -> Cube:
        return run("ecc", cube, raw=self.raw_test, seed=self.settings.seed, **options)

    def _shuffled(self, cube: Cube) -> Cube:
        # Against equal members ECC is a shuffle, of as many as the raw ensemble has there.
        members = self.raw_test.data
        equal = self.raw_test.copy(0 * members + members.max())
        return run("ecc", cube, raw=equal, seed=self.settings.seed)

    def _outcome(self, margins: Cube, members: Cube) -> Outcome:
        draws = run("ecc", margins, raw=members, sampling="random", seed=self.settings.seed)
        return Outcome(members, margins, draws)

    def updated_once(self, after: timedelta) -> dict[str, Cube]:
        """Random members of the RAFT chains, as they stand this long after each run's start."""
        return {
            MEAN_ADJUSTED: self.ecc(self.raft_mean(after=after), sampling="random"),
            MEMBERS_ADJUSTED: self._raft_draws(after=after),
        }

    def _learnt(self, name: str, history: Cube, **options: Any) -> Cube:
        past = {"history": self._trained(history), "observations": self._known}
        return run(name, self.calibrated_test, seed=self.settings.seed, **past, **options)

    def _sampled(self, sampling: str) -> Cube:
        return self.ecc(self.calibrated_test, sampling=sampling)

    def _dual_ecc(self) -> Cube:
        return self._learnt("dual-ecc", self.raw, raw=self.raw_test)

    def _gaussian_copula(self) -> Cube:
        return self._learnt("gaussian-copula", self.calibrated)

    def _schaake_shuffle(self) -> Cube:
        options = {"dates": "seasonal", "season": "45d", "seed": self.settings.seed}
        return run(
            "schaake-shuffle", self.calibrated_test, observations=self.observations, **options
        )

    def _forest(self) -> Outcome:
        quantity, predictors = Field.unscreened(self.raw_test).quantity, self.settings.predictors
        model = run(
            "train-qrf",
            self._trained(self.raw),
            observations=self._known,
            predictors=predictors,
            anomaly=not quantity.is_precipitation,
            pool=self.settings.emos["pool"],
            seed=self.settings.seed,
        )
        apply = partial(run, "apply-qrf", self.raw_test, model=model, predictors=predictors)
        return self._outcome(apply(members=_MANY), self.ecc(apply()))

    def makers(self, extras: Sequence[str]) -> dict[str, Callable[[], Outcome]]:
        def of_emos(members: Callable[[], Cube]) -> Callable[[], Outcome]:
            return lambda: self._outcome(self.calibrated_test, members())

        def of_raft(order: Callable[[Cube], Cube]) -> Callable[[], Outcome]:
            return lambda: self._outcome(self._mean_adjusted, order(self._mean_adjusted))

        chains: dict[str, Callable[[], Outcome]] = {
            RAW: lambda: Outcome(*[self.raw_test] * 3),
            "EMOS": of_emos(lambda: self._shuffled(self.calibrated_test)),
            "EMOS+ECC": of_emos(lambda: self.ecc(self.calibrated_test)),
        }
        if self.has_raft:
            chains["EMOS+RAFT_m"] = of_raft(self._shuffled)
            chains[MEAN_ADJUSTED] = of_raft(self.ecc)
            chains[MEMBERS_ADJUSTED] = lambda: Outcome(
                self.raft_members(), *[self._raft_draws()] * 2
            )
        further: dict[str, tuple[str, Callable[[], Outcome]]] = {
            "ecc-random": ("EMOS+ECC-R", of_emos(partial(self._sampled, "random"))),
            "ecc-stratified": ("EMOS+ECC-S", of_emos(partial(self._sampled, "stratified"))),
            "ecc-transformation": ("EMOS+ECC-T", of_emos(partial(self._sampled, "transformation"))),
            "dual-ecc": ("EMOS+dECC", of_emos(self._dual_ecc)),
            "schaake-shuffle": ("EMOS+SSh", of_emos(self._schaake_shuffle)),
            "gaussian-copula": ("EMOS+GCA", of_emos(self._gaussian_copula)),
            "qrf": ("QRF+ECC", self._forest),
        }
        return chains | dict(further[name] for name in extras)
