"""Learners and regressors that are not ours, as methods."""

import copy
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

import aftercast
import builders as make
from aftercast import AftercastWarning, Apply, Field, Hindcast, OptionError, Train
from aftercast.learning import (
    FOLDS,
    LEVELS,
    Candidate,
    Learner,
    LocationScale,
    Quantiles,
    TabularMethod,
    anchors,
)
from aftercast.testing import check_method
from aftercast_plugins import CRPS, Auto, Compare, Coverage, EstimateEMOS


@pytest.fixture(scope="module")
def bent():
    """The error is a bend in a predictor, with noise of 0.5, whose CRPS is 0.282."""
    generator = np.random.default_rng(0)
    centre, fog = generator.normal([[[[280]]], [[[0]]]], [[[[4]]], [[[1]]]], (2, 600, 2, 3))
    truth = make.verifying(generator.normal(centre + 2 * np.abs(fog), 0.5))
    return make.single(centre), truth, make.single(fog, name="fog", units="1")


def test_a_regressor_gives_a_calibrated_distribution(bent):
    raw, truth, fog = bent
    regressor = HistGradientBoostingRegressor(max_iter=40, max_depth=3)
    past = Hindcast(method=regressor, observations=truth, predictors=fog, train_once=True)(raw)
    assert Field.from_cube(past).form.kind == "distribution"
    assert CRPS(observations=truth)(past).data < 0.31
    assert 0.87 < Coverage(observations=truth, interval=90)(past).data < 0.94
    assert "HistGradientBoostingRegressor(max_depth=3, max_iter=40)" in past.attributes["history"]
    assert not hasattr(regressor, "n_iter_")


def test_a_regressor_of_trees_repeats_itself_and_goes_beyond_its_training(bent):
    raw, truth, _ = bent
    train = Train(method=ExtraTreesRegressor(5, min_samples_leaf=20), observations=truth)
    heat_wave = raw[-1:].copy(np.full((1, 2, 3), 320.0))
    first, second = (Apply(model=train(raw).copy())(heat_wave).data for _ in range(2))
    assert_array_equal(first, second)
    assert_allclose(first, 321.6, atol=1)


