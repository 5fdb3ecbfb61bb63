"""What the report shows of each chain, beyond its scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.observations import Observations
from aftercast_plugins.comparison.chains import Chains
from aftercast_plugins.comparison.judging import Judge


@dataclass(frozen=True)
class ChainDetails:
    """The CRPS by lead and by place, the rank histograms, and one trajectory's members."""

    by_lead: Array
    by_place: Array
    ranks: Array
    vector_ranks: Array
    example: Array


class Details:
    """Gathered as each chain goes by, so that no two chains' members are held at once."""

    def __init__(self, chains: Chains, judge: Judge) -> None:
        self.chains, self.judge, self.field = chains, judge, Field.from_cube(chains.trial.raw_test)
        self.of: dict[str, ChainDetails] = {}
        observations = Observations(judge.observations, self.field)
        observed = np.asarray(observations.at(self.field.timing))[:, :, 0]
        # The example is the well-observed trajectory with the median raw error: no showpiece.
        errors = np.abs(np.nanmean(self.field.values, axis=2) - observed)
        seen = judge.cases.sum(axis=1)
        runs, points = np.nonzero(seen == seen.max())
        middle = np.argsort(np.nanmean(errors[runs, :, points], axis=1))[runs.size // 2]
        self.run, self.point = runs[middle], points[middle]
        self.example_observed = observed[self.run, :, self.point]

    def score(self, plugin: str, members: Cube, **options: Any) -> Array:
        return np.ma.filled(self.judge.score(plugin, members, **options).data, np.nan).ravel()

    def add(self, name: str, members: Cube) -> None:
        self.of[name] = ChainDetails(
            self.score("crps", members, keep=["lead"]),
            self.score("crps", members, keep=["place"]),
            self.score("rank-histogram", members),
            self.score("multivariate-rank-histogram", members),
            np.array(Field.from_cube(members).values[self.run, :, :, self.point], float),
        )

    def distinct(self) -> list[str]:
        """One chain for each set of margins."""
        kept: dict[str, Array] = {}
        for name, each in self.of.items():
            if not any(
                np.allclose(each.by_lead, other, rtol=1e-6, equal_nan=True)
                for other in kept.values()
            ):
                kept[name] = each.by_lead
        return list(kept)
