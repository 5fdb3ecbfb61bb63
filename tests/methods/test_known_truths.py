"""Trials whose right answer is known, where a plausible method would mislead."""

import numpy as np
import pytest
from iris.coords import DimCoord
from iris.cube import Cube
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize, signal, special

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, Field
from aftercast.distributions import FAMILIES
from aftercast.predictive import Members
from aftercast_plugins.emos.links import Link
from aftercast_plugins.qrf import egp
from aftercast_plugins.qrf.features import Feature, feature_values
from aftercast_plugins.rainfall.windows import points_inside
from builders import extra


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


@pytest.mark.parametrize("relation", ["greater_than", "greater_than_or_equal_to", "less_than"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("name", "units", "stored"),
    [("rain", "mm", "m"), ("rain", "mm", "inch"), ("t2m", "degC", "K"), ("t2m", "degC", "degF")],
)
def test_a_tie_is_a_tie_in_any_units_and_precision(relation, dtype, name, units, stored):
    tenths = np.random.default_rng(0).integers(0, 8, (60, 1, 4, 1))
    raw = make.members((tenths[:, :, 1:] / 10).astype(dtype), name=name, units=units)
    truth = make.verifying((tenths[:, :, 0] / 10).astype(np.float32), name=name, units=units)
    histogram = plugins.RankHistogram(observations=truth)
    ranks = histogram(raw).data
    raw.convert_units(stored)
    events = {"thresholds": np.arange(8) / 10, "threshold_units": units, "relation": relation}
    compare = {"greater_than": np.greater, "less_than": np.less}.get(relation, np.greater_equal)
    passed = compare(tenths[:, 0], np.arange(8))
    chance = passed[:, 1:].mean(axis=1)
    assert_allclose(plugins.Probabilities(**events)(raw).data[:, 0, :, 0], chance, atol=1e-6)
    brier = plugins.BrierScore(observations=truth, **events)(raw).data
    assert_allclose(brier, ((chance - passed[:, 0]) ** 2).mean(axis=0), atol=1e-6)
    assert_array_equal(histogram(raw).data, ranks)


def persistent(generator, memory, *shape):
    noise = generator.normal(size=(shape[0] + 100, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]


@pytest.mark.parametrize(
    ("days", "cycles", "memory", "share", "most"),
    [
        (120, 2, 0.6, 1, 0.085),
        (120, 4, 0.6, 1, 0.085),
        (365, 1, 0.95, 0.15, 0.12),
        (8, 1, 0.5, 1, 0.085),
    ],
)
def test_dependence_does_not_pass_for_skill(days, cycles, memory, share, most):
    generator, shape = np.random.default_rng(0), (days, cycles, 1000)
    gaps = np.sqrt(share) * persistent(generator, memory, *shape)
    gaps = (gaps + np.sqrt(1 - share) * generator.normal(size=shape)).reshape(-1, 1, 1000)
    runs = np.arange(days * cycles) / cycles
    own, other = (make.single(20 + v, runs=runs, name="score", units="1") for v in (gaps, 0 * gaps))
    options = {"reference": other, "keep": ["site"]}
    interval = plugins.Bootstrap(repeats=300, **options)(own)
    assert (extra(plugins.DieboldMariano(**options)(own), "p_value") < 0.05).mean() <= most
    assert (plugins.PermutationTest(repeats=399, **options)(own).data <= 0.05).mean() <= most
    assert ((extra(interval, "lower") > 0) | (extra(interval, "upper") < 0)).mean() <= most


def test_quantile_members_are_not_taken_for_random_ones():
    generator, shape = np.random.default_rng(0), (400, 1, 20)
    centre = generator.normal(280, 3, shape)
    law = make.distribution("normal", centre, np.ones(shape))
    truth = make.verifying(centre + generator.normal(size=shape))
    for forecast in (
        *(plugins.Sample(members=8, sampling=each)(law) for each in ("quantile", "random")),
        plugins.Sample(members=30, sampling="stratified")(law),
        plugins.Percentiles(levels=[10, 25, 50, 75, 90])(law),
    ):
        assert plugins.SpreadSkill(observations=truth)(forecast).data == pytest.approx(1, abs=0.02)
    with pytest.warns(AftercastWarning, match="would flatter"):
        fair = plugins.CRPS(observations=truth, fair=True)(plugins.Sample(members=8)(law))
    assert fair.data >= plugins.CRPS(observations=truth)(law).data


@pytest.mark.parametrize(
    "score", [plugins.EnergyScore, plugins.VariogramScore, plugins.EuclideanError]
)
def test_a_site_of_weight_zero_is_as_if_absent_and_others_count_by_weight(score):
    values = np.random.default_rng(0).normal(280, 1, (9, 1, 6, 4))
    raw, truth = make.members(values[:, :, 1:]), make.verifying(values[:, :, 0])
    truth.data[3, 3] = np.ma.masked
    weights = make.static(np.array([2.0, 2, 2, 0]), "weight", "1")
    options = {"observations": truth, "over": ["place"]}
    assert_allclose(
        score(weights=weights, **options)(raw).data, score(**options)(raw[..., :3]).data
    )
    # Three to one to one to one is the first site three times over, in six components for four.
    thrice = values[..., [0, 0, 0, 1, 2, 3]]
    direct = score(observations=make.verifying(thrice[:, :, 0]), over=["place"])
    weights.data, options["observations"] = (
        np.array([3.0, 1, 1, 1]),
        make.verifying(values[:, :, 0]),
    )
    scale = (4 / 6) ** (2 if score is plugins.VariogramScore else 0.5)
    expected = scale * direct(make.members(thrice[:, :, 1:])).data
    assert_allclose(score(weights=weights, **options)(raw).data, expected, 1e-6)


def test_a_global_score_needs_the_cells_areas():
    north, east = np.linspace(90, -90, 181), np.arange(0, 360, 60.0)
    errors = np.broadcast_to(np.sin(np.radians(north))[:, None] ** 2, (1, 1, 181, 6))
    places = {"grid": (north, east)}
    raw, truth = (
        make.single(280 + errors, places=places),
        make.verifying(280 + 0 * errors, places=places),
    )
    with pytest.warns(AftercastWarning, match="--area-weights"):
        assert plugins.MAE(observations=truth)(raw).data == pytest.approx(0.5, abs=0.01)
    by_area = plugins.MAE(observations=truth, area_weights=True)(raw)
    assert by_area.data == pytest.approx(1 / 3, abs=1e-4)
    line = DimCoord(north[::-1], "latitude", units="degrees")
    cosine = Cube(np.cos(np.radians(line.points)), dim_coords_and_dims=[(line, 0)], units="1")
    by_latitude = plugins.MAE(observations=truth, weights=cosine)(raw)
    assert by_latitude.data == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize("side", [14, 40])
@pytest.mark.parametrize("smooth", [True, False])
def test_shrinkage_keeps_the_neighbours_correlation_and_invents_none(side, smooth):
    generator, places = np.random.default_rng(0), {"grid": (np.arange(side) / 4.0,) * 2}
    noise = generator.normal(size=(62, 1, side, side))
    noise = ndimage.gaussian_filter(noise, 1.55 * smooth, mode="wrap", axes=(2, 3))
    truth = make.verifying(280 + noise / noise.std(), places=places)
    law = make.distribution("normal", 280 + 0 * noise, 1 + 0 * noise, places=places)
    past = {"history": law[:60], "observations": truth}
    drawn = plugins.GaussianCopula(members=300, **past)(law[61:]).data[0, 0] - 280
    assert np.mean(drawn[:, 1:] * drawn[:, :-1]) == pytest.approx(0.9 * smooth, abs=0.06)
    far = np.corrcoef(drawn.reshape(300, -1)[:, ::7].T)
    assert smooth or far[np.triu_indices(len(far), 1)].std() < 0.075
    raw = make.members(280 + 0.01 * generator.normal(size=(62, 1, 30, side, side)), places=places)
    dual = plugins.DualECC(raw=raw, history=raw[:60], observations=truth)(law[61:]).data[0, 0] - 280
    assert np.mean(dual[:, 1:] * dual[:, :-1]) / dual.var() == pytest.approx(
        0.87 * smooth, abs=0.08
    )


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


def test_what_may_do_harm_comes_with_its_remedy():
    raw, truth = make.archive(60, size=20)
    options = {"observations": truth, "distribution": "normal"}
    with pytest.warns(AftercastWarning, match="20 members.*trained on 5"):
        plugins.ApplyEMOS(coefficients=plugins.EstimateEMOS(**options)(raw[:, :, :5]))(raw)
    forests = plugins.TrainQRF(observations=truth, trees=3)(raw[:, :, :1])
    with pytest.warns(AftercastWarning, match="only the median. See --members"):
        plugins.ApplyQRF(model=forests)(raw[:, :, :1])
    with pytest.raises(DataError, match="learnt nothing"):
        plugins.EstimateRAFT(observations=truth)(plugins.EMOS(**options)(raw[:25]))
    with pytest.warns(AftercastWarning, match="dry forecasts wet"), pytest.raises(DataError):
        plugins.EstimateRAFT(observations=truth)(rain()[0])


@pytest.mark.parametrize("amplitude", [0, 5])
def test_schaake_dates_from_all_seasons(amplitude, recwarn):
    season = amplitude * np.sin(np.arange(400) / 58)[:, None, None]
    values = 280 + season + np.random.default_rng(0).normal(size=(400, 1, 3))
    law = make.distribution("normal", values, 1 + 0 * values)[-1:]
    plugins.SchaakeShuffle(observations=make.verifying(values), members=5)(law)
    assert any("--dates seasonal" in str(each.message) for each in recwarn) == bool(amplitude)


def test_edits_to_a_distributions_data_are_honoured_or_reported():
    law = make.distribution("normal", np.full((1, 1, 3), 280.0), np.ones((1, 1, 3)))
    law.data = np.ma.masked_array(law.data + np.array([0, 0, 2]), [True, False, False])
    with pytest.warns(AftercastWarning, match="^1 value of a distribution's data"):
        assert np.isnan(Field.from_cube(law).values[0, 0, 0]).tolist() == [True, False, False]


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


def test_schaake_uses_the_days_just_before_the_run():
    values = np.random.default_rng(0).normal(280, 1, (6, 1, 2))
    law = make.distribution("normal", values, 1 + 0 * values)[-1:]
    result = plugins.SchaakeShuffle(observations=make.verifying(values), members=5)(law)
    (ages,) = (each for each in result.coords() if each.units == "days")
    assert sorted(ages.points.ravel()) == [1, 2, 3, 4, 5]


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


def test_a_point_on_an_areas_edge_belongs_to_the_area_that_starts_there():
    fine = make.static(np.zeros((3, 3)), grid=(np.arange(3.0),) * 2)
    areas = make.static(np.zeros((2, 2)), grid=(np.array([0.5, 1.5]),) * 2)
    for coord in areas.dim_coords:
        coord.guess_bounds()
    inside = points_inside(*(Field.from_cube(each).points for each in (areas, fine)), "the grid")
    assert inside.tolist() == [[0, 1, 3, 4]]


def test_a_level_of_one_falls_in_the_last_bin():
    law = make.distribution("normal", np.full((2, 1, 1), 280.0), np.full((2, 1, 1), 0.01))
    found = plugins.PIT(observations=make.verifying(np.full((2, 1, 1), 290.0)), bins=3)(law)
    assert found.data.tolist() == [0, 0, 2]


def test_a_comparison_weighs_its_cases_and_counts_its_own_permutation():
    own = make.single(np.tile([1.0, 4], (99, 1, 1)), name="score", units="1")
    options = {"reference": own.copy(np.full(own.shape, 5.0))}
    skill = plugins.Skill(weights=make.static(np.array([3.0, 1]), "weight", "1"), **options)(own)
    assert skill.data == pytest.approx(1 - 1.75 / 5)
    assert plugins.PermutationTest(block=1, repeats=9, **options)(own).data == 0.1
