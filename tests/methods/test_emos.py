import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, MismatchError
from aftercast.distributions import FAMILIES
from aftercast.labels.flags import Flag
from aftercast_plugins import CRPS, ECC, EMOS, ApplyEMOS, EstimateEMOS, Probabilities, Spread
from aftercast_plugins.emos.links import Link
from builders import extra

R_NAMES = {
    "normal": "normal",
    "truncnormal": "truncated-normal",
    "trunclogistic": "truncated-logistic",
    "gev0": "censored-gev",
}


def in_sample(raw, truth, family="normal", **options):
    coefficients = EstimateEMOS(observations=truth, distribution=family, **options)(raw)
    return ApplyEMOS(coefficients=coefficients, predictors=options.get("predictors", ()))(raw)


def one_series(values, truth, **quantity):
    values, truth = np.asarray(values, float), np.asarray(truth, float)
    return make.members(values[:, None, :, None], **quantity), make.verifying(
        truth[:, None, None], **quantity
    )


def coefficient(cube, name):
    return np.take(cube.data, list(cube.coord("coefficient_name").points).index(name), 2)


@pytest.mark.parametrize("number", range(16))
def test_fits_reach_the_best_known_crps(reference, number):
    case = reference("emos_fits")["cases"][number]
    raw, truth = one_series(case["members"], case["y"])
    found = CRPS(observations=truth)(in_sample(raw, truth, R_NAMES[case["family"]], penalty=0)).data
    assert found == pytest.approx(case["fits"]["constrained_minimum"]["mean_crps"], abs=1e-6)


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"censored-gev"}))
def test_a_general_optimiser_finds_nothing_better(family):
    law = FAMILIES[family]
    raw, truth = make.archive(40, [12], 6, seed=3, level=3.0)
    raw.data, truth.data = np.maximum(raw.data - 1.5, 0), np.maximum(truth.data - 1, 0)
    ours = CRPS(observations=truth, keep=["site"])(in_sample(raw, truth, family, penalty=0)).data
    for site in range(6):
        values, y = raw.data[:, 0, :, site], truth.data[12::24, site][:40]

        def score(p, values=values, y=y):
            scale = law.unit_scale * np.sqrt(p[2] ** 2 + p[3] ** 2 * values.var(1))
            return law(p[0] + p[1] ** 2 * values.mean(1), scale).crps(y).mean()

        assert ours[site] <= optimize.minimize(score, [0.5, 1, 1, 1]).fun + 1e-6


def test_known_coefficients_are_recovered_with_predictors_and_seasons():
    generator, runs, sites = np.random.default_rng(0), 730, 30
    values = generator.normal(10, 3, (runs, 1, 1, sites)) + generator.uniform(
        0.2, 2, (runs, 1, 1, sites)
    ) * generator.normal(size=(runs, 1, 10, sites))
    altitude, cloud = generator.uniform(0, 900, sites), generator.uniform(0, 1, (runs, 1, sites))
    season = np.sin(2 * np.pi * (make.START / make.DAY + np.arange(runs)) / 365.2425)[:, None, None]
    mean = 2 + 0.8 * values.mean(2) - 0.006 * altitude + 1.5 * cloud + 0.7 * season
    truth = make.verifying(generator.normal(mean, np.sqrt(0.5 + 1.2 * values.var(2))))
    raw = make.members(values, places={"altitude": altitude})
    others = [make.single(cloud, name="cloud", units="1")]
    fitted = EstimateEMOS(
        observations=truth,
        distribution="normal",
        pool=True,
        predictors=others,
        site_predictors=["altitude"],
        harmonics=1,
    )(raw)
    expected = {
        "slope_of_ensemble_mean": 0.8,
        "slope_of_altitude": -0.006,
        "slope_of_cloud": 1.5,
        "slope_of_sine_1": 0.7,
        "variance_intercept": 0.5,
        "variance_slope": 1.2,
    }
    assert {name: coefficient(fitted, name).item() for name in expected} == pytest.approx(
        expected, rel=0.06
    )
    others[0].data[0, 0, 0] = np.nan
    result = ApplyEMOS(coefficients=fitted, predictors=others)(raw)
    assert np.abs(result.data - mean).mean() < 0.05
    assert extra(result, "status_flag")[0, 0, :2].tolist() == [Flag.MISSING_PREDICTOR, 0]
    with pytest.raises(MismatchError, match="Missing: cloud"):
        ApplyEMOS(coefficients=fitted)(raw)


