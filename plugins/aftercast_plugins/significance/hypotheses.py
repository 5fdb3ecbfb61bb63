"""Whether one forecast is better than another by more than chance."""

from dataclasses import field
from typing import Any, Literal

from iris.cube import Cube

from aftercast.errors import DataError
from aftercast.options import Count
from aftercast_plugins.significance.paired import ComparesScores, Runs
from aftercast_plugins.significance.series import diebold_mariano, sign_flip_p_value


class DieboldMariano(ComparesScores):
    """The Diebold-Mariano test of equal scores, allowing for dependence between runs.

    The differences are the input's score minus the reference's, so a positive statistic means
    that the reference is better.

    Args:
        horizon: Count autocovariances up to this many runs, less one. By default the
            autocorrelation decides.
        variance: With a horizon, weigh the autocovariances equally or by Bartlett's window.
    """

    reference: Cube = field()  # required here
    horizon: Count | None = None
    variance: Literal["acf", "bartlett"] = "acf"

    def process(self, cube: Cube) -> Cube:
        def columns(units: Any) -> dict[str, Any]:
            return {"diebold_mariano_statistic": "1", "p_value": "1", "difference": units}

        return self._compared(
            cube, self._test, columns, "Positive means that the reference is better."
        )

    def _test(self, runs: Runs) -> list[float]:
        if (self.horizon or 0) >= runs.weight.size:
            raise DataError(
                f"--horizon {self.horizon} needs more runs than that; found {runs.weight.size}."
            )
        runs = runs if self.horizon else runs.by_day()
        own, reference = runs.means
        return [
            *diebold_mariano(runs.differences, self.horizon, self.variance == "bartlett"),
            own - reference,
        ]


class PermutationTest(ComparesScores):
    """The two-sided p-value of equal scores, from swapping the forecasts in blocks of runs.

    Args:
        block: How many runs in a row are swapped together. By default the autocorrelation decides.
        repeats: How many permutations.
        seed: Of the permutations.
    """

    reference: Cube = field()  # required here
    block: Count | None = None
    repeats: Count = 9999
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        def columns(units: Any) -> dict[str, Any]:
            return {"p_value": "1", "difference": units}

        return self._compared(
            cube, self._test, columns, "A positive difference means that the reference is better."
        )

    def _test(self, runs: Runs) -> list[float]:
        runs = runs if self.block else runs.by_day()
        own, reference = runs.means
        return [
            sign_flip_p_value(runs.differences, self.block, self.repeats, self.seed),
            own - reference,
        ]
