import tracemalloc

import numpy as np
import pytest
import scoringrules
import xarray as xr
from iris.coords import DimCoord
from iris.cube import Cube
from numpy.testing import assert_allclose
from scipy import integrate, stats

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, Apply, DataError, OptionError, Train
from aftercast.distributions import FAMILIES
from aftercast_plugins import (
    CRPS,
    PIT,
    ROC,
    BrierScore,
    EnergyScore,
    EuclideanError,
    VariogramScore,
)
from aftercast_plugins.scores.preranks import preranks
from aftercast_plugins.scores.vectors import spatial_medians
from builders import extra

GENERATOR = np.random.default_rng(0)
SIGNAL = GENERATOR.normal(size=(60, 4, 5))
VALUES = SIGNAL[:, :, None] + GENERATOR.normal(0.3, 0.8, (60, 4, 9, 5))
TRUTH = SIGNAL + GENERATOR.normal(size=SIGNAL.shape)
RAW, SEEN = make.members(VALUES), make.verifying(TRUTH)
LAST = np.moveaxis(VALUES, 2, -1)


def value(score, forecast=RAW, observations=SEEN, **options):
    return make.filled(score(observations=observations, **options)(forecast))


def case_cubes(case):
    members = np.array(case["members"], float)
    members = members.T if members.ndim == 2 else members[None]
    quantity = {"name": "thing", "units": "1"}
    return make.members(members[None, :, :, None], **quantity), make.verifying(
        np.reshape(case["y"], (1, -1, 1)).astype(float), **quantity
    )


def test_ensemble_crps_matches_the_reference(reference):
    table = reference("ensemble_scores")
    for case in table["univariate"] + table["weighted_crps"]:
        cubes = case_cubes(case)
        assert value(CRPS, *cubes, member_weights=case.get("member_weights", ())) == pytest.approx(
            case["crps"], rel=1e-12, abs=1e-14
        )
        for key in (key for key in case if "fair" in key and case[key] is not None):
            assert value(CRPS, *cubes, fair=True) == pytest.approx(case[key], rel=1e-12, abs=1e-11)


@pytest.mark.parametrize("number", range(5))
def test_multivariate_scores_match_the_reference(reference, number):
    case = reference("ensemble_scores")["multivariate"][number]
    cubes, weights = case_cubes(case), case["pair_weights"]
    found = {
        "es": value(EnergyScore, *cubes),
        "es_member_weighted": value(EnergyScore, *cubes, member_weights=case["member_weights"]),
        "vs_p05": value(VariogramScore, *cubes),
        "vs_p1": value(VariogramScore, *cubes, order=1),
        "vs_p05_pair_weighted": value(VariogramScore, *cubes, pair_weights=weights),
        "vs_p1_pair_weighted": value(VariogramScore, *cubes, order=1, pair_weights=weights),
    }
    assert found == pytest.approx({name: case[name] for name in found}, rel=1e-12)
    assert value(EuclideanError, *cubes) == pytest.approx(case["euclidean_error"], abs=1e-6)
    vectors = np.array([case["y"], *case["members"]]).T[..., None]
    for method, key in (("average", "average_prerank"), ("band-depth", "band_depth_prerank")):
        assert_allclose(
            preranks(method, vectors, np.ones((len(vectors), 1)), np.zeros(1, np.uint64))[:, 0],
            case[key],
        )


def test_a_spatial_median_at_a_member(reference):
    for case in reference("ensemble_scores")["spatial_median_at_a_member"]:
        cloud = np.array([case["members"]], float)
        assert_allclose(
            spatial_medians(cloud, np.full(cloud.shape[:2], 1 / cloud.shape[1]))[0],
            case["spatial_median"],
            atol=1e-6,
        )


