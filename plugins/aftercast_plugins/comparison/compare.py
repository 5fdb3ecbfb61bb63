"""The main job: Table 1 of Schuhen (2020) for the user's data."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.ahead import compiling_ahead
from aftercast.compute.notes import warn
from aftercast.cubes.layout import Variable, realise
from aftercast.cubes.model_tables import CHOICE
from aftercast.cubes.results import COLUMNS, REMARK, result_cube
from aftercast.distributions import FamilyName
from aftercast.errors import counted
from aftercast.io.atomic import check_target
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points
from aftercast.learning.delegation import DEFAULT_METHOD
from aftercast.learning.method import method_named
from aftercast.learning.suspicion import warn_of_slips
from aftercast.options import Between, Count
from aftercast.progress import with_progress
from aftercast.times import Duration, Time, show_time, timestamp
from aftercast_plugins.comparison.chains import Chains, Extra
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.comparison.judging import SCORES, Judge, Scored, mean_of
from aftercast_plugins.comparison.trial import Settings, Trial
from aftercast_plugins.comparison.verdicts import Verdicts

# The kernels that follow EMOS's, in the order in which they are needed.
_FOR_AUTO = (
    "aftercast_plugins.regression.loss:scores_and_slopes",
    "aftercast_plugins.regression.network:descend",
    *(f"aftercast_plugins.qrf.weights:{each}" for each in ("_unfold", "_out_of_bag", "_summarise")),
)
_FOR_SCORING = (
    "aftercast.predictive.members:_crps",
    "aftercast_plugins.scores.totals:add_up",
    *(
        f"aftercast_plugins.scores.vectors:{each}"
        for each in ("energy_scores", "spatial_medians", "variogram_scores")
    ),
    "aftercast.predictive.ranks:_ranks_by_pairs",
    "aftercast_plugins.raft.regression:regress",
    "aftercast.predictive.sorting:_sorted",
)


class Compare(Plugin):
    """Score calibrations and their chains with ECC and RAFT on an archive, and say which is best.

    The rows named EMOS are rolling. All else that learns is trained once, before --test-from. All
    chains are scored from then on, on the same cases and the same number of members; points
    without an EMOS fit are left out. RAFT's rows are those of each lead's last adjustment. The
    verdicts keep the forecast as issued apart from its updates, and allow for how members are
    sampled.

    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        methods: Methods of `train` to score. The best also gets ECC and RAFT. By default auto,
            unless --distribution is given.
        distribution: EMOS's family. By default it follows from the quantity.
        test_from: The first run to score. By default the start of the archive's last third.
        window: How far back EMOS's training runs go.
        min_cases: The fewest pairs for an EMOS fit.
        pool: Fit all places together.
        predictors: Further fields, for the --methods and the forests of --include qrf.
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
    methods: Sequence[str] = ()
    distribution: FamilyName | None = None
    test_from: Time | None = None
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

    def check_options(self) -> None:
        for name in self.methods:
            method_named(name)

    def process(self, cube: Cube) -> Cube:
        if self.report:
            check_target(self.report)
        settings = Settings(
            {name: getattr(self, name) for name in ("distribution", "window", "min_cases", "pool")},
            {"latency": self.latency, "recent_errors": self.recent_errors},
            self.shrink_spread,
            tuple(self.predictors),
            self.seed,
        )
        raw, observations = (
            realise(each.copy()) if each.has_lazy_data() else each
            for each in (cube, self.observations)
        )
        warn_of_slips(raw, observations, self.predictors, (-np.inf, np.inf))
        methods = self.methods or [DEFAULT_METHOD] * (self.distribution is None)
        later = [*_FOR_AUTO * (DEFAULT_METHOD in methods), *_FOR_SCORING]
        with compiling_ahead(later), warnings.catch_warnings():
            # The first runs always lack training; what that costs the test is in the remark. And
            # the only run adjusted before training ended is the one kept as the previous run.
            warnings.filterwarnings(
                "ignore", r".*\(flagged\)|Training of|RAFT adds|The result is worse|.*not marked as"
            )
            split = None if self.test_from is None else timestamp(self.test_from)
            return self._compare(Chains(Trial(raw, observations, split, settings), methods))

    def _compare(self, chains: Chains) -> Cube:
        if chains.trial.predictors and not chains.methods and "qrf" not in self.include:
            warn("--predictors has no effect: it is for --methods, or --include qrf.")
        for each in with_progress([chains.emos, *chains.methods], "Calibrating"):
            _ = each.test
        judge = Judge(chains, tuple(self.over), self.area_weights)
        best = min(chains.methods, key=lambda v: mean_of(judge.of_margins(v.test)), default=None)
        details = Details(chains, judge) if self.report else None
        gathered = Verdicts(chains.trial, judge)
        results: dict[str, Scored] = {}
        for name, make in with_progress(list(chains.makers(self.include, best)), "Comparing"):
            outcome = make()
            gathered.add(name, outcome)
            members = judge.on_cases(outcome.members)
            del outcome
            results[name] = judge.scored(members)
            if details:
                details.add(name, members)
        verdicts = gathered.all([chains.emos, *filter(None, [best])])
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
                Variable.named("comparison", values, axes, chains.trial.raw.units),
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
    trial = chains.trial
    members = trial.raw.coord("realization").shape[0]
    sentences = [
        f"Lower is better; in {trial.raw.units}, on {members} members, "
        f"{counted(scored.count('crps'), 'cases')} and"
        f" {counted(scored.count('energy-score'), 'vectors')} over {' and '.join(judge.over)}."
    ]
    sentences += ["Vectors with gaps are scored on their observed part."] * bool(judge.partial)
    sentences += [counted(judge.flagged, "flagged cases are left out.")] * bool(judge.flagged)
    sentences.append(
        "The table scores members, where quantiles gain by their sampling alone; the verdicts score"
        " the distributions behind them, and so may differ from it."
    )
    if chains.methods:
        sentences.append(f"The methods were trained on the runs before {show_time(trial.split)}.")
    for each in chains.methods:
        if choice := each.test.attributes.get(CHOICE, "").partition(". ")[0]:
            sentences.append(f"{choice.replace('Chosen:', f'The method {each.name} chose')}.")
    if not trial.has_order:
        sentences.append(f"The input is {trial.form}, which gives ECC no order.")
    if trial.has_raft:
        sentences.append(
            "The RAFT rows join each lead's last update, and so were never one forecast."
        )
    else:
        sentences.append("RAFT is left out: no lead has an earlier one within 23 hours.")
    return " ".join(sentences)
