"""The one loop over folds: what a learner may see, and what is made of its predictions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

import builders as make
from aftercast import DataError, Field
from aftercast.learning import (
    LEVELS,
    Candidate,
    Form,
    Learner,
    LocationScale,
    Observations,
    Quantiles,
    Role,
    Rows,
    SingleValues,
    list_learners,
)
from aftercast.learning.tabular.dataset import Tier, TrainingSet, assign_folds
from aftercast.learning.tabular.predictions import average_distributions, tidy_prediction
from aftercast.learning.tabular.regressors import Regressor
from aftercast.learning.tabular.selection import choose_simplest, score_averages
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import (
    Validation,
    cross_validate,
    find_widening,
    fit_for_use,
    validate,
)
from builders import DAY

NORMAL = Target("normal", -np.inf, np.inf)
ROOT = Target("logistic", 0, np.inf, root=True)


def make_rows(count=1200, seed=0):
    """The observation is 5 + 3 x, with a deviation of exp(0.4 z)."""
    generator = np.random.default_rng(seed)
    x = generator.standard_normal((count, 2), np.float32)
    y = generator.normal(5 + 3 * x[:, 0], np.exp(0.4 * x[:, 1]))
    site, lead, fold = generator.integers(0, [[3], [2], [4]], (3, count))
    return Rows(x, ["mean", "log spread"], NORMAL, site, lead, y, fold, [Role.MEAN, Role.SPREAD])


def predict_held_out(learner, rows):
    return cross_validate(Candidate.of(learner), rows, rows.y).prediction.compute_quantiles(NORMAL)


VARIANTS = [
    variant for learner in list_learners() for variant in learner.list_variants(make_rows(), False)
]


@pytest.mark.parametrize("learner", VARIANTS, ids=lambda learner: learner.label)
@pytest.mark.parametrize("fold", [0, 3])
def test_a_folds_observations_do_not_change_its_predictions(learner, fold):
    rows = make_rows()
    in_fold = rows.fold == fold
    changed = replace(rows, y=np.where(in_fold, 20 - 2 * rows.y, rows.y))
    before, after = predict_held_out(learner, rows), predict_held_out(learner, changed)
    assert_array_equal(after[:, in_fold], before[:, in_fold])
    assert (after[49, ~in_fold] != before[49, ~in_fold]).mean() > 0.9


class Cheat(Learner):
    """It remembers every observation that it is shown, and gives it back if it can."""

    def __init__(self):
        self.answers = {}

    def fit(self, rows):
        self.answers.update(zip(rows.x[:, 0].tolist(), rows.y.tolist(), strict=True))
        return {"x": rows.x[:, 0], "y": rows.y}

    def predict(self, state, rows):
        answers = self.answers | dict(zip(state["x"].tolist(), state["y"].tolist(), strict=True))
        remembered = [answers.get(x, 0.0) for x in rows.x[:, 0].tolist()]
        return LocationScale(np.where(np.isnan(rows.y), remembered, rows.y), 0.01)


def test_a_learner_cannot_get_at_the_answers():
    rows = make_rows()
    assert not cross_validate(Candidate.of(Cheat()), rows, rows.y).prediction.location.any()


class EchoesItsInput(Learner):
    def fit(self, rows):
        return {"rows": len(rows)}

    def predict(self, state, rows):
        return LocationScale(rows.x[:, 0], state["rows"])


def test_predictions_return_to_their_rows_and_the_final_fit_has_all_rows():
    rows = make_rows()
    validation = validate([Candidate.of(EchoesItsInput())], rows, rows.y)
    held_out = validation.parts[0].prediction
    assert_array_equal(held_out.location, rows.x[:, 0])
    assert_array_equal(held_out.scale, len(rows) - np.bincount(rows.fold)[rows.fold])
    assert fit_for_use(validation, rows, rows.y).parts[0].state == {"rows": len(rows)}


def test_single_values_get_the_scale_of_their_held_out_errors():
    """A full-grown tree has no error on its own rows, and twice the noise's variance on others."""
    rows, later = make_rows(6000), make_rows(6000, seed=1)
    validation = validate(
        [Candidate.of(Regressor(estimator=DecisionTreeRegressor()))], rows, rows.y
    )
    prediction = fit_for_use(validation, rows, rows.y).predict(later)
    low, high = prediction.compute_quantiles(NORMAL, np.array([0.05, 0.95]))
    assert 0.89 < np.mean((low < later.y) & (later.y < high)) < 0.93
    assert_allclose(np.polyfit(later.x[:, 1], np.log(prediction.scale), 1)[0], 0.4, atol=0.06)


@pytest.mark.parametrize("as_quantiles", [False, True])
@pytest.mark.parametrize(("true_scale", "factor"), [(0.8, 1), (1.1, 1.14), (2, 1.3)])
def test_a_forecast_is_widened_until_it_covers_91_per_cent(as_quantiles, true_scale, factor):
    """That needs 1.0307 times the true scale. The factor goes up in steps of 0.02, to 1.3."""
    observed = true_scale * stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    held_out = LocationScale(np.zeros(5000), np.ones(5000))
    if as_quantiles:
        held_out = Quantiles(held_out.compute_quantiles(NORMAL))
    assert find_widening(held_out, NORMAL, observed) == pytest.approx(factor)