def test_agreement_with_scoringrules():
    trajectories, truths = VALUES.transpose(0, 3, 2, 1), TRUTH.transpose(0, 2, 1)
    normal = make.distribution("normal", SIGNAL, 0.9)
    pairs = [
        (value(CRPS), scoringrules.crps_ensemble(TRUTH, LAST, estimator="nrg")),
        (value(CRPS, fair=True), scoringrules.crps_ensemble(TRUTH, LAST, estimator="fair")),
        (value(EnergyScore), scoringrules.es_ensemble(truths, trajectories)),
        (value(EnergyScore, over=["site"]), scoringrules.es_ensemble(TRUTH, VALUES)),
        (value(VariogramScore, order=0.7), scoringrules.vs_ensemble(truths, trajectories, p=0.7)),
        (
            value(plugins.ThresholdWeightedCRPS, thresholds=[0.5]),
            scoringrules.twcrps_ensemble(TRUTH, LAST, a=0.5, estimator="nrg"),
        ),
        (value(plugins.LogScore, normal), scoringrules.logs_normal(TRUTH, SIGNAL, 0.9)),
        (
            value(plugins.QuantileScore, normal, levels=[80]),
            scoringrules.quantile_score(TRUTH, stats.norm.ppf(0.8, SIGNAL, 0.9), 0.8),
        ),
    ]
    assert_allclose([ours for ours, _ in pairs], [theirs.mean() for _, theirs in pairs], rtol=1e-10)


def test_agreement_with_scores():
    import scores

    mean, truth, median = (
        xr.DataArray(each) for each in (VALUES.mean(2), TRUTH, np.median(VALUES, 2))
    )
    chance, happened = xr.DataArray((VALUES > 0.5).mean(2)), (truth > 0.5) * 1.0
    weights = GENERATOR.uniform(0, 2, 5)
    table = scores.categorical.BinaryContingencyManager((chance >= 0.5) * 1.0, happened)
    curve = scores.probability.roc_curve_data(
        chance, happened, np.arange(11) / 10 - 0.001 * (np.arange(11) % 10 > 0)
    )
    ours = plugins.Contingency(observations=SEEN, thresholds=[0.5])(RAW)
    roc = ROC(observations=SEEN, thresholds=[0.5])(RAW)
    pairs = [
        (value(plugins.RMSE), scores.continuous.rmse(mean, truth)),
        (value(plugins.MAE), scores.continuous.mae(median, truth)),
        (value(plugins.Bias), scores.continuous.additive_bias(mean, truth)),
        (
            value(plugins.RMSE, weights=make.static(weights, "weight", "1")),
            scores.continuous.rmse(mean, truth, weights=xr.DataArray(weights, dims="dim_2")),
        ),
        (value(BrierScore, thresholds=[0.5]), scores.probability.brier_score(chance, happened)),
        (ours.data, table.critical_success_index()),
        (extra(ours, "frequency_bias"), table.frequency_bias()),
        (extra(ours, "hits"), table.get_counts()["tp_count"]),
        (extra(ours, "false_alarms"), table.get_counts()["fp_count"]),
        (extra(roc, "max_peirce_skill_score"), (curve.POD - curve.POFD).max()),
    ]
    assert_allclose(
        [np.ravel(ours)[0] for ours, _ in pairs], [float(theirs) for _, theirs in pairs], rtol=1e-10
    )
    wins = stats.mannwhitneyu(chance.values[happened == 1], chance.values[happened == 0]).statistic
    assert extra(roc, "area").item() == pytest.approx(
        wins / float(happened.sum() * (1 - happened).sum())
    )


def test_the_brier_decomposition_and_the_reliability_diagram():
    chance, happened = (VALUES > 0).mean(2).ravel(), (TRUTH > 0).ravel()
    issued, group, counts = np.unique(chance, return_inverse=True, return_counts=True)
    frequency = np.bincount(group, happened) / counts
    result = BrierScore(observations=SEEN, thresholds=[0, 1])(RAW)[0]
    assert extra(result, "reliability").item() == pytest.approx(
        np.average((issued - frequency) ** 2, weights=counts)
    )
    assert extra(result, "resolution").item() == pytest.approx(
        np.average((frequency - happened.mean()) ** 2, weights=counts)
    )
    assert extra(result, "uncertainty").item() == pytest.approx(happened.var())
    assert_allclose(value(plugins.Reliability, thresholds=[0]), frequency)
    assert value(BrierScore, plugins.Probabilities(thresholds=[0])(RAW)) == pytest.approx(
        result.data
    )


