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
    """These are a chain's CRPS by lead and place, its rank histograms and one trajectory."""

    by_lead: Array
    by_place: Array
    ranks: Array
    vector_ranks: Array
    example: Array


class Details:
    """This gathers details as each chain goes by, so that no two chains' members are held."""

    def __init__(self, chains: Chains, judge: Judge) -> None:
        self.chains, self.judge, self.field = chains, judge, Field.from_cube(chains.trial.raw_test)
        self.by_chain: dict[str, ChainDetails] = {}
        observations = Observations(judge.observations, self.field)
        observed = np.asarray(observations.at(self.field.timing))[:, :, 0]
        # The example is the well-observed trajectory with the median raw error: no showpiece.
        errors = np.abs(np.nanmean(self.field.values, axis=2) - observed)
        observed_counts = judge.cases.sum(axis=1)
        runs, points = np.nonzero(observed_counts == observed_counts.max())
        middle = np.argsort(np.nanmean(errors[runs, :, points], axis=1))[runs.size // 2]
        self.run, self.point = runs[middle], points[middle]
        self.example_observed = observed[self.run, :, self.point]

    def score(self, plugin: str, members: Cube, **options: Any) -> Array:
        return np.ma.filled(self.judge.score(plugin, members, **options).data, np.nan).ravel()

    def add(self, name: str, members: Cube) -> None:
        self.by_chain[name] = ChainDetails(
            self.score("crps", members, keep=["lead"]),
            self.score("crps", members, keep=["place"]),
            self.score("rank-histogram", members),
            self.score("multivariate-rank-histogram", members),
            np.array(Field.from_cube(members).values[self.run, :, :, self.point], float),
        )

    def list_distinct_chains(self) -> list[str]:
        """List one chain for each set of margins, since reordering changes no single value."""
        kept: dict[str, Array] = {}
        for name, details in self.by_chain.items():
            if not any(
                np.allclose(details.by_lead, other, rtol=1e-6, equal_nan=True)
                for other in kept.values()
            ):
                kept[name] = details.by_lead
        return list(kept)
