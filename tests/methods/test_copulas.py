import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage, stats

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import DataError, Field, MismatchError, OptionError
from aftercast.distributions import FAMILIES
from aftercast.labels.flags import Flag
from aftercast_plugins import (
    ECC,
    DualECC,
    EstimateDependence,
    GaussianCopula,
    Percentiles,
    Sample,
    SchaakeShuffle,
)
from aftercast_plugins.copulas.correlation import factors, times_root
from builders import extra, rank_of

GENERATOR = np.random.default_rng


def levels(size):
    return np.arange(1, size + 1)[:, None] / (size + 1)


def standard(shape, runs=None, family="normal", **more):
    return make.distribution(family, np.zeros(shape), 1.0, runs=runs, **more)


def correlated(generator, runs, leads, sites, rho=0.8):
    size = leads * sites
    covariance = rho ** np.abs(np.subtract.outer(range(size), range(size)))
    return generator.multivariate_normal(np.zeros(size), covariance, runs).reshape(
        runs, leads, sites
    )


def test_the_decc_example(reference):
    example = reference("lerch_settings")["decc_example"]
    history = make.members(np.array(example["train_members"])[:, None])
    raw = make.members(np.array(example["raw"])[:, None], runs=[20, 21])
    calibrated = make.distribution(
        "normal",
        np.array(example["mean"])[:, None],
        np.array(example["sd"])[:, None],
        runs=[20, 21],
    )
    truth = make.verifying(np.array(example["train_obs"])[:, None])
    found = {
        "emos_q": Sample(members=raw.shape[2], order="sorted"),
        "ecc_q": ECC(raw=raw),
        "decc": DualECC(raw=raw, history=history, observations=truth),
    }
    for name, plugin in found.items():
        assert_allclose(plugin(calibrated).data[:, 0], example[name], rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sampling", ["quantile", "random", "stratified", "transformation"])
def test_ecc_takes_the_raw_ranks_and_keeps_the_margins(seed, sampling):
    generator = GENERATOR(seed)
    size = [2, 5, 12, 51, 130, 7][seed]
    raw = make.members(generator.normal(size=(2, 3, size, 4)), numbers=np.arange(size) + 10)
    location, scale = generator.normal(size=(2, 3, 4)), generator.uniform(0.5, 2, (2, 3, 4))
    result = ECC(raw=raw, sampling=sampling)(make.distribution("normal", location, scale))
    assert_array_equal(rank_of(result.data), rank_of(raw.data))
    assert result.coord("realization").points[0] == 10
    found = stats.norm.cdf(np.sort(result.data, 2), location[:, :, None], scale[:, :, None])
    if sampling == "quantile":
        assert_allclose(found, np.broadcast_to(levels(size), found.shape))
    elif sampling == "stratified":
        assert (np.floor(found * size) == np.arange(size)[:, None]).all()
    elif sampling == "transformation":
        assert_allclose(found, stats.norm.cdf(np.sort(stats.zscore(raw.data, 2), 2)))
    else:
        assert stats.kstest(found.ravel(), "uniform").pvalue > 0.001


def test_ecc_takes_percentiles_or_members_and_changes_no_value():
    generator = GENERATOR(0)
    raw, other = (
        make.members(generator.normal(size=(1, 2, 12, 3)).astype(np.float32)) for _ in range(2)
    )
    even = make.percentiles(np.sort(other.data, 2), 100 * levels(12).ravel())
    for calibrated in (other, even):
        assert_array_equal(np.sort(ECC(raw=raw)(calibrated).data, 2), np.sort(other.data, 2))


@pytest.mark.parametrize("size", [4, 120])
def test_ties_are_random_and_depend_only_on_labels(size):
    raw, calibrated = make.members(np.zeros((30, 2, size, 40))), standard((30, 2, 40))
    result = ECC(raw=raw)(calibrated).data
    assert stats.chisquare(np.bincount(result.argmax(axis=2).ravel())).pvalue > 0.001
    assert_array_equal(
        ECC(raw=raw[:, :, ::-1])(calibrated[5:, 1:, ::-3]).data[:, :, ::-1], result[5:, 1:, :, ::-3]
    )
    assert (ECC(raw=raw, seed=1)(calibrated).data != result).any()


def test_a_missing_member_leaves_a_smaller_ensemble_there():
    raw = make.members(np.array([[3.0, 3], [np.nan, 4], [1, 1], [2, 2]])[None, None])
    result = make.filled(ECC(raw=raw)(standard((1, 1, 2))))[0, 0]
    assert_allclose(stats.norm.cdf(result), [[0.75, 0.6], [np.nan, 0.8], [0.25, 0.2], [0.5, 0.4]])
    with pytest.raises(MismatchError, match="runs"):
        ECC(raw=raw)(standard((2, 1, 2)))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_works_with_every_method(family):
    generator = GENERATOR(0)
    raw = make.members(generator.gamma(2, size=(30, 2, 5, 2)))
    truth = make.verifying(generator.gamma(2, size=(30, 2, 2)))
    archive = make.distribution(family, np.ones((30, 2, 2)), 1.0, 0.1 if "gev" in family else None)
    expected = FAMILIES[family](1.0, 1.0, 0.1 * ("gev" in family)).quantile(levels(5))
    for plugin in (
        ECC(raw=raw),
        Sample(members=5),
        SchaakeShuffle(observations=truth, members=5),
        DualECC(raw=raw, history=raw, observations=truth),
    ):
        assert_allclose(np.sort(plugin(archive[29, 0]).data, 0), np.tile(expected, 2))
    assert np.isfinite(
        make.filled(GaussianCopula(history=archive, observations=truth, members=5)(archive[29]))
    ).all()
    if family.startswith("censored"):
        with pytest.raises(DataError, match="dry members"):
            ECC(raw=raw, sampling="transformation")(archive)


@pytest.mark.parametrize("over", [["lead"], ["place"], ["lead", "place"]])
def test_dual_ecc_follows_the_formula_over_any_axes(over):
    generator = GENERATOR(1)
    history = make.members(generator.normal(size=(60, 3, 6, 4)))
    truth = correlated(generator, 60, 3, 4)
    raw, calibrated = history[59:], make.distribution("normal", np.ones((1, 3, 4)), 2.0, runs=[59])
    errors, before = (truth - history.data.mean(2))[:59], raw.data[0]
    change = ECC(raw=raw)(calibrated).data[0] - before
    groups = {
        "lead": [np.s_[:, at : at + 1] for at in range(4)],
        "place": [np.s_[at : at + 1, :] for at in range(3)],
    }
    result = DualECC(raw=raw, history=history, observations=make.verifying(truth), over=over)(
        calibrated
    ).data[0]
    for leads, sites in groups[over[0]] if len(over) == 1 else [np.s_[:, :]]:
        root = linalg.sqrtm(np.corrcoef(errors[:, leads, sites].reshape(59, -1).T))
        own, moved, found = (
            each[leads, :, sites].swapaxes(1, 2).reshape(-1, 6) for each in (before, change, result)
        )
        assert_array_equal(rank_of(found, 1), rank_of(own + root @ moved, 1))


@pytest.mark.parametrize("shrinkage", [0.0, 0.3])
def test_the_low_rank_root_equals_the_dense_one(shrinkage):
    generator = GENERATOR(0)
    record, vectors = generator.normal(size=(1, 8, 30)), generator.normal(size=(1, 30, 4))
    values, basis = np.linalg.eigh(
        (1 - shrinkage) * np.corrcoef(record[0].T) + shrinkage * np.eye(30)
    )
    expected = basis * np.sqrt(np.maximum(values, 0)) @ basis.T @ vectors[0]
    assert_allclose(times_root(*factors(record, True, shrinkage), vectors)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("over", "gaps"),
    [(["lead", "place"], 0.0), (["lead", "place"], 0.3), (["lead", "place", "variable"], 0.0)],
)
def test_the_gaussian_copula_has_the_past_correlation(over, gaps):
    generator = GENERATOR(2)
    truth = correlated(generator, 1500, 2, 2)
    truth[generator.random(truth.shape) < gaps] = np.nan
    expected = pd.DataFrame(truth.reshape(1500, 4)).corr()
    copula = GaussianCopula(
        history=standard((1500, 2, 2)), observations=make.verifying(truth), members=3000, over=over
    )
    result = copula(make.distribution("normal", np.full((1, 2, 2), 5.0), 2.0, runs=[1500])).data[0]
    vectors = result.swapaxes(1, 2).reshape(4, -1)
    assert_allclose(np.corrcoef(vectors), expected, atol=0.04)
    assert_allclose([vectors.mean(), vectors.std()], [5, 2], atol=0.12)


def test_the_gaussian_copula_handles_no_rain_and_couples_variables():
    generator = GENERATOR(3)
    truth = correlated(generator, 800, 1, 2, 0.9)
    options = {"members": 2000, "over": ["place", "variable"]}
    wet, warm = standard((801, 1, 1), family="censored-normal", **make.RAIN), standard((801, 1, 1))
    rain = GaussianCopula(
        history=wet,
        observations=make.verifying(np.maximum(truth[..., :1], 0), **make.RAIN),
        **options,
    )(wet[800])
    heat = GaussianCopula(history=warm, observations=make.verifying(truth[..., 1:]), **options)(
        warm[800]
    )
    assert (rain.data == 0).mean() == pytest.approx(0.5, abs=0.04)
    # 0.9, less what random scores for the dry days lose, less what censoring the draws loses.
    expected = 0.9 * (0.5 + 1 / np.pi) * 0.5 / np.sqrt(0.5 - 0.5 / np.pi)
    assert np.corrcoef(rain.data.ravel(), heat.data.ravel())[0, 1] == pytest.approx(
        expected, abs=0.06
    )


def test_more_dimensions_than_cases():
    generator = GENERATOR(4)
    truth = 0.8 * generator.normal(size=(20, 1, 1)) + 0.6 * generator.normal(size=(20, 1, 900))
    archive, observations = standard((21, 1, 900)), make.verifying(truth)
    result = GaussianCopula(history=archive, observations=observations, members=400)(
        archive[20]
    ).data[0]
    assert result.std() == pytest.approx(1, abs=0.1)
    assert np.linalg.matrix_rank(result) == 400
    assert 0.3 < np.corrcoef(result.T).mean() < 0.8
    raw = make.members(generator.normal(size=(21, 1, 5, 900)))
    dual = DualECC(raw=raw, history=raw, observations=observations)(archive[20]).data[0]
    assert_allclose(np.sort(dual, 0), np.tile(stats.norm.ppf(levels(5)), 900))


def test_no_method_looks_ahead_and_a_saved_record_serves():
    generator = GENERATOR(5)
    raw, truth = make.archive(40, [0, 12, 36], level=0.0)
    calibrated = make.distribution("normal", raw.data.mean(2), 1.0, leads=[0, 12, 36])
    changed = truth.copy()
    changed.data[24 * 30 + 1 :] = generator.normal(size=changed.data[24 * 30 + 1 :].shape)
    methods = [
        lambda seen: DualECC(raw=raw, history=raw, observations=seen),
        lambda seen: GaussianCopula(history=calibrated, observations=seen, members=8),
        lambda seen: SchaakeShuffle(observations=seen, members=8),
        lambda seen: SchaakeShuffle(
            observations=seen, members=8, dates="similar", history=calibrated
        ),
    ]
    for method in methods:
        first, second = method(truth)(calibrated).data, method(changed)(calibrated).data
        assert_array_equal(first[:31], second[:31])
        assert (first[35:] != second[35:]).any()
    record = EstimateDependence(observations=truth, method="dual-ecc")(raw)
    assert_array_equal(
        DualECC(raw=raw, dependence=record)(calibrated).data, methods[0](truth)(calibrated).data
    )
    with pytest.raises(MismatchError, match="for dual-ecc"):
        GaussianCopula(dependence=record, members=3)(calibrated)
    with pytest.raises(OptionError, match="--history"):
        DualECC(raw=raw)


@pytest.mark.parametrize("dates", ["random", "seasonal", "similar"])
def test_the_schaake_shuffle_takes_the_ranks_of_past_dates(dates):
    generator = GENERATOR(6)
    truth, means = generator.normal(size=(800, 3, 2)), generator.normal(size=(800, 3, 2))
    history = make.distribution("normal", means, 1.0)
    options = {"history": history} if dates == "similar" else {"season": "10d"}
    result = SchaakeShuffle(observations=make.verifying(truth), members=9, dates=dates, **options)(
        history[790]
    )
    ages = result.coord("template_age").points
    assert len(set(ages)) == 9 and ages.min() >= 1
    assert_array_equal(rank_of(result.data, 1), rank_of(truth[790 - ages].swapaxes(0, 1), 1))
    if dates == "seasonal":
        assert (np.abs(ages - 365.25 * np.rint(ages / 365.25)) <= 10.5).all()
    if dates == "similar":
        assert set(790 - ages) == set(
            np.argsort(((means[:790] - means[790]) ** 2).sum(axis=(1, 2)))[:9]
        )


def test_variables_share_schaake_dates_even_with_other_gaps():
    truth = GENERATOR(7).normal(size=(100, 2, 2))
    heat = SchaakeShuffle(observations=make.verifying(truth), members=10)(
        standard((2, 2, 2), [100, 101])
    )
    ages, gappy = heat.coord("template_age").points, np.abs(truth)
    gappy[100 - ages[0, 3]] = np.nan
    shuffle = {"observations": make.verifying(gappy, **make.WIND), "members": 10}
    wind = standard((2, 2, 2), [100, 101], "truncated-normal", **make.WIND)
    assert (
        SchaakeShuffle(**shuffle)(wind).coord("template_age").points[0] != ages[0]
    ).tolist() == [at == 3 for at in range(10)]
    copied = SchaakeShuffle(dates_from=heat, **shuffle)(wind)
    assert_array_equal(copied.coord("template_age").points, ages)
    assert (extra(copied, "status_flag")[0] == Flag.INCOMPLETE_TEMPLATE).all()
    assert np.isfinite(make.filled(copied)).all()
    with pytest.raises(DataError, match="a past date"):
        SchaakeShuffle(observations=make.verifying(truth[:5]), members=10)(
            standard((1, 2, 2), [100])
        )


def test_axes_that_are_not_in_over_are_independent():
    truth = GENERATOR(8).normal(size=(400, 1, 1)) * np.ones((2, 2))
    archive, seen = standard((401, 2, 2)), make.verifying(truth)
    for plugin in (
        SchaakeShuffle(observations=seen, members=300, over=["lead"]),
        GaussianCopula(history=archive, observations=seen, members=300, over=["lead"]),
    ):
        result = plugin(archive[400]).data
        assert np.corrcoef(result[0, :, 0], result[1, :, 0])[0, 1] > 0.99
        assert abs(np.corrcoef(result[0].T)[0, 1]) < 0.2


def test_members_from_few_percentiles_have_tame_tails():
    forecast = make.percentiles(np.array([279.0, 281, 283]).reshape(1, 1, 3, 1), [10, 50, 90])
    for result in (Sample(members=200)(forecast), Percentiles(levels=[0, 1, 99, 100])(forecast)):
        assert 278.4 < result.data.min() < 279 and 283 < result.data.max() < 283.6


@pytest.mark.parametrize("runs", [slice(40, None), slice(None, 39, -1), 45])
def test_schaake_dates_survive_a_file(runs, tmp_path):
    raw, truth = make.archive()
    first = SchaakeShuffle(observations=truth, seed=1)(raw[runs])
    aftercast.save(first, tmp_path / "first.nc")
    saved = aftercast.load(tmp_path / "first.nc")
    for source in (saved, saved[::-1]):
        second = SchaakeShuffle(observations=truth, seed=2, dates_from=source)(raw[runs])
        order = np.argsort(source.coord("realization").points)
        assert_array_equal(
            second.coord("template_age").points[..., order], first.coord("template_age").points
        )


def test_shared_levels_are_the_same_at_every_point_of_a_run():
    raw = make.members(np.random.default_rng(0).normal(size=(2, 3, 6, 4)))
    law = make.distribution("normal", np.zeros((2, 3, 4)), 1.0)
    shared, own = (
        np.sort(ECC(raw=raw, sampling="random", shared_levels=each)(law).data, axis=2)
        for each in (True, False)
    )
    assert (shared == shared[:, :1, :, :1]).all() and (shared[0] != shared[1]).all()
    assert np.unique(own).size == own.size


def test_full_shrinkage_makes_dual_ecc_plain_ecc():
    raw, truth = make.archive()
    law = make.distribution("normal", raw.data.mean(2)[50:], 1.0, runs=range(50, 60), leads=(6, 12))
    dual = DualECC(raw=raw[50:], history=raw[:49], observations=truth, shrinkage=1)(law)
    assert_array_equal(dual.data, ECC(raw=raw[50:])(law).data)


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


def test_a_spare_raw_member_stands_in_for_a_missing_one():
    raw = make.members(np.array([[5, np.nan], [np.nan, np.nan], [4, 3], [1, 2]])[None, None])
    calibrated = make.distribution("normal", [[[0, 0]]], 1)
    found = make.filled(plugins.ECC(raw=raw, members=2)(calibrated))
    assert_allclose(found[0, 0], [[0.4307, 0.4307], [-0.4307, -0.4307]], atol=1e-4)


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


@pytest.mark.parametrize("amplitude", [0, 5])
def test_schaake_dates_from_all_seasons(amplitude, recwarn):
    season = amplitude * np.sin(np.arange(400) / 58)[:, None, None]
    values = 280 + season + np.random.default_rng(0).normal(size=(400, 1, 3))
    law = make.distribution("normal", values, 1 + 0 * values)[-1:]
    plugins.SchaakeShuffle(observations=make.verifying(values), members=5)(law)
    assert any("--dates seasonal" in str(each.message) for each in recwarn) == bool(amplitude)


def test_schaake_uses_the_days_just_before_the_run():
    values = np.random.default_rng(0).normal(280, 1, (6, 1, 2))
    law = make.distribution("normal", values, 1 + 0 * values)[-1:]
    result = plugins.SchaakeShuffle(observations=make.verifying(values), members=5)(law)
    (ages,) = (each for each in result.coords() if each.units == "days")
    assert sorted(ages.points.ravel()) == [1, 2, 3, 4, 5]
