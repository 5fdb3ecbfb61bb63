"""The chains of Schuhen (2020), and further ones, each ending in members for the test period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, get_plugin
from aftercast.cubes.layout import realise
from aftercast.errors import DataError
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


def run(name: str, cube: Cube, **options: Any) -> Cube:
    return realise(get_plugin(name)(**options).process(cube))


@dataclass(frozen=True)
class Settings:
    emos: dict[str, Any]
    raft_training: dict[str, Any]
    shrink_spread: bool
    predictors: Sequence[Cube]
    seed: int


class Chains:
    """Everything but the rolling EMOS is trained on what was known before the test period."""

    def __init__(self, raw: Cube, observations: Cube, split: int, settings: Settings) -> None:
        field = Field.from_cube(raw).require("members").require_runs()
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
        return self._raft(run("ecc", self.calibrated, raw=self.raw, seed=self.settings.seed), False)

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

    def _forest(self) -> Cube:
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
        return self.ecc(run("apply-qrf", self.raw_test, model=model, predictors=predictors))

    def makers(self, extras: Sequence[str]) -> dict[str, Callable[[], Cube]]:
        chains: dict[str, Callable[[], Cube]] = {
            RAW: lambda: self.raw_test,
            "EMOS": lambda: self._shuffled(self.calibrated_test),
            "EMOS+ECC": lambda: self.ecc(self.calibrated_test),
        }
        if self.has_raft:
            chains["EMOS+RAFT_m"] = lambda: self._shuffled(self._mean_adjusted)
            chains[MEAN_ADJUSTED] = lambda: self.ecc(self._mean_adjusted)
            chains[MEMBERS_ADJUSTED] = lambda: self.raft_members()
        further: dict[str, tuple[str, Callable[[], Cube]]] = {
            "ecc-random": ("EMOS+ECC-R", partial(self._sampled, "random")),
            "ecc-stratified": ("EMOS+ECC-S", partial(self._sampled, "stratified")),
            "ecc-transformation": ("EMOS+ECC-T", partial(self._sampled, "transformation")),
            "dual-ecc": ("EMOS+dECC", self._dual_ecc),
            "schaake-shuffle": ("EMOS+SSh", self._schaake_shuffle),
            "gaussian-copula": ("EMOS+GCA", self._gaussian_copula),
            "qrf": ("QRF+ECC", self._forest),
        }
        return chains | dict(further[name] for name in extras)
