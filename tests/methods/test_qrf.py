import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.ensemble import RandomForestRegressor

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import DataError, MismatchError, OptionError
from aftercast.labels.flags import Flag
from aftercast.predictive import Members
from aftercast_plugins import CRPS, ApplyQRF, TrainQRF
from aftercast_plugins.qrf import egp
from aftercast_plugins.qrf.features import Feature, feature_values
from aftercast_plugins.qrf.growing import Grower
from aftercast_plugins.qrf.packing import Forest, most_bytes
from aftercast_plugins.qrf.weights import MOMENTS, Predictor
from builders import extra

LEVELS = np.array([0.013, 0.21, 0.503, 0.77, 0.991]) + 1e-7  # no weights add up to exactly these


def trees_of(forest):
    return [each.tree_ for each in forest.estimators_]


def meinshausen(forest, training, new):
    same = forest.apply(new)[:, None] == forest.apply(training)
    return (same / same.sum(axis=1, keepdims=True)).mean(axis=2)


@pytest.mark.parametrize(
    ("cases", "leaf", "gaps", "samples"),
    [(200, 5, 0, 1), (900, 1, 0, 1), (200, 5, 0.2, 1), (150, 4, 0, 5)],
)
def test_quantiles_equal_a_direct_evaluation_of_equation_1(cases, leaf, gaps, samples):
    generator = np.random.default_rng(cases)
    x = generator.normal(size=(cases + 30, 4)).astype(np.float32)
    y = np.maximum(x[:cases, :1] + generator.normal(size=(cases, samples)), 0).astype(np.float32)
    x[generator.random(x.shape) < gaps] = np.nan
    grown = RandomForestRegressor(20, min_samples_leaf=leaf, random_state=0).fit(
        x[:cases], y.mean(1)
    )
    packed = Forest.from_sklearn(trees_of(grown), x[:cases], y).to_bytes()
    assert packed.size <= most_bytes(20, cases, samples, leaf)
    found = Predictor(Forest.from_bytes(packed, 4)).summarise(x[cases - 10 :], LEVELS)
    for row, weights in zip(found, meinshausen(grown, x[:cases], x[cases - 10 :]), strict=True):
        assert_array_equal(
            row[:5],
            np.quantile(y.ravel(), LEVELS, weights=weights.repeat(samples), method="inverted_cdf"),
        )


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_the_trees_and_bags_are_those_of_scikit_learns_forest(gaps):
    generator = np.random.default_rng(1)
    x = generator.normal(size=(150, 6)).astype(np.float32)
    y = x[:, :1] + generator.normal(size=(150, 1))
    x[generator.random(x.shape) < gaps] = np.nan
    trees, unseen = Grower(25, 4, 0.33, 2, 1000).fit(x, y[:, 0], seed=7)
    grown = RandomForestRegressor(25, min_samples_leaf=4, max_features=0.33, random_state=7)
    grown.fit(x, y[:, 0])
    assert_array_equal(
        Forest.from_sklearn(trees, x, y).to_bytes(),
        Forest.from_sklearn(trees_of(grown), x, y).to_bytes(),
    )
    assert_array_equal(unseen, [~np.isin(np.arange(150), bag) for bag in grown.estimators_samples_])


def test_the_out_of_bag_score_holds_out_whole_cases():
    generator = np.random.default_rng(0)
    x = generator.normal(size=(60, 2)).astype(np.float32)
    y = generator.normal(size=(60, 3)).astype(np.float32)
    grown = RandomForestRegressor(30, min_samples_leaf=3, random_state=0).fit(x, y.mean(1))
    unseen = np.array([~np.isin(np.arange(60), bag) for bag in grown.estimators_samples_])
    found = Predictor(Forest.from_sklearn(trees_of(grown), x, y)).out_of_bag_crps(
        np.arange(60), unseen
    )
    leaves, flat = grown.apply(x), y.ravel().astype(float)
    for case in range(0, 60, 7):
        same = (leaves == leaves[case])[:, unseen[:, case]] & (np.arange(60) != case)[:, None]
        weights = (same / same.sum(axis=0)).mean(axis=1).repeat(3) / 3
        expected = (
            np.mean([weights @ abs(flat - each) for each in y[case]])
            - weights @ abs(flat[:, None] - flat) @ weights / 2
        )
        assert found[case] == pytest.approx(expected)


def test_the_extended_gpd_matches_the_reference(reference):
    table = reference("egp")
    for case in table["distribution"]:
        law = case["kappa"], case["sigma"], case["xi"]
        assert_allclose(egp.cdf(np.array(table["x"]), *law), case["cdf_mpmath"], rtol=1e-10)
        assert_allclose(
            egp.quantile(np.array(table["p"]), *law), case["quantile_mpmath"], rtol=1e-9
        )
    for case in table["fits"]:
        sample = np.array(case["sample"], float)[:, None]
        stump = Forest(sample, np.zeros(0), np.array([-1]), np.zeros((1, len(sample)), int))
        moments = Predictor(stump).summarise(np.zeros((1, 1)), np.zeros(0))[0, MOMENTS]
        assert_allclose(moments, case["sample_pwm"], rtol=1e-10)
        assert_allclose(
            egp.solve_moments(moments[:, None])[:, 0],
            [case["root"][name] for name in ("kappa", "sigma", "xi")],
            rtol=1e-6,
        )


