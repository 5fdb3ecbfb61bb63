"""Each chain's scores on the cases that all have, and what follows from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast_plugins.comparison.chains import RAW, Chains, run

SCORES = {
    "rmse": "RMSE",
    "crps": "CRPS",
    "euclidean-error": "Euclidean error",
    "energy-score": "Energy score",
    "variogram-score": "Variogram score",
}
_MOST_JOINT_PLACES = 2000
_FEWEST_RUNS_TO_TEST = 8


@dataclass(frozen=True)
class Scored:
    """One chain's scores, each kept by run."""

    by_run: dict[str, Cube]

    def count(self, score: str) -> int:
        return int(self.by_run[score].ancillary_variable("count").data.sum())

    def mean(self, score: str) -> float:
        cube, power = self.by_run[score], 2 if score == "rmse" else 1
        counts = cube.ancillary_variable("count").data
        return float(
            (np.ma.sum(np.ma.masked_invalid(cube.data) ** power * counts) / counts.sum())
            ** (1 / power)
        )


class Judge:
    """Scores members on the test cases that have an observation and an EMOS fit of their own."""

    def __init__(self, chains: Chains, over: tuple[str, ...]) -> None:
        self.observations, field = chains.observations, Field.from_cube(chains.calibrated_test)
        observed = np.asarray(Observations(chains.observations, field).at(field.timing))[:, :, 0]
        possible = ~np.isnan(observed + field.values[:, :, 0])
        self.cases: Array = possible & (field.flags == 0)
        self.flagged = int((possible & ~self.cases).sum())
        if not self.cases.any():
            raise DataError(
                "No test case has an observation and an EMOS fit of its own. Start the test later, "
                "or see --min-cases and --pool."
            )
        by_place = field.timing.leads.size == 1 and field.points.size <= _MOST_JOINT_PLACES
        self.over = over or ("place" if by_place else "lead",)
        vectors = self.cases[:, self.cases.any(axis=(0, 2))]
        axes = (1,) if self.over == ("lead",) else (2,) if self.over == ("place",) else (1, 2)
        # Where most vectors have gaps, skipping them would leave little to compare.
        self.partial = (
            vectors.all(axis=axes).sum() < vectors.any(axis=axes).sum() / 2
            or vectors.shape != self.cases.shape
        )

    def on_cases(self, members: Cube) -> Cube:
        if self.cases.all():
            return members
        field = Field.from_cube(members)
        return field.with_values(np.where(self.cases[:, :, None], field.values, np.nan)).to_cube()

    def score(self, name: str, members: Cube, **options: Any) -> Cube:
        if name.startswith(("euclidean", "energy", "variogram", "multivariate")):
            options |= {"over": self.over, "incomplete": "partial" if self.partial else "skip"}
        return run(name, members, observations=self.observations, **options)

    def scored(self, members: Cube) -> Scored:
        return Scored({name: self.score(name, members, keep=["run"]) for name in SCORES})


@dataclass(frozen=True)
class Verdict:
    """The best chain by one score, and that in plain words."""

    best: str
    sentence: str


def verdict(results: dict[str, Scored], score: str, purpose: str) -> Verdict:
    means = {name: each.mean(score) for name, each in results.items()}
    least = min(means.values())
    # Reordering changes no single value, so chains with and without it tie.
    tied = [name for name in means if means[name] <= least * (1 + 1e-6)]
    best, label = tied[0], SCORES[score] if score == "crps" else SCORES[score].lower()
    rest = sorted(means.keys() - set(tied), key=means.__getitem__)
    rivals = list(dict.fromkeys([*rest[:1], *[RAW] * (RAW in rest)]))
    margins = [
        f"{_share(1 - least / means[rival])} below {'the raw ensemble' if rival == RAW else rival} "
        f"({_significance(results[best].by_run[score], results[rival].by_run[score])})"
        for rival in rivals
    ]
    name = "the raw ensemble" if best == RAW else best
    also = f", tied with {' and '.join(tied[1:])}" if tied[1:] else ""
    detail = f" Its {label} is {' and '.join(margins)}." if margins else ""
    return Verdict(best, f"Best for {purpose}: {name}{also}.{detail}")


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _significance(own: Cube, other: Cube) -> str:
    if np.ma.count(own.data) < _FEWEST_RUNS_TO_TEST:
        return "too few runs to test"
    test = run("diebold-mariano", own, reference=other)
    chance = np.ma.filled(test.ancillary_variable("p_value").data, 1).item()
    figure = "p < 0.001" if chance < 1e-3 else f"p = {chance:.2g}"
    return f"{'significant' if chance < 0.05 else 'not significant'}, {figure}"
