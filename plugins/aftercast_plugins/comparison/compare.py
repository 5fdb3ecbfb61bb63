"""The main job: Table 1 of Schuhen (2020) for the user's data."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.cubes.layout import Variable, realise
from aftercast.cubes.results import COLUMNS, REMARK, result_cube
from aftercast.distributions import FamilyName
from aftercast.io.atomic import check_target
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points
from aftercast.options import Between, Count
from aftercast.progress import with_progress
from aftercast.times import Duration, Time, timestamp
from aftercast_plugins.comparison.chains import Chains, Extra, Settings
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.comparison.judging import SCORES, Judge, Scored
from aftercast_plugins.comparison.verdicts import Verdicts


class Compare(Plugin):
    """Run every chain of EMOS, ECC and RAFT on an archive, and say which is best.

    EMOS is rolling. RAFT, and whatever else learns, is trained before --test-from. All chains are
    scored from then on, on the same cases and the same number of members; flagged points are
    left out. RAFT's rows are those of each lead's last adjustment. The verdicts keep the
    forecast as issued apart from its updates, and allow for how members are sampled.

    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        distribution: The family of the predictive distribution.
        test_from: The first run to score.
        window: How far back EMOS's training runs go.
        min_cases: The fewest pairs for an EMOS fit.
        pool: Fit all places together.
        predictors: Further fields for the forests of --include qrf.
        latency: How old an observation is before RAFT uses it.
        recent_errors: How many of the latest errors RAFT predicts from.
        shrink_spread: Let RAFT_m narrow the distribution too.
        include: Further chains to run.
        over: The axes of the multivariate scores. By default the leads, or the places if there
            is one lead.
        area_weights: Weigh each grid point by the area of its cell.
        report: Also write a self-contained HTML page here.
        seed: Of the random draws.
    """

    observations: Cube
    distribution: FamilyName
    test_from: Time
    window: Duration = "40d"
    min_cases: Count = 20
    pool: bool = False
    predictors: Sequence[Cube] = ()
    latency: Duration = "1h"
    recent_errors: Annotated[int, Between(1, 12)] = 1
    shrink_spread: bool = False
    include: Sequence[Extra] = ()
    over: Sequence[str] = ()
    area_weights: bool = False
    report: Path | None = None
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        if self.report:
            check_target(self.report)
        settings = Settings(
            {name: getattr(self, name) for name in ("distribution", "window", "min_cases", "pool")},
            {"latency": self.latency, "recent_errors": self.recent_errors},
            self.shrink_spread,
            self.predictors,
            self.seed,
        )
        raw, observations = (
            realise(each.copy()) if each.has_lazy_data() else each
            for each in (cube, self.observations)
        )
        with warnings.catch_warnings():
            # The first runs always lack training; what that costs the test is in the remark. And
            # the only run adjusted before training ended is the one kept as the previous run.
            warnings.filterwarnings(
                "ignore", r".*\(flagged\)|Training of|RAFT adds|The result is worse"
            )
            return self._compare(Chains(raw, observations, timestamp(self.test_from), settings))

    def _compare(self, chains: Chains) -> Cube:
        results: dict[str, Scored] = {}
        judge = details = gathered = None
        for name, make in with_progress(chains.makers(self.include).items(), "Comparing chains"):
            if judge is None or gathered is None:  # here, so that the bar shows while EMOS runs
                judge = Judge(chains, tuple(self.over), self.area_weights)
                details = Details(chains, judge) if self.report else None
                gathered = Verdicts(chains, judge)
            outcome = make()
            gathered.add(name, outcome)
            members = judge.on_cases(outcome.members)
            del outcome
            results[name] = judge.scored(members)
            if details:
                details.add(name, members)
        assert judge is not None and gathered is not None
        verdicts = gathered.all()
        basis = _basis(chains, judge, next(iter(results.values())))
        if details and self.report:
            from aftercast_plugins.comparison.report import write_report  # imports Matplotlib

            write_report(self.report, details, results, verdicts, basis)
        values, counts = (
            np.array(
                [[getattr(each, figure)(score) for score in SCORES] for each in results.values()]
            )
            for figure in ("mean", "count")
        )
        axes = ("chain", "score")
        return result_cube(
            [
                Variable.named("comparison", values, axes, chains.raw.units),
                Variable.named("count", counts, axes),
            ],
            {
                "chain": [label_coord("chain", list(results))],
                "score": [label_coord("score", list(SCORES.values()))],
            },
            Points(),
            {COLUMNS: "score", REMARK: "\n".join([*(each.sentence for each in verdicts), basis])},
        )


def _basis(chains: Chains, judge: Judge, scored: Scored) -> str:
    members = chains.raw.coord("realization").shape[0]
    sentences = [
        f"Lower is better; in {chains.raw.units}, on {members} members, {scored.count('crps'):,}"
        f" cases and {scored.count('energy-score'):,} vectors over {' and '.join(judge.over)}."
    ]
    sentences += ["Vectors with gaps are scored on their observed part."] * bool(judge.partial)
    sentences += [f"{judge.flagged:,} flagged cases are left out."] * bool(judge.flagged)
    sentences.append("The verdicts allow for sampling, which in the table favours quantiles.")
    if chains.has_one_member:
        sentences.append("The input has one member, which gives ECC no order.")
    if chains.has_raft:
        sentences.append(
            "The RAFT rows join each lead's last update, and so were never one forecast."
        )
    else:
        sentences.append("RAFT is left out: no lead has an earlier one within 23 hours.")
    return " ".join(sentences)