@pytest.mark.parametrize(
    ("keep", "axes"),
    [(["lead"], (0, 2)), (["station_id"], (0, 1)), (["run", "site"], (1,)), (["all"], ())],
)
def test_keep_and_missing_values(keep, axes):
    values, truth = VALUES.copy(), TRUTH.copy()
    values[:, :, 5:], truth[::3, 1] = np.nan, np.nan
    expected = np.ma.masked_invalid(make.direct_crps(LAST[..., :5], truth))
    result = CRPS(observations=make.verifying(truth), keep=keep)(make.members(values))
    assert_allclose(make.filled(result), expected.mean(axes).filled(np.nan))
    assert (extra(result, "count") == expected.count(axes)).all()


def test_vectors_with_gaps():
    values, truth = VALUES.copy(), TRUTH.copy()
    values[:, 2, 0], truth[:10, 3] = np.nan, np.nan
    cubes, others = (make.members(values), make.verifying(truth)), RAW[:, :, 1:]
    for score in (EnergyScore, VariogramScore, EuclideanError):
        assert value(score, *cubes) == pytest.approx(value(score, others[10:]))
        partial = value(score, *cubes, incomplete="partial", keep=["run"])
        assert_allclose(partial[:10], value(score, others[:10, :3], keep=["run"]))
    with pytest.raises(DataError, match="`ecc`"):
        value(EnergyScore, plugins.Percentiles()(RAW))
    with pytest.raises(OptionError, match="--keep"):
        value(EnergyScore, keep=["lead"])


def test_inverse_distance_weights_and_weights_of_whole_vectors():
    gaps = np.abs(np.subtract.outer(range(4), range(4)))
    assert value(VariogramScore, pair_weights="inverse-distance") == pytest.approx(
        value(VariogramScore, pair_weights=1 / np.maximum(gaps, 1))
    )
    weights = make.static([1.0, 0, 0, 0, 3], "weight", "1")
    by_site = value(EnergyScore, keep=["site"])
    assert value(EnergyScore, weights=weights) == pytest.approx((by_site[0] + 3 * by_site[4]) / 4)