@pytest.mark.parametrize(
    ("family", "units", "quantity"),
    [
        ("truncated-normal", "knot", make.WIND),
        ("censored-gev", "m", make.RAIN),
        ("normal", "celsius", {}),
    ],
)
def test_the_fit_does_not_depend_on_the_units(family, units, quantity):
    raw, truth = make.archive(level=4.0 if quantity else 280.0, **quantity)
    other = raw.copy()
    other.convert_units(units)
    expected = in_sample(raw, truth, family)
    mixed = ApplyEMOS(coefficients=EstimateEMOS(observations=truth, distribution=family)(other))(
        raw
    )
    for name in ("location", "scale"):
        assert_allclose(np.ma.filled(extra(mixed, name), np.nan), extra(expected, name), atol=1e-5)


@pytest.mark.parametrize(("lead", "last"), [(0, 49), (12, 49), (24, 49), (36, 48), (49, 47)])
def test_a_rolling_window_holds_the_runs_that_had_verified(lead, last):
    raw, truth = make.archive(51, [lead])
    rolled = EMOS(observations=truth, distribution="normal", window="30d")(raw)
    coefficients = EstimateEMOS(observations=truth, distribution="normal")(raw[20 : last + 1])
    assert_allclose(
        extra(rolled[50], "scale"), extra(ApplyEMOS(coefficients=coefficients)(raw[50]), "scale")
    )


@pytest.mark.parametrize("pool", [False, True])
def test_later_observations_change_nothing_issued_earlier(pool):
    raw, truth = make.archive(40, [0, 12, 24, 36])
    changed = truth.copy()
    changed.data[24 * 30 + 1 :] += 5
    first, second = (
        EMOS(observations=each, distribution="normal", pool=pool)(raw) for each in (truth, changed)
    )
    assert_array_equal(first.data[:31], second.data[:31])
    assert (first.data[32:] != second.data[32:]).all()
    changed.data[24 * 30] += 5  # the run's own observation at lead 0
    assert_array_equal(
        EMOS(observations=changed, distribution="normal", pool=pool)(raw).data[30, 0],
        first.data[30, 0],
    )


def test_cycle_hours_are_trained_apart():
    generator = np.random.default_rng(0)
    truth = generator.normal(280, 3, (120, 1))
    values = (
        truth[:, None, None]
        + np.tile([3.0, -3.0], 60)[:, None, None, None]
        + generator.normal(0, 0.3, (120, 1, 5, 1))
    )
    raw = make.members(values, runs=np.arange(120) / 2)
    observations = make.observed(truth, 12 * np.arange(120) + 1)
    assert np.abs(in_sample(raw, observations).data[:, 0] - truth).max() < 0.7
    with pytest.raises(MismatchError, match="12:00"):
        ApplyEMOS(
            coefficients=EstimateEMOS(observations=observations, distribution="normal")(raw[::2])
        )(raw)


def test_too_few_cases_fall_back_on_the_pooled_fit_and_then_the_raw_forecast():
    raw, truth = make.archive(30)
    truth.data[:, 2] = np.nan
    with pytest.warns(AftercastWarning, match="pooled fit") as caught:
        result = EMOS(observations=truth, distribution="normal")(raw)
    assert len(caught) == 1
    flags = extra(result, "status_flag")[:, 0]
    assert flags[[9, 10, 20]].tolist() == [[2, 2, 2], [1, 1, 1], [0, 0, 1]]
    assert_allclose(result.data[:10], raw.data[:10].mean(2))
    assert_allclose(extra(result, "scale")[:10], raw.data[:10].std(2))
    assert_allclose(
        result.data[10:, :, 2],
        EMOS(observations=truth, distribution="normal", pool=True)(raw).data[10:, :, 2],
    )


