"""Which chain is best for what, judging like with like."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.times import seconds, show_duration
from aftercast_plugins.comparison.calibrations import Calibration
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.judging import Judge, average_over_runs
from aftercast_plugins.comparison.trial import Outcome, Trial, run_plugin

_FEWEST_RUNS_TO_TEST = 8
_LEVEL = 0.05


@dataclass(frozen=True)
class Verdict:
    """A verdict names the best chain by one score, and says so in plain words."""

    best: str
    sentence: str


class Verdicts:
    """This gathers each chain's scores by run as it goes by, and then decides."""

    def __init__(self, trial: Trial, judge: Judge) -> None:
        self._has_raft, self._judge = trial.has_raft, judge
        self._single: dict[str, Cube] = {}
        self._joint: dict[str, Cube] = {}
        self._later: dict[str, Cube] = {}
        # No one can issue a trajectory stitched from many updates, so scenarios get a single one.
        leads = Field.unscreened(trial.raw_test).timing.leads[judge.cases.any(axis=(0, 2))]
        start = leads[(leads.size - 1) // 3] if leads.size > 1 else leads[0] - 1
        self._after = timedelta(seconds=max(int(start), 0))

    def add(self, name: str, outcome: Outcome) -> None:
        self._single[name] = self._judge.score_margins(outcome.margins)
        if not outcome.is_updated:
            self._joint[name] = self._judge.score_draws(outcome.draws)
            if self._has_raft:
                self._later[name] = self._judge.score_draws(outcome.draws, self._after)

    def decide(self, updated: list[Calibration]) -> list[Verdict]:
        issued = {name: self._single[name] for name in self._joint}
        verdicts = [
            find_winner(issued, "single values as issued", "CRPS"),
            find_winner(self._joint, "scenarios as issued", "energy score"),
        ]
        if not self._has_raft:
            return verdicts
        for calibration in updated:
            for name, draws in calibration.update_once(self._after).items():
                self._later[name] = self._judge.score_draws(draws, self._after)
        after_one_update = (
            f"energy score for the leads after one update at +{show_duration(seconds(self._after))}"
        )
        return [
            *verdicts,
            find_winner(
                self._single, "single values with updates", "CRPS at each lead's last update"
            ),
            find_winner(self._later, "scenarios with updates", after_one_update),
        ]


def find_winner(by_run: dict[str, Cube], purpose: str, label: str) -> Verdict:
    means = {name: average_over_runs(scores) for name, scores in by_run.items()}
    least = min(means.values())
    # Reordering changes no single value, so chains with and without it tie.
    tied = [name for name in means if means[name] <= least * (1 + 1e-6)]
    best = tied[0]
    if best == RAW:
        return Verdict(best, f"Best for {purpose}: the raw ensemble. No chain has a lower {label}.")
    others = sorted((name for name in means if name not in tied), key=means.__getitem__)
    margins = [
        f"{_show_share(1 - least / means[rival])} below"
        f" {'the raw ensemble' if rival == RAW else rival} "
        f"({_test_significance(by_run[best], by_run[rival])})"
        for rival in dict.fromkeys([others[0], RAW])
    ]
    also = f", tied with {' and '.join(tied[1:])}" if tied[1:] else ""
    return Verdict(
        best, f"Best for {purpose}: {best}{also}. Its {label} is {' and '.join(margins)}."
    )


def _show_share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _test_significance(winner: Cube, rival: Cube) -> str:
    if np.ma.count(winner.data) < _FEWEST_RUNS_TO_TEST:
        return "too few runs to test"
    test = run_plugin("diebold-mariano", winner, reference=rival)
    chance = np.ma.filled(test.ancillary_variable("p_value").data, 1).item()
    figure = "p < 0.001" if chance < 1e-3 else f"p = {chance:.2g}"
    return f"{'significant' if chance < _LEVEL else 'not significant'}, {figure}"