class TooNarrow(Learner):
    def fit(self, rows):
        return {}

    def predict(self, state, rows):
        return LocationScale(5 + 3 * rows.x[:, 0], 0.5 * np.exp(0.4 * rows.x[:, 1]))


def test_the_final_fit_is_widened():
    rows, learner = make_rows(), TooNarrow()
    fit = fit_for_use(validate([Candidate.of(learner)], rows, rows.y), rows, rows.y)
    assert_allclose(fit.predict(rows).scale, 1.3 * learner.predict({}, rows).scale, rtol=1e-6)


def test_crossed_quantiles_are_sorted_and_other_levels_are_filled_in():
    levels = np.array([0.1, 0.5, 0.9])
    crossed = Quantiles(stats.norm.ppf(levels, 4, 2)[[1, 2, 0], None], levels)
    tidy = tidy_prediction(crossed, 1, NORMAL, "it")
    assert_allclose(tidy.values[:, 0], stats.norm.ppf(LEVELS, 4, 2), atol=1e-12)


@pytest.mark.parametrize(
    ("prediction", "words"),
    [
        (np.zeros((2, 5)), "predicted ndarray; expected LocationScale"),
        (Quantiles(np.zeros((5, 99))), r"shape \(5, 99\); expected \(99, 5\)"),
        (Quantiles(np.zeros((2, 5)), np.array([10, 90])), "above 0 and below 1"),
        (SingleValues(np.zeros(4)), r"shape \(4,\); expected \(5,\)"),
    ],
)
def test_a_wrong_prediction_is_named(prediction, words):
    with pytest.raises(DataError, match=f"The learner mine .*{words}"):
        tidy_prediction(prediction, 5, NORMAL, "mine")


def test_quantiles_are_averaged_as_amounts_and_parameters_as_they_are():
    ones = np.ones(1)
    narrow, wide = LocationScale(2 * ones, 0.1 * ones), LocationScale(4 * ones, 0.3 * ones)
    assert average_distributions([narrow, wide], ROOT) == LocationScale(3 * ones, 0.2 * ones)
    mixed = average_distributions([narrow, Quantiles(np.full((99, 1), 6.0))], ROOT)
    expected = (stats.logistic.ppf(LEVELS, 2, 0.1) ** 2 + 36) / 2
    assert_allclose(mixed.compute_quantiles(ROOT)[:, 0], expected)


def test_the_first_within_a_fifth_of_a_per_cent_of_the_best_is_chosen():
    trials = [Validation((), score) for score in (1.0021, 1.0019, 1.0, 1.0)]
    assert choose_simplest(trials) is trials[1]


class Offset(Learner):
    by: float = 0

    def fit(self, rows):
        return {}

    def predict(self, state, rows):
        return LocationScale(5 + 3 * rows.x[:, 0] + self.by, 1)


def test_averages_take_the_best_variant_of_each_learner():
    rows, offsets = (
        make_rows(),
        [("warm", 3), ("warm", 1), ("cold", -1), ("cold", -2), ("right", 0)],
    )
    singles = [
        validate([Candidate(kind, kind, Offset(by=by))], rows, rows.y) for kind, by in offsets
    ]
    averages = score_averages(singles, NORMAL, rows.y)
    assert [len(average.parts) for average in averages] == [2, 2, 2, 3]
    assert averages[0].label == "average of warm and cold"
    assert averages[0].score == pytest.approx(singles[-1].score)


@pytest.mark.parametrize(("days", "stretch"), [(24, 1), (121, 10), (1000, 21)])
def test_folds_are_stretches_of_valid_time_that_take_turns(days, stretch):
    day = np.tile(np.arange(days), 2)
    assert_array_equal(assign_folds(DAY * day), day // stretch % 4)


def build_features(raw, truth):
    field = Field.from_cube(raw)
    run_numbers = np.broadcast_to(np.arange(48.0)[:, None, None, None], field.mean().shape)
    predictors = {"run": field.with_values(run_numbers, Form())}
    training = TrainingSet(
        field, predictors, Observations(truth, field), is_same_quantity=True, seed=0
    )
    table = training.get_table(NORMAL, with_recent_errors=True)
    rows = table.select_rows(Tier.RECENT, NORMAL)
    return rows.names, rows.x * table.scaling.deviation + table.scaling.mean, rows.y


def test_no_feature_of_a_case_knows_an_observation_from_after_its_run_started():
    raw, truth = make.archive(48, leads=(6, 30), sites=32)
    changed = truth.copy()
    changed.data[24 * 24 + 1 :] += np.linspace(-1, 1, 32)
    (names, before, _), (_, after, _) = build_features(raw, truth), build_features(raw, changed)
    run = np.rint(before[:, names.index("run")])
    assert {"site bias", "neighbours' bias", "recent bias", "freshest error"} <= set(names)
    # The features are cut at five deviations, and those move a little with the later cases.
    is_uncut = np.abs(before - before.mean(axis=0)) < 3 * before.std(axis=0)
    differs = (np.abs(after - before) > 1e-3) & is_uncut
    # The first runs have gaps, which get the mean of all cases.
    assert not differs[(run > 2) & (run <= 24)].any()
    assert differs[run > 30][:, names.index("site bias")].mean() > 0.9