@pytest.fixture(scope="module")
def trained():
    raw, truth = make.archive(200, sites=2)
    hidden = truth.data[24 * np.arange(200)[:, None] + [6, 12]] - raw.data.mean(2)
    hidden[:, 1] = np.nan  # absent after the first lead
    clue = make.single(hidden, leads=[6, 12], name="clue", units="m")
    options = {"observations": truth, "predictors": [clue], "anomaly": True, "trees": 30}
    return raw, truth, clue, TrainQRF(**options)(raw[:150]), options


def test_forests_use_their_predictors_and_report_them(trained):
    raw, truth, clue, model, options = trained
    result = ApplyQRF(model=model, predictors=[clue])(raw[150:])
    assert_allclose(result.coord("percentile").points, 100 * np.arange(1, 9) / 9, rtol=1e-6)
    with_clue, without = CRPS(observations=truth, keep=["lead"])(result).data
    assert with_clue < 0.6 * without < 0.6 * CRPS(observations=truth)(raw[150:]).data
    assert not extra(result, "status_flag").any()
    assert TrainQRF(**options).tabulate(model).coord("feature").points[0] == "clue:mean"
    assert extra(model, "out_of_bag_crps")[0].mean(axis=1) == pytest.approx(
        [with_clue, without], rel=0.3
    )


def test_anomaly_forests_pass_the_record(trained):
    raw, truth, clue, model, _ = trained
    assert (
        ApplyQRF(model=model, predictors=[clue])(raw.copy(raw.data + 30)).data.min()
        > truth.data.max()
    )


def test_missing_predictors_and_unknown_sites_do_not_lose_the_forecast(trained):
    raw, _, clue, model, _ = trained
    gappy, renamed = clue.copy(), raw[199].copy()
    gappy.data[199, 0, 0] = np.ma.masked
    renamed.coord("station_id").points = ["03000", "other"]
    result = ApplyQRF(model=model, predictors=[gappy])(renamed)
    assert extra(result, "status_flag").tolist() == [
        [Flag.MISSING_PREDICTOR, Flag.UNCALIBRATED],
        [0, Flag.UNCALIBRATED],
    ]
    assert np.ptp(result.data[0, :, 0]) > 1
    assert_allclose(result.data[..., 1], np.sort(renamed.data[..., 1], 1))


def test_other_predictors_are_named_in_the_error(trained):
    raw, _, clue, model, _ = trained
    other = clue.copy()
    other.rename("cloud")
    with pytest.raises(MismatchError, match=r"Missing: clue.*cloud"):
        ApplyQRF(model=model, predictors=[other])(raw)
    with pytest.raises(OptionError, match="amounts"):
        ApplyQRF(model=model, predictors=[clue], tail="egp")(raw)
    with pytest.raises(OptionError, match="mode"):
        TrainQRF(observations=raw, features=["mode"])


