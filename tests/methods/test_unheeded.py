"""Labels and options that must change the result, or be spoken of."""

import warnings

import numpy as np
import pytest
from iris.coords import AuxCoord
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, Apply, Field, OptionError, Train

LINES = np.linspace(50, 50.2, 3), np.linspace(0, 0.2, 3)


@pytest.fixture(scope="module")
def archive():
    return make.archive()


def at(cube, value, name="height", units="m"):
    cube = cube.copy()
    cube.add_aux_coord(AuxCoord([value], long_name=name, units=units))
    return cube


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "ours", "theirs", "differs"),
    [
        ("height", (10, "m"), (100, "m"), True),
        ("height", (1.5, "m"), (2, "m"), False),
        ("pressure", (850, "hPa"), (500, "hPa"), True),
        ("pressure", (850, "hPa"), (85000, "Pa"), False),
        ("radius_of_vicinity", (1e4, "m"), (5e4, "m"), True),
    ],
)
def test_another_level_or_vicinity(archive, name, ours, theirs, differs):
    raw, other = (at(archive[0], value, name, units) for value, units in (ours, theirs))
    truth = at(archive[1], theirs[0], name, theirs[1])
    models = [Train(method="bias", observations=truth, pool=v)(other) for v in (False, True)]
    for step in (
        plugins.CRPS(observations=truth),
        plugins.Lag(with_=other),
        plugins.ECC(raw=other),
        *(Apply(model=each) for each in models),
    ):
        assert (f"The {name} is" in said(lambda step=step: step(raw))) == differs


def test_a_predictor_may_be_from_another_level(archive):
    aloft = at(archive[0], 500)
    aloft.rename("wind_speed")
    train = Train(method="emos", observations=archive[1], predictors=[aloft])
    assert "height" not in said(lambda: train(at(archive[0], 10)))


@pytest.mark.parametrize("plugin", [plugins.Skill, plugins.Bootstrap])
def test_a_better_negative_log_score_has_positive_skill(plugin):
    values = np.random.default_rng(0).normal(280, 0.01, (50, 1, 4))
    good, poor = (make.distribution("normal", 280 + 0 * values, v) for v in (0.01, 0.1))
    with pytest.warns(AftercastWarning, match="negative"):
        found = plugin(reference=poor, observations=make.verifying(values), score="log-score")(good)
    own, other = (
        np.log(v * np.sqrt(2 * np.pi)) + np.mean((values - 280) ** 2) / v**2 / 2
        for v in (0.01, 0.1)
    )
    assert found.data == pytest.approx((other - own) / -other, rel=1e-3)
    assert plugin is plugins.Skill or 0 < make.extra(found, "lower") < found.data


def test_forecasts_are_not_taken_for_scores_in_silence(archive):
    mean = plugins.Mean()(archive[0])
    assert "taken as scores" in said(lambda: plugins.Skill(reference=mean)(mean))
    scores = plugins.CRPS(observations=archive[1], keep=["all"])(archive[0])
    assert not said(lambda: plugins.Skill(reference=scores)(scores))


def test_a_distribution_from_one_member_is_scored_on_a_wide_interval(archive):
    one = archive[0][:, :, :1]
    calibrated = Apply(model=Train(method="emos", observations=archive[1])(one))(one)
    found = plugins.Coverage(observations=archive[1])(calibrated)
    assert make.extra(found, "nominal") == pytest.approx(0.9) and found.data > 0.8


def test_a_spread_gets_no_lapse_rate_and_a_sea_mask_is_no_land():
    sites = make.static([0.0], lat=[50.1], lon=[0.11], altitude=[1000.0])
    grid = {"places": {"grid": LINES}}
    spread = make.single(
        np.ones((1, 1, 3, 3)), name="standard_deviation_of_air_temperature", **grid
    )
    ground = make.static(np.zeros((3, 3)), grid=LINES)
    assert_allclose(plugins.ExtractSites(sites=sites, orography=ground)(spread).data, 1)
    columns = make.single(np.tile([280.0, 281, 282], (1, 1, 3, 1)), **grid)
    sea = make.static(np.tile([1.0, 1, 0], (3, 1)), "sea_binary_mask", "1", grid=LINES)
    assert plugins.ExtractSites(sites=sites, method="nearest-land", mask=sea)(columns).data == 282


