"""How much better one forecast is than another, and within what margin."""

from dataclasses import field
from typing import Annotated, Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.options import Between, Count
from aftercast_plugins.significance.paired import ComparesScores, Runs
from aftercast_plugins.significance.series import (
    independent_stretches,
    resampled_sums,
    shortfall,
    widening,
)


class Skill(ComparesScores):
    """The skill score, 1 - score / reference's score, on the cases that both have."""

    reference: Cube = field()  # required here

    _fewest_runs = 1

    def process(self, cube: Cube) -> Cube:
        def columns(units: Any) -> dict[str, Any]:
            return {"skill": "1", "score": units, "reference_score": units}

        remark = "1 is perfect, and 0 no better than the reference."
        return self._compared(cube, _skill, columns, remark)


class Bootstrap(ComparesScores):
    """A block-bootstrap interval of the mean score, or with --reference of the skill.

    Args:
        confidence: In per cent.
        block: How many runs in a row are drawn together. By default the autocorrelation decides.
        repeats: How many resamples.
        seed: Of the resampling.
    """

    confidence: Annotated[float, Between(1, 99.9)] = 95
    block: Count | None = None
    repeats: Count = 4000
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        def columns(units: Any) -> dict[str, Any]:
            name, units = ("mean_score", units) if self.reference is None else ("skill", "1")
            return {name: units, "lower": units, "upper": units}

        return self._compared(
            cube, self._interval, columns, f"The interval has {self.confidence:g}% confidence."
        )

    def _interval(self, runs: Runs) -> list[float]:
        runs = runs if self.block else runs.by_day()
        alone, size = self.reference is None, runs.weight.size
        series = runs.own / runs.weight if alone else runs.differences
        length = min(self.block or -(-size // independent_stretches(series)), size)
        own, reference, weight = resampled_sums(
            np.stack([runs.own, runs.reference, runs.weight]), length, self.repeats, self.seed
        )
        draws = (
            runs.average(own, weight)
            if alone
            else _gain(runs.average(own, weight), runs.average(reference, weight))
        )
        tail, centre = (1 - self.confidence / 100) / 2, runs.means[0] if alone else _skill(runs)[0]
        ends = np.quantile(draws, [tail, 1 - tail])
        factor = widening(tail, size / length) * (1 if self.block else np.sqrt(shortfall(series)))
        return [centre, *(centre + (ends - centre) * factor)]


def _skill(runs: Runs) -> list[float]:
    own, reference = runs.means
    if min(own, reference) < 0:
        warn(
            "A score is negative, so the skill is the gain as a share of the size of the"
            " reference's score, and may exceed 1. `diebold-mariano` gives the difference."
        )
    return [_gain(own, reference) if reference else np.nan, own, reference]


def _gain(own: Any, reference: Any) -> Any:
    """Lower is better for a negative score too, as the log score can be."""
    return (reference - own) / np.abs(reference)
