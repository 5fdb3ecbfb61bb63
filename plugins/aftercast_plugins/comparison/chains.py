"""The chains of Schuhen (2020), those of other methods, and further ones."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal

from iris.cube import Cube

from aftercast import Field
from aftercast_plugins.comparison.calibrations import (
    EMOS,
    Calibration,
    ChainRunner,
    list_calibrations,
)
from aftercast_plugins.comparison.trial import Outcome, Trial, run_plugin

Extra = Literal[
    "ecc-random",
    "ecc-stratified",
    "ecc-transformation",
    "dual-ecc",
    "schaake-shuffle",
    "gaussian-copula",
    "qrf",
]
RAW = "raw"
# This many of a forest's percentiles stand for its whole distribution.
_FINE_SAMPLE = 199


class Chains:
    """These are the chains to compare. All but the rolling EMOS train before the test period."""

    def __init__(self, trial: Trial, methods: Sequence[Any] = ()) -> None:
        self.trial, self.emos = trial, Calibration(EMOS, trial)
        self.methods = list_calibrations(methods, trial)

    def list_chains(
        self, extras: Sequence[str], best: Calibration | None
    ) -> Iterator[tuple[str, ChainRunner]]:
        """Yield each chain with its name. Of the methods, only the `best` gets ECC and RAFT."""
        yield RAW, self.trial.leave_raw
        yield from (self.emos.list_plain_chain() | self.emos.list_further_chains()).items()
        order_by, ecc = self.emos.order_members_by, self.trial.ecc
        extra_chains: dict[str, tuple[str, ChainRunner]] = {
            "ecc-random": ("EMOS+ECC-R", order_by(partial(ecc, sampling="random"))),
            "ecc-stratified": ("EMOS+ECC-S", order_by(partial(ecc, sampling="stratified"))),
            "ecc-transformation": ("EMOS+ECC-T", order_by(partial(ecc, sampling="transformation"))),
            "dual-ecc": ("EMOS+dECC", order_by(self._dual_ecc)),
            "schaake-shuffle": ("EMOS+SSh", order_by(self._schaake_shuffle)),
            "gaussian-copula": ("EMOS+GCA", order_by(self._gaussian_copula)),
            "qrf": ("QRF+ECC", self._run_forests),
        }
        yield from (extra_chains[name] for name in dict.fromkeys(extras))
        for calibration in self.methods:
            yield from calibration.list_plain_chain().items()
        if best:
            yield from best.list_further_chains().items()

    def _run_copula(self, name: str, cube: Cube, history: Cube, **options: Any) -> Cube:
        past = {
            "history": self.trial.select_training(history),
            "observations": self.trial.known_observations,
        }
        return run_plugin(name, cube, seed=self.trial.settings.seed, **past, **options)

    def _dual_ecc(self, cube: Cube) -> Cube:
        return self._run_copula("dual-ecc", cube, self.trial.raw, raw=self.trial.raw_test)

    def _gaussian_copula(self, cube: Cube) -> Cube:
        return self._run_copula(
            "gaussian-copula", cube, self.emos.archive, members=self._member_count
        )

    def _schaake_shuffle(self, cube: Cube) -> Cube:
        options = {"dates": "seasonal", "season": "45d", "seed": self.trial.settings.seed}
        observations = self.trial.observations
        return run_plugin(
            "schaake-shuffle",
            cube,
            observations=observations,
            members=self._member_count,
            **options,
        )

    @property
    def _member_count(self) -> int:
        return len(self.trial.raw.coord("realization").points)

    def _run_forests(self) -> Outcome:
        trial = self.trial
        model = run_plugin(
            "train-qrf",
            trial.select_training(trial.raw),
            observations=trial.known_observations,
            predictors=trial.predictors,
            anomaly=not Field.unscreened(trial.raw_test).quantity.is_precipitation,
            pool=trial.settings.emos["pool"],
            seed=trial.settings.seed,
        )
        apply = partial(
            run_plugin, "apply-qrf", trial.raw_test, model=model, predictors=trial.predictors
        )
        return trial.make_outcome(apply(members=_FINE_SAMPLE), trial.ecc(apply()))