def test_a_past_date_waits_for_its_late_report():
    raw = make.members(np.random.default_rng(0).normal(280, 1, (12, 2, 3, 1)), leads=[12, 24])
    truth = make.observed(np.random.default_rng(1).normal(280, 1, (320, 1)))
    late = truth.copy()
    late.attributes["aftercast_tolerance"] = "20min"
    for seen, youngest in ((truth, 1), (late, 2)):
        ages = plugins.SchaakeShuffle(observations=seen, members=9)(raw).coord("template_age")
        assert ages.points[ages.points > 0].min() == youngest
    flagged = [
        Field.from_cube(plugins.DualECC(raw=raw, history=raw, observations=seen)(raw)).flags
        for seen in (truth, late)
    ]
    assert np.count_nonzero(flagged[1][:, 0]) == np.count_nonzero(flagged[0][:, 0]) + 1


def test_options_without_effect_say_so(archive, tmp_path):
    raw, truth = archive
    for word, plugin in {
        "--season": lambda: plugins.SchaakeShuffle(observations=truth, season="10d"),
        "--raw": lambda: plugins.SchaakeShuffle(observations=truth, raw=raw),
        "--penalty": lambda: plugins.EstimateEMOS(observations=truth, penalty=5)(raw),
        "--predictors": lambda: plugins.Compare(
            observations=truth, distribution="normal", predictors=[make.static([1.0, 2, 3])]
        )(raw),
    }.items():
        assert word in said(plugin)
    with pytest.raises(OptionError, match="no wide form"):
        aftercast.save(raw, tmp_path / "raw.json", wide=True)


def test_a_dry_field_is_not_made_wet_in_silence():
    dry, wet = (make.single(v[None, None], **make.RAIN) for v in (np.zeros(4), np.arange(4.0)))
    assert "4 points are 0" in said(lambda: plugins.MatchDistribution(reference=wet)(dry))
    kept = plugins.MatchDistribution(reference=wet, occurrence_threshold=0)
    assert not said(lambda: kept(dry)) and not kept(dry).data.any()


@pytest.mark.parametrize(
    ("relation", "expected"),
    [("greater_than", {0: 1, 3: 0, 4: 0}), ("less_than", {0: 0, 1: 0, 4: 1})],
)
def test_bounds_hold_for_probabilities(archive, relation, expected):
    raw, truth = archive
    options = {"observations": truth, "thresholds": range(278, 283), "relation": relation}
    free, bounded = (
        Apply(model=Train(method="reliability", **options, **bounds)(raw))(raw).data
        for bounds in ({}, {"lower_bound": 279, "upper_bound": 281})
    )
    for threshold in range(5):
        assert_allclose(bounded[:, :, threshold], expected.get(threshold, free[:, :, threshold]))


def test_a_forecast_that_is_passed_through_has_the_levels_asked_for(archive):
    passed = Apply(model=None, on_missing="pass-through", levels=[50])(archive[0])
    assert_allclose(passed.data.squeeze(), np.median(archive[0].data, axis=2), rtol=1e-6)


def test_a_spare_raw_member_stands_in_for_a_missing_one():
    raw = make.members(np.array([[5, np.nan], [np.nan, np.nan], [4, 3], [1, 2]])[None, None])
    calibrated = make.distribution("normal", [[[0, 0]]], 1)
    found = make.filled(plugins.ECC(raw=raw, members=2)(calibrated))
    assert_allclose(found[0, 0], [[0.4307, 0.4307], [-0.4307, -0.4307]], atol=1e-4)


def test_rain_outside_a_mask_is_said_to_be_rough():
    raw, truth = make.archive(level=1, **make.RAIN)
    model, mask = Train(method="emos", observations=truth)(raw), make.static([1.0, 0, 1], "m", "1")
    assert "roughly" in said(lambda: Apply(model=model, mask=mask)(raw))
    assert "roughly" not in said(lambda: Apply(model=model, mask=mask, levels=[50])(raw))


def test_a_model_of_many_knots_prints_in_a_few_rows(archive, command):
    out = command("train a.nc --observations b.nc --method reliability", a=archive[0], b=archive[1])
    rows = [line.split() for line in out.out.splitlines() if line.startswith("frequency")]
    assert_array_equal(np.sort(np.float32(rows[0][2:])), [0, 1])
    assert len(rows) == 1
