"""The chains of Schuhen (2020), those of other methods, and further ones."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal

from iris.cube import Cube

from aftercast import Field
from aftercast_plugins.comparison.calibrations import EMOS, Calibration, Maker
from aftercast_plugins.comparison.trial import Outcome, Trial, run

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
_MANY = 199


class Chains:
    """Everything but the rolling EMOS is trained on what was known before the test period."""

    def __init__(self, trial: Trial, methods: Sequence[str] = ()) -> None:
        self.trial, self.emos = trial, Calibration(EMOS, trial)
        self.methods = [Calibration(name, trial) for name in dict.fromkeys(methods)]

    def makers(
        self, extras: Sequence[str], best: Calibration | None
    ) -> Iterator[tuple[str, Maker]]:
        """By name. Of the methods, only the `best` gets ECC and RAFT."""
        yield RAW, self.trial.uncalibrated
        yield from (self.emos.alone() | self.emos.chains()).items()
        ordered_by, ecc = self.emos.ordered_by, self.trial.ecc
        further: dict[str, tuple[str, Maker]] = {
            "ecc-random": ("EMOS+ECC-R", ordered_by(partial(ecc, sampling="random"))),
            "ecc-stratified": ("EMOS+ECC-S", ordered_by(partial(ecc, sampling="stratified"))),
            "ecc-transformation": (
                "EMOS+ECC-T",
                ordered_by(partial(ecc, sampling="transformation")),
            ),
            "dual-ecc": ("EMOS+dECC", ordered_by(self._dual_ecc)),
            "schaake-shuffle": ("EMOS+SSh", ordered_by(self._schaake_shuffle)),
            "gaussian-copula": ("EMOS+GCA", ordered_by(self._gaussian_copula)),
            "qrf": ("QRF+ECC", self._forest),
        }
        yield from (further[name] for name in dict.fromkeys(extras))
        for each in self.methods:
            yield from each.alone().items()
        yield from best.chains().items() if best else ()

    def _learnt(self, name: str, cube: Cube, history: Cube, **options: Any) -> Cube:
        past = {"history": self.trial.trained(history), "observations": self.trial.known}
        return run(name, cube, seed=self.trial.settings.seed, **past, **options)

    def _dual_ecc(self, cube: Cube) -> Cube:
        return self._learnt("dual-ecc", cube, self.trial.raw, raw=self.trial.raw_test)

    def _gaussian_copula(self, cube: Cube) -> Cube:
        return self._learnt("gaussian-copula", cube, self.emos.archive, members=self._members)

    def _schaake_shuffle(self, cube: Cube) -> Cube:
        options = {"dates": "seasonal", "season": "45d", "seed": self.trial.settings.seed}
        observations = self.trial.observations
        return run(
            "schaake-shuffle", cube, observations=observations, members=self._members, **options
        )

    @property
    def _members(self) -> int:
        return len(self.trial.raw.coord("realization").points)

    def _forest(self) -> Outcome:
        trial = self.trial
        model = run(
            "train-qrf",
            trial.trained(trial.raw),
            observations=trial.known,
            predictors=trial.predictors,
            anomaly=not Field.unscreened(trial.raw_test).quantity.is_precipitation,
            pool=trial.settings.emos["pool"],
            seed=trial.settings.seed,
        )
        apply = partial(run, "apply-qrf", trial.raw_test, model=model, predictors=trial.predictors)
        return trial.outcome(apply(members=_MANY), trial.ecc(apply()))
