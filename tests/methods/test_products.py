import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, OptionError
from aftercast_plugins import Mean, Percentiles, Probabilities, Select, Spread

VALUES = np.random.default_rng(0).normal(280, 2, (4, 3, 9, 3))
NORMAL = make.distribution("normal", [[[280.0]]], 2.0)


def test_products_of_members_skip_the_missing_ones():
    values = VALUES.copy()
    values[0, 0, :4, 0] = np.nan
    cube = make.members(values)
    assert_allclose(Mean()(cube).data, np.nanmean(values, 2))
    assert_allclose(Spread()(cube).data, np.nanstd(values, 2))
    for option, method in (("calibrated", "weibull"), ("linear", "linear")):
        expected = np.moveaxis(np.nanpercentile(values, [3, 50, 80], 2, method=method), 0, 2)
        assert_allclose(Percentiles(levels=[80, 3, 50], member_levels=option)(cube).data, expected)
    assert_allclose(
        Probabilities(thresholds=[281])(cube).data[:, :, 0],
        (values > 281).sum(2) / (~np.isnan(values)).sum(2),
    )


def test_every_form_tells_the_same_story():
    forms = [
        NORMAL,
        Percentiles(levels=[0.1, 0.5, *range(1, 100), 99.5, 99.9])(NORMAL),
        Probabilities(thresholds=np.arange(271, 289.1, 0.1))(NORMAL),
    ]
    for cube in forms:
        assert_allclose([Mean()(cube).data.item(), Spread()(cube).data.item()], [280, 2], atol=0.01)
        assert_allclose(
            Percentiles(levels=[20, 70])(cube).data.ravel(),
            stats.norm.ppf([0.2, 0.7], 280, 2),
            atol=0.005,
        )
        chance = Probabilities(
            thresholds=[8], threshold_units="degC", relation="less_than_or_equal_to"
        )(cube)
        assert chance.name() == "probability_of_air_temperature_below_threshold"
        assert chance.data.item() == pytest.approx(stats.norm.cdf(281.15, 280, 2), abs=1e-3)


def test_uneven_percentiles_are_not_equally_likely_members():
    cube = make.percentiles(
        np.array([0.0, 90, 95, 99, 100]).reshape(1, 1, 5, 1), [0, 90, 95, 99, 100]
    )
    assert Mean()(cube).data.item() == pytest.approx(50)


def test_the_relation_decides_about_values_on_the_threshold():
    rain = make.members(np.float32([0, 0, 0.1, 2]).reshape(1, 1, 4, 1), **make.RAIN)
    expected = {
        "greater_than": [0.5, 0.25],
        "greater_than_or_equal_to": [1, 0.5],
        "less_than": [0, 0.5],
        "less_than_or_equal_to": [0.5, 0.75],
    }
    for relation, chances in expected.items():
        assert (
            Probabilities(thresholds=[0, 0.1], relation=relation)(rain).data.ravel().tolist()
            == chances
        )
    censored = make.distribution("censored-normal", [[[0.0]]], 1.0, **make.RAIN)
    assert [
        Probabilities(thresholds=[0], relation=each)(censored).data.item() for each in expected
    ] == [0.5, 1, 0, 0.5]


def test_what_a_form_cannot_give_is_refused_or_reported():
    chances = Probabilities(thresholds=[279, 281])(NORMAL)
    with pytest.raises(DataError, match="nothing beyond"):
        Probabilities(thresholds=[290])(chances)
    with pytest.warns(AftercastWarning, match="beyond the outer thresholds"):
        Percentiles(levels=[99])(chances)
    with pytest.raises(OptionError, match="between 0 and 100"):
        Percentiles(levels=[100])(NORMAL)
    with pytest.warns(AftercastWarning, match="beyond what wind_speed can be"):
        Percentiles()(make.distribution("normal", [[[1.0]]], 2.0, **make.WIND))


def test_select():
    cube = make.members(VALUES, runs=[0, 0.5, 1, 2])
    chosen = Select(
        from_="2024-01-01T06:00",
        until="20240103T0000Z",
        cycle=[0],
        max_lead="2h",
        sites=["3002", "03000"],
    )(cube)
    assert_array_equal(chosen.data, VALUES[2:, :2][..., [0, 2]])
    assert chosen.coord("station_id").points.tolist() == ["03000", "03002"]
    assert Select(until="2024-01-01T02:00")(make.observed(np.ones((9, 2)))).shape == (3, 2)
    for options in (
        {"sites": ["nowhere"]},
        {"cycle": [6]},
        {"min_lead": "9h"},
        {"realizations": [40]},
    ):
        with pytest.raises(DataError):
            Select(**options)(cube)


def test_percentiles_from_one_tail():
    with pytest.warns(AftercastWarning, match="one side of the median"):
        plugins.Mean()(make.percentiles(280 + np.arange(3.0).reshape(1, 1, 3, 1), [1, 2, 5]))


def test_a_threshold_in_celsius_for_a_forecast_in_kelvin():
    with pytest.warns(AftercastWarning, match="--threshold-units"):
        plugins.Probabilities(thresholds=[0])(make.archive(2)[0])


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


def test_a_dry_field_is_not_made_wet_in_silence():
    dry, wet = (make.single(v[None, None], **make.RAIN) for v in (np.zeros(4), np.arange(4.0)))
    assert "4 points are 0" in said(lambda: plugins.MatchDistribution(reference=wet)(dry))
    kept = plugins.MatchDistribution(reference=wet, occurrence_threshold=0)
    assert not said(lambda: kept(dry)) and not kept(dry).data.any()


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
