"""Which chain is best for what, judging like with like."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.times import seconds, show_duration
from aftercast_plugins.comparison.calibrations import Calibration
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.judging import Judge, mean_of
from aftercast_plugins.comparison.trial import Outcome, Trial, run

_FEWEST_RUNS_TO_TEST = 8
_LEVEL = 0.05


@dataclass(frozen=True)
class Verdict:
    """The best chain by one score, and that in plain words."""

    best: str
    sentence: str


class Verdicts:
    """Gathers each chain's scores by run as it goes by."""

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
        self._single[name] = self._judge.of_margins(outcome.margins)
        if "+RAFT" not in name:
            self._joint[name] = self._judge.of_draws(outcome.draws)
            if self._has_raft:
                self._later[name] = self._judge.of_draws(outcome.draws, self._after)

    def all(self, updated: list[Calibration]) -> list[Verdict]:
        issued = {name: self._single[name] for name in self._joint}
        found = [
            verdict(issued, "single values as issued", "CRPS"),
            verdict(self._joint, "scenarios as issued", "energy score"),
        ]
        if not self._has_raft:
            return found
        for each in updated:
            for name, draws in each.updated_once(self._after).items():
                self._later[name] = self._judge.of_draws(draws, self._after)
        once = (
            f"energy score for the leads after one update at +{show_duration(seconds(self._after))}"
        )
        return [
            *found,
            verdict(self._single, "single values with updates", "CRPS at each lead's last update"),
            verdict(self._later, "scenarios with updates", once),
        ]


def verdict(by_run: dict[str, Cube], purpose: str, label: str) -> Verdict:
    means = {name: mean_of(each) for name, each in by_run.items()}
    least = min(means.values())
    # Reordering changes no single value, so chains with and without it tie.
    tied = [name for name in means if means[name] <= least * (1 + 1e-6)]
    best = tied[0]
    if best == RAW:
        return Verdict(best, f"Best for {purpose}: the raw ensemble. No chain has a lower {label}.")
    rest = sorted((name for name in means if name not in tied), key=means.__getitem__)
    margins = [
        f"{_share(1 - least / means[rival])} below {'the raw ensemble' if rival == RAW else rival} "
        f"({_significance(by_run[best], by_run[rival])})"
        for rival in dict.fromkeys([rest[0], RAW])
    ]
    also = f", tied with {' and '.join(tied[1:])}" if tied[1:] else ""
    return Verdict(
        best, f"Best for {purpose}: {best}{also}. Its {label} is {' and '.join(margins)}."
    )


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _significance(own: Cube, other: Cube) -> str:
    if np.ma.count(own.data) < _FEWEST_RUNS_TO_TEST:
        return "too few runs to test"
    test = run("diebold-mariano", own, reference=other)
    chance = np.ma.filled(test.ancillary_variable("p_value").data, 1).item()
    figure = "p < 0.001" if chance < 1e-3 else f"p = {chance:.2g}"
    return f"{'significant' if chance < _LEVEL else 'not significant'}, {figure}"
