"""The main job: Table 1 of Schuhen (2020) for the user's data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.notes import ignore_warnings, warn
from aftercast.compute.precompile import precompile_kernels
from aftercast.compute.progress import with_progress
from aftercast.cubes.layout import Variable, realise
from aftercast.cubes.results import REMARK, build_result
from aftercast.distributions import FamilyName
from aftercast.errors import (
    FallbackWarning,
    LookAheadWarning,
    NoGainWarning,
    StageWarning,
    show_count,
)
from aftercast.io.atomic import check_target
from aftercast.labels.attributes import COLUMNS
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points
from aftercast.learning.checks import check_training_inputs
from aftercast.learning.lookup import DEFAULT_METHOD, build_method, find_method
from aftercast.learning.tabular.selection import Selection
from aftercast.options import Between, Count
from aftercast.times import Duration, Time, show_time, timestamp
from aftercast_plugins.comparison.chains import Chains, Extra
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.comparison.judging import SCORES, ChainScores, Judge, average_over_runs
from aftercast_plugins.comparison.trial import Settings, Trial
from aftercast_plugins.comparison.verdicts import Verdicts

# The kernels that follow EMOS's, in the order in which they are needed.
_FOR_AUTO = (
    "aftercast_plugins.regression.loss:scores_and_slopes",
    "aftercast_plugins.regression.network:descend",
    *(f"aftercast_plugins.qrf.weights:{name}" for name in ("_unfold", "_out_of_bag", "_summarise")),
)
_FOR_SCORING = (
    "aftercast.predictive.members:_crps",
    "aftercast_plugins.scores.totals:add_up",
    *(
        f"aftercast_plugins.scores.vectors:{name}"
        for name in ("energy_scores", "spatial_medians", "variogram_scores")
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
            unless --distribution is given. In Python each may also be a constructed method, a
            learner or a scikit-learn regressor.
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
    methods: Sequence[str | object] = ()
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
        for method in self.methods:
            if isinstance(method, str):
                find_method(method)
            else:
                build_method(method, {"observations": self.observations})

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
            realise(given.copy()) if given.has_lazy_data() else given
            for given in (cube, self.observations)
        )
        check_training_inputs(raw, observations, self.predictors, (-np.inf, np.inf))
        methods: Sequence[Any] = self.methods
        if not methods and self.distribution is None:
            methods = [DEFAULT_METHOD]
        kernels = _FOR_AUTO + _FOR_SCORING if DEFAULT_METHOD in methods else _FOR_SCORING
        # The chains calibrate the training period too, and its first runs always lack a fit. The
        # table and its remark say what that costs the test, and what gains nothing.
        expected = (FallbackWarning, LookAheadWarning, NoGainWarning, StageWarning)
        with precompile_kernels(kernels), ignore_warnings(*expected):
            split = None if self.test_from is None else timestamp(self.test_from)
            return self._compare(Chains(Trial(raw, observations, split, settings), methods))

    def _compare(self, chains: Chains) -> Cube:
        if chains.trial.predictors and not chains.methods and "qrf" not in self.include:
            warn("--predictors has no effect: it is for --methods, or --include qrf.")
        for calibration in with_progress([chains.emos, *chains.methods], "Calibrating"):
            _ = calibration.test  # it is computed on first use
        judge = Judge(chains, tuple(self.over), self.area_weights)
        best = min(
            chains.methods,
            key=lambda calibration: average_over_runs(judge.score_margins(calibration.test)),
            default=None,
        )
        details = Details(chains, judge) if self.report else None
        contest = Verdicts(chains.trial, judge)
        scores: dict[str, ChainScores] = {}
        for name, run_chain in with_progress(
            list(chains.list_chains(self.include, best)), "Comparing"
        ):
            outcome = run_chain()
            contest.add(name, outcome)
            members = judge.keep_common_cases(outcome.members)
            del outcome
            scores[name] = judge.score_chain(members)
            if details:
                details.add(name, members)

        verdicts = contest.decide([chains.emos, best] if best else [chains.emos])
        basis = _explain_basis(chains, judge, next(iter(scores.values())))
        if details and self.report:
            from aftercast_plugins.comparison.report import write_report  # imports Matplotlib

            write_report(self.report, details, scores, verdicts, basis)
        remark = "\n".join([*(verdict.sentence for verdict in verdicts), basis])
        return _tabulate_scores(scores, chains.trial.raw.units, remark)


def _tabulate_scores(scores: dict[str, ChainScores], units: Any, remark: str) -> Cube:
    means = np.array([[chain.mean(score) for score in SCORES] for chain in scores.values()])
    counts = np.array([[chain.count(score) for score in SCORES] for chain in scores.values()])
    axes = ("chain", "score")
    return build_result(
        [Variable.named("comparison", means, axes, units), Variable.named("count", counts, axes)],
        {
            "chain": [label_coord("chain", list(scores))],
            "score": [label_coord("score", list(SCORES.values()))],
        },
        Points(),
        {COLUMNS: "score", REMARK: remark},
    )


def _explain_basis(chains: Chains, judge: Judge, scores: ChainScores) -> str:
    """Say what the table's scores rest on, and what was left out."""
    trial = chains.trial
    member_count = trial.raw.coord("realization").shape[0]
    cases = show_count(scores.count("crps"), "case", "cases")
    vectors = show_count(scores.count("energy-score"), "vector", "vectors")
    sentences = [
        f"Lower is better; in {trial.raw.units}, on {member_count} members, {cases} and {vectors}"
        f" over {' and '.join(judge.over)}."
    ]
    if judge.partial:
        sentences.append("Vectors with gaps are scored on their observed part.")
    if judge.flagged:
        flagged = show_count(judge.flagged, "flagged case is", "flagged cases are")
        sentences.append(f"{flagged} left out.")
    sentences.append(
        "The table scores members, where quantiles gain by their sampling alone; the verdicts score"
        " the distributions behind them, and so may differ from it."
    )
    if chains.methods:
        sentences.append(f"The methods were trained on the runs before {show_time(trial.split)}.")
    for calibration in chains.methods:
        if selection := Selection.read(calibration.test):
            sentences.append(f"The method {calibration.name} chose {selection.describe_choice()}.")
    if not trial.has_order:
        sentences.append(f"The input is {trial.form}, which gives ECC no order.")
    if trial.has_raft:
        sentences.append(
            "The RAFT rows join each lead's last update, and so were never one forecast."
        )
    else:
        sentences.append("RAFT is left out: no lead has an earlier one within 23 hours.")
    return " ".join(sentences)