def test_coefficients_are_found_by_site_and_a_new_site_gets_the_pooled_ones():
    raw, truth = make.archive(sites=4)
    coefficients = EstimateEMOS(observations=truth, distribution="normal")(raw[..., :3])
    whole, turned = (ApplyEMOS(coefficients=coefficients)(each) for each in (raw, raw[..., ::-1]))
    assert_array_equal(turned.data[..., ::-1], whole.data)
    assert extra(whole, "status_flag")[0, 0].tolist() == [0, 0, 0, Flag.POOLED_FIT]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "trouble", ["no spread", "constant observations", "all calm", "missing members", "one wet day"]
)
def test_awkward_training_gives_a_finite_sensible_forecast(family, trouble):
    generator = np.random.default_rng(1)
    truth = generator.gamma(4, 1, 40)
    values = np.abs(
        truth[:, None] + generator.normal(0, 1, (40, 1)) + generator.normal(0, 0.5, (40, 6))
    )
    if trouble == "no spread":
        values[:] = values[:, :1]
    elif trouble == "constant observations":
        truth[:] = 3
    elif trouble == "missing members":
        values[:, 1:][generator.random((40, 5)) < 0.4] = np.nan
    else:
        values[:], truth[:] = 0, 0
        values[7], truth[7] = (0.01, 4) if trouble == "one wet day" else (0, 0)
    raw, observations = one_series(values, truth, **make.WIND)
    result = in_sample(raw, observations, family)
    for cube in (result, Spread()(result), ECC(raw=raw)(result)[:, :, 0]):
        assert np.isfinite(make.filled(cube)).all()
    assert (
        CRPS(observations=observations)(result).data
        <= CRPS(observations=observations)(raw).data + 1e-3
    )


@pytest.mark.parametrize("family", ["censored-gev", "censored-logistic", "censored-normal"])
def test_a_dry_window_forecasts_dry_weather_but_follows_a_wet_ensemble(family):
    values = np.zeros((32, 6))
    values[31] = [2, 3, 4, 5, 6, 7]
    raw, truth = one_series(values, np.zeros(32), **make.RAIN)
    result = EMOS(observations=truth, distribution=family)(raw)
    assert Probabilities(thresholds=[0])(result).data.ravel()[[0, 30]].tolist() == [0, 0]
    assert result.data[31].item() == pytest.approx(4.5, abs=0.1)


def test_a_fit_that_runs_wild_gives_way_to_the_raw_forecast():
    values, truth = np.tile([0.0, 0.002], (41, 3)), np.zeros(41)
    values[:40:8] += 0.01
    truth[:40:8] = 5
    values[40] = [8, 9, 10, 11, 12, 13]
    raw, observations = one_series(values, truth, **make.RAIN)
    result = EMOS(observations=observations, distribution="censored-normal", penalty=0)(raw)[40]
    assert (result.data.item(), extra(result, "status_flag").item()) == (
        pytest.approx(10.5),
        Flag.BEYOND_TRAINING,
    )


def test_impossible_observations_do_not_train():
    raw, truth = make.archive(level=6.0, **make.WIND)
    spoilt, masked = truth.copy(), truth.copy()
    spoilt.data[[6, 30], 0], masked.data[[6, 30], 0] = [-9999, -2], np.nan
    with pytest.warns(AftercastWarning, match=r"negative.*a code"):
        assert_array_equal(in_sample(raw, spoilt).data, in_sample(raw, masked).data)