def test_uneven_percentiles_are_scored_as_the_distribution_that_they_describe():
    uniform = make.percentiles(np.array([0.5, 1, 2, 9.9]).reshape(1, 1, 4, 1), [5, 10, 20, 99])
    truth = make.verifying([[[3.0]]])
    assert value(CRPS, uniform, truth) == pytest.approx((3**3 + 7**3) / 300)
    assert value(plugins.ThresholdWeightedCRPS, uniform, truth, thresholds=[5]) == pytest.approx(
        5**3 / 300
    )
    assert value(
        plugins.ThresholdWeightedCRPS, uniform, truth, thresholds=[2.5], relation="less_than"
    ) == pytest.approx(2.5**3 / 300)
    assert extra(PIT(observations=truth)(uniform), "mean").item() == pytest.approx(0.3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_tail_crps_of_a_distribution_is_its_integral(family):
    shape = 0.2 if "gev" in family else None
    cube = make.distribution(family, [[[1.0]]], 1.5, shape)
    law = FAMILIES[family](1.0, 1.5, shape or 0)
    expected = (
        integrate.quad(lambda x: law.cdf(x) ** 2, 2, 3)[0]
        + integrate.quad(lambda x: (1 - law.cdf(x)) ** 2, 3, np.inf)[0]
    )
    tails = [
        value(
            plugins.ThresholdWeightedCRPS,
            cube,
            make.verifying([[[3.0]]]),
            thresholds=[2],
            relation=side,
        )
        for side in ("greater_than", "less_than")
    ]
    assert tails[0] == pytest.approx(expected, rel=1e-7)
    assert sum(tails) == pytest.approx(law.crps(np.array(3.0)), rel=1e-7)


def test_the_coverage_of_a_chosen_interval():
    ends = np.quantile(VALUES, [0.25, 0.75], axis=2, method="weibull")
    coverage = plugins.Coverage(observations=SEEN, interval=50)(RAW)
    assert coverage.data == pytest.approx(np.mean((ends[0] <= TRUTH) & (ends[1] >= TRUTH)))
    assert extra(coverage, "width").item() == pytest.approx(np.mean(ends[1] - ends[0]))


def test_ranks_and_coverage_by_counting():
    ranks = (TRUTH[:, :, None] > VALUES).sum(2)
    assert value(plugins.RankHistogram).tolist() == np.bincount(ranks.ravel()).tolist()
    coverage = plugins.Coverage(observations=SEEN)(RAW)
    assert (coverage.data, extra(coverage, "nominal").item()) == pytest.approx(
        ((ranks % 9 > 0).mean(), 0.8)
    )


HISTOGRAMS = [(plugins.RankHistogram, {}), (PIT, {})]
HISTOGRAMS += [
    (plugins.MultivariateRankHistogram, {"method": each})
    for each in ("average", "band-depth", "multivariate")
]


@pytest.mark.parametrize(("score", "options"), HISTOGRAMS)
@pytest.mark.parametrize("weather", ["all dry", "showery", "members missing"])
def test_histograms_are_flat_for_a_calibrated_ensemble(score, options, weather):
    generator = np.random.default_rng(1)
    draws = np.maximum(generator.normal(size=(300, 3, 8, 20)), 0) * (weather != "all dry")
    if weather == "members missing":
        draws[::2, :, 5:] = np.nan
    counts = value(score, make.members(draws[:, :, 1:]), make.verifying(draws[:, :, 0]), **options)
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_calibrated_forecast_looks_calibrated():
    draws = np.random.default_rng(2).normal(size=(300, 4, 6, 20))
    assert value(
        plugins.SpreadSkill, make.members(draws[:, :, 1:]), make.verifying(draws[:, :, 0])
    ) == pytest.approx(1, abs=0.02)
    censored = make.distribution("censored-normal", np.zeros((300, 4, 20)), 1.0)
    truth = make.verifying(np.maximum(draws[:, :, 0], 0))
    result = PIT(observations=truth)(censored)
    assert_allclose(
        [extra(result, "mean").item(), extra(result, "scaled_variance").item()], [0.5, 1], atol=0.02
    )


@pytest.mark.parametrize(
    "score",
    [CRPS, EnergyScore, VariogramScore, plugins.RankHistogram, plugins.MultivariateRankHistogram],
)
def test_memory_is_linear_in_a_thousand_members(score):
    values = np.random.default_rng(3).normal(size=(20, 4, 1000, 5))
    cube = make.members(values)
    expected = value(score, cube)
    tracemalloc.start()
    value(score, cube)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * values.nbytes
    if score is CRPS:
        assert expected == pytest.approx(
            scoringrules.crps_ensemble(
                TRUTH[:20], np.moveaxis(values, 2, -1), estimator="qd"
            ).mean()
        )


def test_the_mae_is_of_the_median_or_the_mean():
    assert value(plugins.MAE) == pytest.approx(abs(np.median(VALUES, 2) - TRUTH).mean())
    assert value(plugins.MAE, of="mean") == pytest.approx(abs(VALUES.mean(2) - TRUTH).mean())


def test_chosen_bins_round_the_probabilities():
    nearest, happened = np.rint(2 * (VALUES > 0).mean(2)), TRUTH > 0
    frequency = [happened[nearest == at].mean() for at in range(3)]
    assert_allclose(value(plugins.Reliability, thresholds=[0], bins=3), frequency)
    law = make.distribution("normal", SIGNAL, 1.0)
    counts, _ = np.histogram(stats.norm.cdf(TRUTH, SIGNAL), 4, (0, 1))
    found = value(PIT, law, bins=4)
    assert_allclose(found / found.sum(), counts / counts.sum())


def test_a_contingency_table_at_a_chosen_probability():
    said, happened = (VALUES > 0).mean(2) >= 0.3, TRUTH > 0
    table = plugins.Contingency(observations=SEEN, thresholds=[0], probability=0.3)(RAW)
    assert extra(table, "hits").item() == (said & happened).sum()
    assert extra(table, "false_alarms").item() == (said & ~happened).sum()


@pytest.fixture(scope="module")
def archive():
    return make.archive()


def test_a_distribution_from_one_member_is_scored_on_a_wide_interval(archive):
    one = archive[0][:, :, :1]
    calibrated = Apply(model=Train(method="emos", observations=archive[1])(one))(one)
    found = plugins.Coverage(observations=archive[1])(calibrated)
    assert make.extra(found, "nominal") == pytest.approx(0.9) and found.data > 0.8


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


def test_a_level_of_one_falls_in_the_last_bin():
    law = make.distribution("normal", np.full((2, 1, 1), 280.0), np.full((2, 1, 1), 0.01))
    found = plugins.PIT(observations=make.verifying(np.full((2, 1, 1), 290.0)), bins=3)(law)
    assert found.data.tolist() == [0, 0, 2]
