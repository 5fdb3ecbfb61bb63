"""Each chain's scores on the cases that all have, and what follows from them."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast import Field, get_plugin
from aftercast.compute.arrays import Array
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast.options import list_options
from aftercast_plugins.comparison.chains import Chains
from aftercast_plugins.comparison.trial import run_plugin

SCORES = {
    "rmse": "RMSE",
    "crps": "CRPS",
    "euclidean-error": "Euclidean error",
    "energy-score": "Energy score",
    "variogram-score": "Variogram score",
}
_MOST_JOINT_PLACES = 2000


@dataclass(frozen=True)
class ChainScores:
    """These are one chain's scores, each kept by run."""

    by_run: dict[str, Cube]

    def count(self, score: str) -> int:
        return int(self.by_run[score].ancillary_variable("count").data.sum())

    def mean(self, score: str) -> float:
        return average_over_runs(self.by_run[score], 2 if score == "rmse" else 1)


def average_over_runs(by_run: Cube, power: int = 1) -> float:
    """Average a score over its runs, weighted by their cases. An RMSE takes the power 2."""
    counts = by_run.ancillary_variable("count").data
    total = np.ma.sum(np.ma.masked_invalid(by_run.data) ** power * counts)
    return float((total / counts.sum()) ** (1 / power))


class Judge:
    """A judge scores members on the test cases that have an observation and every calibration."""

    def __init__(self, chains: Chains, over: tuple[str, ...], area_weights: bool) -> None:
        self._area_weights = area_weights
        self.observations, field = chains.trial.observations, Field.from_cube(chains.emos.test)
        observed = np.asarray(Observations(self.observations, field).at(field.timing))[:, :, 0]
        is_possible = ~np.isnan(observed + field.values[:, :, 0])
        for calibration in chains.methods:
            is_possible &= ~np.isnan(Field.unscreened(calibration.test).values).all(axis=2)
        self.cases: Array = is_possible & (field.flags == 0)
        self.flagged = int((is_possible & ~self.cases).sum())
        if not self.cases.any():
            raise DataError(
                "No test case has an observation and an EMOS fit of its own. Start the test later, "
                "or see --min-cases and --pool."
            )
        joins_places = field.timing.leads.size == 1 and field.points.size <= _MOST_JOINT_PLACES
        self.over = over or ("place" if joins_places else "lead",)
        vectors = self.cases[:, self.cases.any(axis=(0, 2))]
        axes = {("lead",): (1,), ("place",): (2,)}.get(self.over, (1, 2))  # type: ignore[arg-type]
        # Where most vectors have gaps, skipping them would leave little to compare.
        self.partial = (
            vectors.all(axis=axes).sum() < vectors.any(axis=axes).sum() / 2
            or vectors.shape != self.cases.shape
        )

    def keep_common_cases(self, members: Cube) -> Cube:
        if self.cases.all():
            return members
        field = Field.from_cube(members)
        return field.with_values(np.where(self.cases[:, :, None], field.values, np.nan)).to_cube()

    def score(self, name: str, members: Cube, **options: Any) -> Cube:
        if "over" in (
            option.name for option in list_options(get_plugin(name))
        ):  # it scores vectors
            options |= {"over": self.over, "incomplete": "partial" if self.partial else "skip"}
        return run_plugin(
            name,
            members,
            observations=self.observations,
            area_weights=self._area_weights,
            **options,
        )

    def score_chain(self, members: Cube) -> ChainScores:
        return ChainScores({name: self.score(name, members, keep=["run"]) for name in SCORES})

    def score_margins(self, margins: Cube) -> Cube:
        """Return the CRPS by run that infinitely many members would have."""
        field = Field.unscreened(margins)
        fair = field.sampling == "random" and field.form.size > 1
        return self.score("crps", self.keep_common_cases(margins), keep=["run"], fair=fair)

    def score_draws(self, draws: Cube, after: timedelta | None = None) -> Cube:
        """Return the energy score by run, of the leads that are later than `after`."""
        draws = self.keep_common_cases(draws)
        if after is not None:
            draws = run_plugin("select", draws, min_lead=after + timedelta(seconds=1))
        return self.score("energy-score", draws, keep=["run"])
