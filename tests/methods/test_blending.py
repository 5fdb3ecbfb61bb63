"""Lagging and blending, against direct calculations and known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aftercast
import builders as make
from aftercast import AftercastWarning, Apply, Field, Hindcast, Train
from aftercast.errors import MismatchError, OptionError
from aftercast_plugins import CRPS, Blend, Lag, Probabilities
from aftercast_plugins.blending.mixture import recalibrated


def numbered(runs, leads, size=2):
    """The value 6121 is from the run of hour 6, for hour 12, and member 1."""
    hours = np.array(runs)[:, None, None, None]
    values = 1000 * hours + 10 * (hours + np.array(leads)[:, None, None]) + np.arange(size)[:, None]
    return make.members(1.0 * values, np.array(runs) / 24, leads, name="count", units="1")


def test_an_archive_is_lagged_run_by_run_and_no_run_sees_a_later_one():
    archive = numbered([0, 6, 12], [0, 6, 12])
    for given in (archive, make.lazy(archive)):
        found = make.filled(Lag(runs=2)(given))[..., 0]
        assert found.shape == (2, 3, 4)
        assert_array_equal(found[0, 1], [120, 121, 6120, 6121])
        assert_array_equal(found[1, 2], [np.nan, np.nan, 12240, 12241])


def test_a_file_for_each_run_and_lead_is_lagged_like_whole_runs(command):
    cubes = {f"f{run}_{lead}": numbered([run], [lead]) for run in (0, 6) for lead in (6, 12, 18)}
    assert command("lag -o out.nc", *(f"{each}.nc" for each in cubes), **cubes).status == 0
    whole = Lag()(numbered([0, 6], [6, 12, 18]))
    assert_array_equal(make.filled(aftercast.load("out.nc")).ravel(), make.filled(whole).ravel())


def test_runs_with_no_time_in_common_are_refused():
    with pytest.raises(MismatchError, match="no valid time in common"):
        Lag(with_=numbered([6], [6]))(numbered([0], [6, 18]))


def test_distributions_blend_as_a_mixture():
    laws = [make.distribution("normal", [[[at]]], scale) for at, scale in ((280, 1), (284, 2))]
    for beta in ((1, 1), (2, 3)):
        found = Blend(with_=laws[1], weights=[1, 3], beta=beta)(laws[0]).data.ravel()
        levels = 0.25 * stats.norm.cdf(found, 280, 1) + 0.75 * stats.norm.cdf(found, 284, 2)
        assert_allclose(stats.beta.cdf(levels, *beta), np.arange(1, 100) / 100, atol=2e-3)


def test_dry_members_and_a_single_forecast_keep_their_point_masses():
    members = make.members(np.array([0, 4, 0, 0, 0, 0, 0.0])[None, None, :, None], **make.RAIN)
    found = Blend(with_=make.single([[[2.0]]], **make.RAIN))(members)
    assert_allclose(found.data.ravel(), [0, 0, 0, 2, 2, 2, 2])


def test_the_weight_of_what_is_missing_goes_to_the_others():
    one, other = make.single([[[280.0, 280], [280, 280]]]), make.single([[[284.0, np.nan]]])
    found = Blend(with_=other, weights={"0h": (1, 0), "2h": (0.5, 0.5)})(one)
    assert_allclose(found.data[0], [[281, 280], [280, 280]])
    with pytest.raises(OptionError, match="expected 2 numbers"):
        Blend(with_=other, weights=[1, 2, 3])(one)


@pytest.mark.parametrize("shapes", [(0.4, 0.6), (1.2, 1.5), (8, 3)])
def test_the_table_of_the_beta_distribution_is_exact_enough(shapes):
    chances = np.append(np.random.default_rng(0).beta(0.3, 0.3, 5000), [0, 1, np.nan])
    assert_allclose(recalibrated(chances, *shapes), stats.beta.cdf(chances, *shapes), atol=1e-5)


@pytest.fixture(scope="module")
def two_models():
    """Each is calibrated, and knows its own part of the truth; the first more at the first lead."""
    generator = np.random.default_rng(0)
    sizes = np.array([[2, 0.7], [0.7, 2]])[:, None, :, None]
    known = sizes * generator.normal(size=(2, 200, 2, 10))
    spreads = np.hypot(sizes[::-1], 0.5)
    laws = [
        make.distribution("normal", 280 + each, own)
        for each, own in zip(known, spreads, strict=True)
    ]
    return laws, make.verifying(generator.normal(280 + known.sum(axis=0), 0.5))


def test_learnt_weights_follow_the_better_model_and_beta_sharpens(two_models, command, refusal):
    (first, second), truth = two_models
    model = Train(method="blend", with_=second, observations=truth)(first)
    (near, _, alpha, beta), (far, *_) = model.data[0]
    assert near > 0.65 and far < 0.35 and min(alpha, beta) > 1.2
    score, learnt = CRPS(observations=truth), Apply(model=model, predictors=second)(first)
    assert score(learnt).data < 0.9 * min(
        score(v).data for v in (first, Blend(with_=second)(first))
    )
    line = "blend a.nc b.nc --model model.nc -o out.nc"
    assert command(line, a=first, b=second, model=model).status == 0
    assert_allclose(aftercast.load("out.nc").data, learnt.data, atol=1e-3)
    assert "for 2 forecasts" in refusal(1, "apply a.nc --model model.nc")


def test_weights_are_learnt_for_probabilities_in_a_hindcast_and_a_late_model_is_flagged(two_models):
    (first, second), truth = two_models
    events = Probabilities(thresholds=[279, 281])
    options = {"predictors": events(second[:-1]), "observations": truth, "train_once": True}
    result = Field.from_cube(Hindcast(method="blend", **options)(events(first)))
    assert_allclose(result.flags[-1], 4)
    assert not result.flags[:-1].any() and not np.isnan(result.values).any()


def named(cube, name):
    cube = cube.copy()
    cube.attributes["mosg__model_configuration"] = name
    return cube


@pytest.fixture(scope="module")
def learnt(two_models):
    (first, second), truth = two_models
    first, second = named(first, "near"), named(second, "far")
    model = Train(method="blend", with_=second, observations=truth)(first)
    return model, first[-1:], second[-1:]


def test_learnt_weights_follow_the_names_of_the_models_and_not_their_order(learnt):
    model, first, second = learnt
    right, swapped = (
        Blend(model=model, with_=second)(first),
        Blend(model=model, with_=first)(second),
    )
    assert_allclose(swapped.data, right.data, atol=1e-3)
    assert f"near:20240718T0000Z:{model.data[0, 0, 0]:.3f}" in swapped.attributes["mosg__model_run"]
    with pytest.warns(AftercastWarning, match="for near, far go to near, new"):
        assert_array_equal(Blend(model=model, with_=named(second, "new"))(first).data, right.data)


def test_a_learnt_blend_outlives_its_first_model(learnt):
    model, first, second = learnt
    alone = Field.from_cube(Blend(model=model)(second))
    assert_allclose(alone.values[:, :, 49], second.data, atol=0.3)
    assert_array_equal(alone.flags, 4)
    lost = named(make.distribution("normal", np.nan * first.data, 1, runs=[199]), "near")
    filled = Field.from_cube(Blend(model=model, with_=second)(lost))
    assert_allclose(filled.values, alone.values, atol=1e-3)
    assert_array_equal(filled.flags, 4)


def test_what_a_blend_cannot_use_is_named(two_models, learnt, command):
    (first, second), _ = two_models
    with pytest.warns(AftercastWarning, match="starts after the first"):
        Blend(model=learnt[0], with_=learnt[2])(named(first[-2:-1], "near"))
    hourly = make.archive(leads=(6, 30))
    model = Train(method="blend", observations=hourly[1])(hourly[0])
    with pytest.warns(AftercastWarning, match="apply --history"):
        Apply(model=model)(hourly[0][-1:])
    gap = make.single([[[np.nan, 1.0]]])
    with pytest.warns(AftercastWarning, match="1 point has only inputs of weight 0"):
        Blend(with_=make.single([[[2.0, 2.0]]]), weights=["1", "0"])(gap)
    assert "more than once" in command("blend a.nc ./a.nc", a=second[:1]).err