def test_a_saved_model_is_matched_by_label_read_in_part_and_needs_no_sklearn(trained, command):
    raw, _, clue, model, _ = trained
    expected = ApplyQRF(model=model, predictors=[clue])(raw[199, :, :, ::-1])
    command("list", model=model, clue=clue, today=raw[199, :, :, ::-1])
    stored, reads = aftercast.load("model.nc"), []

    def watched(block):
        reads.append(block.size)
        return block

    stored.data = stored.lazy_data().map_blocks(watched, meta=np.zeros((0,) * 4, np.uint8))
    assert_array_equal(
        ApplyQRF(model=stored, predictors=[clue])(raw[199, 0, :, 1:]).data[:, 0],
        expected.data[0, :, 0],
    )
    assert sum(reads) == model[0, 0].data.size  # one lead of two
    line = [
        "apply-qrf",
        "today.nc",
        "--model",
        "model.nc",
        "--predictors",
        "clue.nc",
        "-o",
        "out.nc",
    ]
    code = (
        "import sys; sys.modules['sklearn'] = None; from aftercast.cli.main import run;"
        f" sys.exit(run({line}))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert_allclose(aftercast.load("out.nc").data, expected.data, atol=0.05)


def test_a_damaged_forest_is_refused(trained):
    raw, _, clue, model, _ = trained
    for where in (slice(0, 4), slice(12, 16), slice(2000, 6000)):
        broken = model.copy()
        broken.data[..., where] = 77
        with pytest.raises(DataError, match="damaged"):
            ApplyQRF(model=broken, predictors=[clue])(raw[199])


def test_features_of_every_kind_find_what_they_should():
    generator = np.random.default_rng(0)
    values = generator.normal(size=(365, 2, 6, 3))
    direction = generator.uniform(0, 360, (365, 2, 3))
    northerly = np.cos(np.radians(direction)) > 0.92
    summer = (abs(np.arange(365) - 197) < 16)[:, None, None]
    truth = make.verifying(6 * northerly + 6 * summer + 3 * values[:, :1].max(2) * [[0], [1]])
    wind = make.single(direction, name="wind_from_direction", units="degrees")
    features = ["max@previous", "month", "q25", "below0.5", "mean@change", "spread"]
    train = TrainQRF(
        observations=truth,
        predictors=[wind],
        features=features,
        trees=20,
        pool=True,
        feature_share=1,
    )
    model = train(make.members(values))
    assert set(train.tabulate(model).coord("feature").points[:3]) == {
        "wind_from_direction:direction",
        "month",
        "max@previous",
    }
    assert (
        CRPS(observations=truth)(
            ApplyQRF(model=model, predictors=[wind])(make.members(values))
        ).data
        < 0.4
    )


def test_the_fitted_tail_recovers_a_known_law_and_falls_back_where_it_must():
    generator = np.random.default_rng(0)
    truth = egp.quantile(generator.random((6000, 1, 3)), 0.9, 2.0, 0.25) * (
        generator.random((6000, 1, 3)) > 0.4
    )
    truth[..., 1], truth[..., 2] = 0, generator.integers(0, 3, (6000, 1))  # too few values to fit
    raw = make.members(np.ones((6000, 1, 2, 3)), **make.RAIN)
    model = TrainQRF(observations=make.verifying(truth, **make.RAIN), features=["mean"], trees=2)(
        raw
    )
    result = ApplyQRF(model=model, levels=[30, 70, 99, 99.99999], tail="egp")(raw[0, 0])
    assert_allclose(
        result.data[:3, 0],
        [0, *egp.quantile(np.array([0.3, 0.59]) / 0.6, 0.9, 2.0, 0.25)],
        rtol=0.08,
    )
    assert result.data[3, 0] > truth.max() and not result.data[:, 1].any()
    assert extra(result, "status_flag").tolist() == [0, 0, Flag.EMPIRICAL_TAIL]


def test_a_forest_keeps_to_its_most_cases_and_its_leaf_size():
    raw, truth = make.archive(90, [6], 1)
    model = TrainQRF(observations=truth, trees=5, max_cases=40, leaf_size=8)(raw)
    forest = Forest.from_bytes(model.data.ravel(), 100)
    assert len(forest.responses) == extra(model, "training_cases").item() == 40
    assert min(np.bincount(tree).min() for tree in forest.leaves) >= 8


@pytest.mark.parametrize("wrap", [lambda cube: cube, make.lazy], ids=["eager", "lazy"])
def test_an_archive_too_short_for_any_forest(wrap):
    raw, truth = make.archive(runs=10)
    with pytest.raises(DataError, match="No forest can be grown"):
        plugins.TrainQRF(observations=truth)(wrap(raw))


def test_a_light_tail_is_fitted_with_xi_zero():
    levels = (np.arange(200_000) + 0.5) / 200_000
    amounts = 3 * (-np.log1p(-levels)) ** 0.8  # Weibull, whose root has xi below zero
    moments = np.array([[np.mean(amounts * (1 - levels) ** r)] for r in range(3)])
    assert egp.solve_moments(moments)[2] < 0
    fitted = egp.tail_quantiles(levels, np.zeros(1), moments)[:, 0]
    assert_allclose([np.mean(fitted * (1 - levels) ** r) for r in range(2)], moments[:2, 0], 1e-4)
    assert (
        np.ptp(np.diff(egp.tail_quantiles(1 - 10.0 ** -np.arange(4, 8), 0, moments)[:, 0])) < 1e-3
    )
    assert_allclose(np.mean(fitted), 3 * special.gamma(1.8), 1e-4)


def test_a_forest_splits_on_rain_in_metres_a_second():
    values = np.random.default_rng(0).uniform(0, 1e-8, (200, 1, 2, 1))
    rate = {"name": "lwe_precipitation_rate", "units": "m s-1"}
    raw, truth = make.members(values, **rate), make.verifying(values.mean(axis=2), **rate)
    result = plugins.ApplyQRF(model=plugins.TrainQRF(observations=truth, trees=9)(raw))(raw)
    assert plugins.MAE(observations=truth)(result).data < 5e-10


def test_a_direction_falls_in_its_sector():
    angles = np.array([[0.0, 20, 25, 90, 181, 340]])
    like = angles.reshape(1, 1, 1, -1)
    found = feature_values(Feature.parse("direction"), Members(angles), like, None, None)
    assert found[0, 0, :8].argmax(axis=0).tolist() == [0, 0, 1, 2, 4, 0]