@pytest.mark.parametrize("name", ["model.nc", "model.zarr"])
def test_a_regressors_model_is_never_pickled_to_a_file(bent, tmp_path, name):
    model = Train(method=Ridge(), observations=bent[1])(bent[0])
    with pytest.raises(OptionError, match=r"Python objects \(Ridge.*never writes a pickle"):
        aftercast.save(model, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_compare_takes_instances_and_hides_the_test_period_from_them(tmp_path):
    raw, truth = make.archive(75)
    methods = [
        "emos",
        EstimateEMOS(observations=truth),
        EstimateEMOS(observations=truth, pool=True),
        Ridge(),
    ]
    table = Compare(observations=truth, methods=methods, report=tmp_path / "page.html")(raw)
    crps = dict(zip(table.coord("chain").points, table.data[:, 1], strict=True))
    assert crps["emos"] == crps["emos 2"] != crps["emos 3"]
    assert crps["Ridge"] < 0.7 * crps["raw"]


@pytest.mark.parametrize("wrong", [Ridge, 3, np.mean])
def test_what_is_no_method_is_refused(bent, wrong):
    with pytest.raises(OptionError, match="expected a name, a method, a learner"):
        Train(method=wrong, observations=bent[1])


class Boosting(Learner):
    """It gives quantiles in falling order, and has every type of state."""

    floor: float = 0.0

    def fit(self, rows):
        line = np.polyfit(rows.x[:, 0], rows.y, 1)
        errors = np.quantile(rows.y - np.polyval(line, rows.x[:, 0]), LEVELS[::-1])
        return {
            "line": line,
            "errors": errors,
            "is used": np.array([True, False]),
            "n": 3,
            "how": "ü",
        }

    def predict(self, state, rows):
        assert state["is used"].dtype == bool and state["n"] == 3 and state["how"] == "ü"
        values = np.polyval(state["line"], rows.x[:, 0]) + state["errors"][:, None]
        return Quantiles(np.maximum(values, self.floor))


def test_a_learner_of_quantiles_passes_the_checks_under_any_name():
    check_method(Boosting)


def test_a_learners_options_are_stored_with_its_model(bent, command):
    raw, truth, _ = bent
    line = "train raw.nc --observations truth.nc --method Boosting --floor 283 -o model.nc"
    command(line, raw=raw, truth=truth)
    result = Apply(model=aftercast.load("model.nc"), observations=truth)(raw)
    assert np.median(result.data[:, :, 49]) == 283 and (np.diff(result.data, axis=2) >= 0).all()
    assert result.attributes["aftercast_calibrated"] == "Boosting"


class Broken(Learner):
    def fit(self, rows):
        raise RuntimeError("no licence")

    def predict(self, state, rows):
        raise AssertionError


class HoldsAnObject(Learner):
    def fit(self, rows):
        return {"ridge": Ridge().fit(rows.x, rows.y)}

    def predict(self, state, rows):
        return LocationScale(state["ridge"].predict(rows.x), 1)


@pytest.mark.parametrize(("learner", "why"), [(Broken, "no licence"), (HoldsAnObject, "be saved")])
def test_a_learner_that_would_stop_auto_is_left_out(learner, why):
    class AutoAndOne(Auto):
        def candidates(self, rows):
            return [super().candidates(rows)[0], Candidate.of(learner())]

    raw, truth = make.archive(40)
    with pytest.warns(AftercastWarning, match=f"{learner.__name__} is left out: .*{why}"):
        model = AutoAndOne(observations=truth)(raw)
    assert json.loads(model.attributes["aftercast_selection"])["learners"] == ["regression"]


class WrittenForRelease11:
    """It runs its own folds, and reports the observations as its held-out predictions."""

    def fit(self, rows, checked):
        assert set(rows.fold) == set(range(FOLDS))
        (mean,) = rows.columns(*anchors(list(rows.names)))
        line = np.polyfit(rows.x[:, mean], rows.y, 1)
        errors = np.quantile(rows.y - np.polyval(line, rows.x[:, mean]), LEVELS)
        return {"line": line, "errors": errors}, np.tile(rows.y[:checked], (99, 1))

    @staticmethod
    def predict(learnt, rows):
        values = np.polyval(learnt["line"], rows.x[:, 0]) + learnt["errors"][:, None]
        return rows.target.backward(values)


class MethodOfRelease11(TabularMethod):
    learners = {"boosting": WrittenForRelease11}  # noqa: RUF012

    def scout(self):
        return Candidate("boosting", "boosting", WrittenForRelease11())

    def candidates(self, rows):
        return [self.scout()]


def test_a_tabular_method_of_release_1_1_works_and_gets_an_honest_score():
    check_method(MethodOfRelease11)
    raw, truth = make.archive(60)
    model = MethodOfRelease11(observations=truth)(raw)
    assert 0.5 < json.loads(model.attributes["aftercast_selection"])["scores"]["boosting"] < 0.7


@pytest.mark.parametrize("name", ["model_bias", "error", "member 1", "mean", "lead", "log spread"])
def test_a_predictors_name_changes_nothing(name):
    generator = np.random.default_rng(0)
    centre, fog = generator.normal(0, 1, (2, 400, 2, 1))
    raw = make.members(280 + 4 * centre[:, :, None] + generator.normal(0, 0.3, (400, 2, 5, 1)))
    truth = make.verifying(generator.normal(280 + 4 * centre + fog, np.exp(0.7 * fog)))
    results = []
    for spelling in ("fog", name):
        predictor = make.single(fog, name=spelling, units="1")
        past = Hindcast(
            method="regression", observations=truth, predictors=predictor, train_once=True
        )
        results.append(Field.from_cube(past(raw)).values)
    assert_array_equal(*results)
    assert np.corrcoef(np.log(results[0][:, :, 1].ravel()), fog[-134:].ravel())[0, 1] > 0.9


@pytest.mark.parametrize("verb", [Train, Hindcast])
@pytest.mark.parametrize(
    "duplicate", [copy.copy, lambda plugin: pickle.loads(pickle.dumps(plugin))]
)
def test_the_verbs_can_be_copied_and_pickled_with_their_methods_options(verb, duplicate):
    raw, truth = make.archive(45)
    original = verb(method="qrf", trees=3, observations=truth)
    again = duplicate(original)
    assert type(again) is verb and again.trees == 3 and "trees=3" in repr(again)
    assert again(raw) == original(raw)
