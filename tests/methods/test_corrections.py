"""Bias correction, quantile mapping, reliability and masks, on weather whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aftercast
import builders as make
from aftercast import Apply, Field, Hindcast, Train
from aftercast.errors import AftercastWarning, DataError, MismatchError
from aftercast.learning import Flag
from aftercast_plugins import ECC, Mean, Percentiles, Probabilities


def applied(model, cube, **more):
    return make.filled(Apply(model=model, **more)(cube))


def test_a_decaying_average_is_the_usual_recursion():
    errors = np.random.default_rng(0).normal(size=(300, 1, 1))
    truth, bias = make.verifying(np.full(errors.shape, 280.0)), 0
    for each in errors.ravel():
        bias += (1 - np.exp(-1 / 10)) * (each - bias)
    model = Train(method="bias", memory="10d", observations=truth)(make.single(280 + errors))
    assert_allclose(model.data, bias, 1e-6)


def test_a_bias_moves_every_form_alike():
    law = make.distribution("normal", np.full((3, 1, 1), 282.0), 2)
    model = Train(method="bias", observations=make.verifying(np.full((3, 1, 1), 280.5)))(law)
    thresholds = np.arange(274, 290.1, 0.5)
    assert_allclose(applied(model, law), 280.5)
    found = applied(model, Probabilities(thresholds=thresholds)(law))[0].ravel()
    assert_allclose(found, stats.norm.sf(thresholds, 280.5, 2), atol=1e-4)
    assert_allclose(applied(model, Percentiles(levels=[50])(law)), 280.5)


def test_quantile_mapping_undoes_a_rising_distortion_and_goes_on_beyond_the_record():
    truth = np.random.default_rng(0).normal(280, 3, (2000, 1, 1))
    distorted = lambda v: v + 2 + 0.4 * (v - 280) + np.sin(v / 2)  # noqa: E731
    raw = make.single(distorted(truth))
    model = Train(method="quantile-mapping", observations=make.verifying(truth))(raw)
    assert_allclose(applied(model, raw), truth, atol=0.06)
    beyond = make.single(np.array([raw.data.max() + 5, raw.data.min() - 5])[:, None, None])
    assert_allclose(applied(model, beyond).ravel(), [truth.max() + 5, truth.min() - 5])


@pytest.mark.parametrize("quantity", [make.RAIN, {"name": "inflow", "units": "m3"}])
@pytest.mark.parametrize(("shift", "dry"), [(0.8, 0.5), (-0.5, 0.69)])
def test_drizzle_dries_and_dry_stays_dry(quantity, shift, dry):
    weather = np.random.default_rng(0).normal(size=(3000, 1, 6, 1))
    raw = make.members(np.maximum(weather[:, :, 1:] + shift, 0) ** 2, **quantity)
    truth = make.verifying(3 * np.maximum(weather[:, :, 0], 0) ** 2, **quantity)
    found = applied(Train(method="quantile-mapping", observations=truth)(raw), raw)
    assert abs((found == 0).mean() - dry) < 0.025 and found.min() == 0
    assert not found[raw.data == 0].any()
    assert_allclose(*(np.quantile(v, [0.8, 0.95]) for v in (found, truth.data)), 0.04)


@pytest.mark.parametrize("relation", ["greater_than", "less_than"])
def test_reliability_by_point_finds_each_sites_true_frequency(relation):
    generator, slopes = np.random.default_rng(0), np.array([0.3, 0.8])
    wet = generator.integers(0, 11, (6000, 1, 1, 2))
    raw = make.members(280.0 + np.where(np.arange(10)[:, None] < wet, 1, -1))
    true = 0.1 + slopes * wet[:, :, 0] / 10
    truth = make.verifying(280.0 + np.where(generator.random(true.shape) < true, 1, -1))
    events = {"thresholds": [280], "relation": relation}
    for seen in (truth, Probabilities(**events)(truth)):
        found = applied(Train(method="reliability", observations=seen, **events)(raw), raw)
        error = found.reshape(true.shape) - (true if relation == "greater_than" else 1 - true)
        assert np.abs(error).max() < 0.05


def test_calibrated_probabilities_never_cross_and_other_thresholds_are_refused():
    raw, truth = make.archive(60)
    chances = Probabilities(thresholds=np.arange(278, 283, 0.25))(raw)
    model = Train(method="reliability", observations=truth)(chances)
    assert (np.diff(applied(model, chances), axis=2) <= 0).all()
    with pytest.raises(MismatchError, match=r"280\.1"):
        applied(model, Probabilities(thresholds=[280.1])(raw))


@pytest.mark.parametrize("method", ["bias", "emos", "regression"])
def test_a_mask_keeps_the_sea_out_of_training_and_leaves_it_raw(method):
    raw, truth = make.archive(40, sites=4)
    land = make.static([1, 0, 1, 1], "land_binary_mask", "1")
    truth.data[:, 1] += 30
    options = {"method": method, "observations": truth, "pool": True}
    model = Train(mask=land, **options)(raw)
    result = Apply(model=model, mask=land)(raw)
    assert np.abs(Mean()(result).data - Mean()(raw).data + 1)[..., [0, 2, 3]].mean() < 0.7
    assert_array_equal(Field.from_cube(result).flags[0, 0] == Flag.OUTSIDE_MASK, [0, 1, 0, 0])
    assert_array_equal(ECC(raw=raw)(result).data[..., 1], raw.data[..., 1])
    past = Hindcast(mask=land, window="25d", **options)(raw)
    gaps = (Mean()(past).data - Mean()(raw[-len(past.data) :]).data)[-10:]
    assert np.abs(gaps[..., 1]).max() < 1e-6 and -2 < gaps[..., 0].mean() < -0.3
    with pytest.warns(AftercastWarning, match="applied everywhere"):
        Apply(model=model)(raw)
    with pytest.raises(DataError, match="mask of 0 and 1"):
        Apply(model=model, mask=make.static([1, 0, 200, 1]))(raw)


def test_ecc_recycles_the_raw_members_for_a_larger_ensemble():
    raw = make.members(np.array([282.0, 280, 281])[None, None, :, None], numbers=[4, 5, 6])
    found = ECC(raw=raw, members=7)(make.distribution("normal", [[[280]]], 1))
    values = found.data.ravel()
    assert_allclose(np.sort(values), stats.norm.ppf(np.arange(1, 8) / 8, 280))
    assert values[[1, 4]].max() < values[[2, 5]].min() and values[[2, 5]].max() < values[::3].min()
    assert found.coord("realization").points.tolist() == list(range(4, 11))


def test_compare_scores_them_all(command):
    raw, truth = make.archive(90, leads=(6, 12, 30))
    line = "compare raw.nc --observations seen.nc --methods bias,quantile-mapping,reliability,blend"
    assert command(f"{line} -o scores.nc", raw=raw, seen=truth).status == 0
    scores = aftercast.load("scores.nc")
    crps = dict(zip(scores.coord("chain").points, scores.data[:, 0], strict=True))
    assert (
        max(crps[each] for each in ("bias", "quantile-mapping", "reliability")) < 0.9 * crps["raw"]
    )
    assert crps["blend"] < crps["raw"]


def test_a_bias_correction_makes_no_negative_rain():
    raw = make.members(np.tile([2.0, 4], (3, 1, 1))[..., None], period=1, **make.RAIN)
    truth = make.verifying(np.zeros((3, 1, 1)), period=1, **make.RAIN)
    result = Apply(model=Train(method="bias", observations=truth)(raw))(raw)
    assert result.data[0].ravel().tolist() == [0, 1]