def test_coefficients_for_something_else_are_refused():
    raw, truth = make.archive()
    apply = ApplyEMOS(
        coefficients=EstimateEMOS(observations=truth, distribution="normal")(raw[:, :1])
    )
    with pytest.raises(MismatchError, match="12h"):
        apply(raw)
    with pytest.raises(MismatchError, match="wind_speed"):
        apply(make.archive(leads=[6], **make.WIND)[0])
    with pytest.raises(DataError, match="about a year"):
        EstimateEMOS(observations=truth, distribution="normal", harmonics=1)(raw)
    with pytest.warns(AftercastWarning, match="later than some of these forecasts"):
        apply(raw[:, :1])


def rain(days=60, sites=1, seed=0):
    generator = np.random.default_rng(seed)
    wet = generator.normal(-0.7, 1.5, (days, 1, 1, sites))
    values = np.maximum(wet + generator.normal(0, 0.8, (days, 1, 9, sites)), 0) ** 1.5
    name = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
    return make.members(values[:, :, 1:], **name), make.verifying(values[:, :, 0], **name)


@pytest.mark.parametrize("family", ["censored-logistic", "censored-normal"])
@pytest.mark.parametrize("seed", range(3))
def test_the_penalised_fit_is_the_minimum_of_its_formula(family, seed):
    raw, truth = rain(40, seed=seed)
    mean, variance = (each(raw.data, axis=2).ravel() for each in (np.mean, np.var))
    y, law = np.ravel(truth.data), FAMILIES[family]
    u = np.sqrt(np.mean((y - mean) ** 2))

    def objective(point):
        a, b, c, d = *point[:2], *np.exp(point[2:])
        crps = law(a + b * mean, law.unit_scale * np.sqrt(c + d * variance)).crps(y).sum()
        logs = np.log(4 * c / u**2) ** 2 + np.log(d) ** 2
        return crps / u + 1.5 * ((a / u + 0.5) ** 2 + (b - 1) ** 2 + logs / 4)

    best = optimize.minimize(objective, [0, 1, 0, 0]).x
    found = plugins.EstimateEMOS(observations=truth, distribution=family)(raw).data.ravel()
    assert_allclose(found[:4], [*best[:2], *np.exp(best[2:])], rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_rolling_fit_that_does_harm_says_so(lazy):
    values = np.random.default_rng(0).normal(280, 1, (120, 1, 41, 5))
    raw, truth = make.members(values[:, :, 1:]), make.verifying(values[:, :, 0])
    emos = plugins.EMOS(observations=truth, distribution="normal", window="8d", min_cases=6)
    with pytest.warns(AftercastWarning) as said:
        _ = emos(make.lazy(raw) if lazy else raw).data
    assert any("worse than its input" in str(each.message) for each in said)
    with pytest.warns(AftercastWarning) as said:
        emos(raw.copy(raw.data + 3))
    assert not any("worse" in str(each.message) for each in said)


def test_a_predictor_that_some_leads_lack_is_left_out_of_their_fit():
    raw, truth = make.archive(60)
    other = plugins.Mean()(raw)[:, :1]
    other.data = np.random.default_rng(0).normal(size=other.shape)
    other.rename("other")
    options = {"observations": truth, "distribution": "normal"}
    coefficients = plugins.EstimateEMOS(predictors=[other], **options)(raw)
    assert (extra(coefficients, "training_cases") == 60).all()
    found = plugins.ApplyEMOS(coefficients=coefficients, predictors=[other])(raw)
    plain = plugins.ApplyEMOS(coefficients=plugins.EstimateEMOS(**options)(raw))(raw)
    assert_allclose(found.data[:, 1], plain.data[:, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("intercept", "variance", "wild"), [(3.5, 0, 0), (4.5, 0, 1), (-9, 900, 1), (-9, 400, 0)]
)
def test_a_bounded_fit_is_wild_from_three_errors_and_a_spread_above_the_mean(
    intercept, variance, wild
):
    # The ensemble has the mean 5 and the spread 1, and the largest training error was 1.
    coefficients = np.array([intercept, 1, variance, 0.01, 1, 5], float).reshape(1, 1, -1, 1)
    features = np.array([5.0, 1.0]).reshape(1, 1, 2, 1)
    assert Link("censored-normal").parameters(features, coefficients)[2].item() == wild
