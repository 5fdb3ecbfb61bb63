import numpy as np
import pytest
from iris.coords import AuxCoord
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, Field
from aftercast.cubes.layout import realise
from aftercast_plugins import (
    CRPS,
    Accumulate,
    AreaObservations,
    BcECC,
    Deaccumulate,
    Percentiles,
    PoolAreas,
)
from aftercast_plugins.rainfall.windows import points_inside


def on_grid(values, **more):
    values = np.asarray(values, float)
    lines = 50 + 0.025 * np.arange(values.shape[-2]), 0.025 * np.arange(values.shape[-1])
    return make.members(values, places={"grid": lines}, **make.RAIN, **more)


def showers(shape, seed=0):
    return np.maximum(np.random.default_rng(seed).normal(-1, 1, shape), 0)


def test_table_3_of_the_paper():
    raw = on_grid(np.reshape([[2, 2, 5], [0, 0, 1]], (1, 1, 2, 1, 3)))
    areas = PoolAreas(size=3, stride=3)(raw)
    calibrated = areas.copy(np.reshape([0.0, 4, 5, 5, 6, 7], areas.shape))
    expected = [[5.5, 5.5, 7], [0, 2, 5]]
    assert BcECC(raw=raw, radius=1, exact=True)(calibrated).data.reshape(2, 3).tolist() == expected
    assert_allclose(
        BcECC(raw=raw, radius=1, repeats=20_000)(calibrated).data.reshape(2, 3), expected, atol=0.05
    )


@pytest.mark.parametrize("shape", [(9, 13), (10, 7), (3, 20), (5, 5)])
def test_areas_reach_the_edges_of_any_grid_and_come_back(shape):
    values = showers((2, 2, 3, *shape))
    raw = on_grid(values)[..., ::-1, :]
    areas = PoolAreas()(raw)
    for corner, window in ((0, np.s_[:5]), (-1, np.s_[-5:])):
        assert_array_equal(
            np.sort(areas.data[0, 0, :, corner, corner]),
            np.sort(raw.data[0, 0][:, window, window], None),
        )
    assert_allclose(BcECC(raw=raw)(areas).data, raw.data)


def test_overlapping_areas_are_averaged():
    raw = on_grid(np.ones((1, 1, 2, 5, 9)))
    areas = PoolAreas()(raw)
    result = BcECC(raw=raw)(areas.copy(areas.data * [2, 4]))
    assert result.data[0, 0, 0, 0].tolist() == [2, 2, 2, 2, 3, 4, 4, 4, 4]


def test_a_wetter_raw_ensemble_gets_plain_ecc():
    raw = on_grid(np.ones((1, 1, 4, 2, 2)))
    areas = PoolAreas()(raw)
    calibrated = areas.copy(np.maximum(np.arange(16.0) - 7, 0).reshape(areas.shape))
    assert_array_equal(
        np.sort(BcECC(raw=raw, exact=True)(calibrated).data, None), calibrated.data.ravel()
    )


@pytest.mark.parametrize("pooled", [True, False])
def test_rain_appears_only_near_raw_rain_of_the_same_member(pooled):
    values = np.zeros((1, 2, 3, 13, 13))
    values[0, 0, 1, 4, 4] = 1
    raw = on_grid(values)
    source = PoolAreas()(raw) if pooled else raw
    result = BcECC(raw=raw, radius=2)(Percentiles()(source.copy(source.data + 1))).data
    expected = np.zeros(values.shape, bool)
    expected[0, 0, 1, 2:7, 2:7] = True
    assert_array_equal(result > 0, expected)


def test_radar_quantiles_and_their_score():
    areas = PoolAreas()(on_grid(showers((1, 1, 2, 9, 5)), period=1))
    radar = showers((1, 18, 10), 1) + 0.1
    radar[0, 10:], radar[0, 0, 0] = np.nan, np.nan
    lines = 50 + 0.0125 * (np.arange(18) - 0.5), 0.0125 * (np.arange(10) - 0.5)
    cube = make.observed(radar, [1], 1, {"grid": lines}, **make.RAIN)
    quantiles = AreaObservations(areas=areas)(cube)
    expected = np.nanpercentile(radar[0, :10], [0, 25, 50, 75, 100])
    assert_allclose(make.filled(quantiles)[0, :, :, 0].T, [expected, np.full(5, np.nan)])
    ensemble = np.tile(areas.data[0, 0, :, 0, 0], (5, 1))
    assert CRPS(observations=quantiles)(areas).data == pytest.approx(
        make.direct_crps(ensemble, expected).mean()
    )
    assert AreaObservations(areas=areas, all_values=True)(cube).shape[1] == 100
    sparse = make.filled(AreaObservations(areas=areas, min_share=0.1)(cube))
    assert_allclose(sparse[0, :, 1, 0], np.percentile(radar[0, 8:10], [0, 25, 50, 75, 100]))


def rain(values, leads, period=0):
    return make.members(
        np.reshape(values, (1, -1, 1, 1)).astype(float), leads=leads, period=period, **make.RAIN
    )


def bounds(cube):
    return (cube.coord("forecast_period").bounds / 3600).tolist()


def test_accumulate():
    hourly = make.members(showers((2, 50, 3, 2)), period=1, **make.RAIN)
    hourly.data[0, 30, 0, 0] = np.nan
    daily = Accumulate(period="24h")(hourly)
    assert_allclose(make.filled(daily), hourly.data[:, :48].reshape(2, 2, 24, 3, 2).sum(2))
    assert bounds(daily) == [[0, 24], [24, 48]]
    assert (daily.coord("time").bounds[1, 0] - make.START).tolist() == [make.DAY, 2 * make.DAY]
    assert bounds(Accumulate(period="24h", ending_at=6)(hourly)) == [[6, 30]]
    gauges = Accumulate(period="1d")(
        make.observed(np.ones((60, 1)), np.arange(5, 65), 1, **make.RAIN)
    )
    assert (gauges.data.tolist(), gauges.coord("time").points.tolist()) == (
        [[24]],
        [make.START + 2 * make.DAY],
    )


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        (rain([1, 1], [3, 6], 6), "overlap"),
        (rain([1, 1], [3, 9], 3), "gap"),
        (rain([1, 1], [3, 6]), "unknown"),
        (make.members(np.ones((1, 2, 1, 1)), period=1), "Only amounts"),
        (Percentiles()(rain([1, 1], [3, 6], 3)), "do not add up"),
    ],
)
def test_accumulate_refuses(cube, message):
    with pytest.raises(DataError, match=message):
        Accumulate()(cube)


def test_an_incomplete_period_can_be_masked():
    sums = Accumulate(period="2h", incomplete="mask")(rain([1, 2, 4, 8, 16], [1, 2, 4, 5, 6], 1))
    assert sums.data.ravel().tolist() == [3, None, 24]


def test_deaccumulate():
    steps = Deaccumulate()(rain([0, 2, 1.999, 5], [0, 3, 6, 12]))
    assert (steps.data.ravel().tolist(), bounds(steps)) == ([2, 0, 3], [[0, 3], [3, 6], [6, 12]])
    assert Accumulate()(steps).data.item() == 5
    buckets = rain([1, 3, 2, 2.5], [3, 6, 9, 12])
    buckets.remove_coord("time")
    lead = AuxCoord.from_coord(buckets.coord("forecast_period"))
    lead.bounds = 3600 * np.array([[0, 3], [0, 6], [6, 9], [6, 12]])
    buckets.remove_coord("forecast_period")
    buckets.add_aux_coord(lead, 1)
    assert Deaccumulate()(buckets).data.ravel().tolist() == [1, 2, 2, 0.5]
    for cube, message in ((steps, "already"), (rain([5, 1], [3, 6]), "fall")):
        with pytest.raises(DataError, match=message):
            Deaccumulate()(cube)


@pytest.mark.parametrize("prepare", [lambda cube: cube, make.lazy])
def test_a_total_that_falls_costs_only_the_steps_beside_it(prepare):
    totals = np.tile(np.array([2.0, 5, 6, 9])[None, :, None, None], (1, 1, 2, 5))
    totals[0, 1, 1, 3] = 0.5
    with pytest.warns(AftercastWarning, match=r"1 total falls.* 1\.5 mm at 03003, lead 2h"):
        steps = realise(Deaccumulate()(prepare(make.members(totals, **make.RAIN))))
    np.testing.assert_array_equal(make.filled(steps)[0, :, 1, 3], [2, np.nan, np.nan, 3])
    assert steps.data[0, :, 0, 3].tolist() == [2, 3, 1, 3] and steps.data.mask.sum() == 2
    assert make.extra(steps, "status_flag")[0, :, 3].tolist() == [0, 1024, 1024, 0]


LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)


RATE = {"name": "rainfall_rate", "units": "mm h-1"}


@pytest.fixture
def rain_archive():
    values = np.random.default_rng(0).gamma(1, size=(25, 1, 3, 9, 9))
    return make.members(values, places={"grid": LINES}, **make.RAIN)


@pytest.mark.filterwarnings("error")
def test_areas_are_not_taken_for_points(rain_archive, tmp_path):
    aftercast.save(plugins.PoolAreas()(rain_archive), tmp_path / "areas.nc")
    areas, radar = aftercast.load(tmp_path / "areas.nc"), rain_archive[:, :, 0]
    observed = plugins.AreaObservations(areas=areas)(radar)
    model = plugins.TrainQRF(observations=observed[:-1], pool=True, trees=2)(areas[:-1])
    calibrated = plugins.ApplyQRF(model=model)(areas[-1:])
    with pytest.warns(AftercastWarning, match="areas of 5 by 5 points, and the obs.*single"):
        plugins.CRPS(observations=radar)(areas)
    with pytest.warns(AftercastWarning, match="single points, and the quantile.*areas of 5"):
        plugins.ApplyQRF(model=model)(rain_archive[-1:])
    with pytest.raises(DataError, match="--raw holds calibration areas"):
        plugins.BcECC(raw=areas)(calibrated)
    with pytest.warns(AftercastWarning, match="in per cent"):
        plugins.AreaObservations(areas=areas, levels=[0, 0.5, 1])(radar)


def test_rates_are_summed_only_as_amounts():
    values, timing = np.full((1, 3, 2, 1), 2.0), {"leads": [3, 6, 9], "period": 3}
    rates = make.members(values, **timing, **RATE)
    for name in (RATE["name"], make.RAIN["name"]):
        with pytest.raises(DataError, match="--from-rates"):
            plugins.Accumulate()(make.members(values, **timing, name=name, units="mm h-1"))
    rates.convert_units("m s-1")
    total = plugins.Accumulate(from_rates=True)(rates)
    assert total.units == "mm"
    assert_allclose(total.data, 18)


def test_a_point_on_an_areas_edge_belongs_to_the_area_that_starts_there():
    fine = make.static(np.zeros((3, 3)), grid=(np.arange(3.0),) * 2)
    areas = make.static(np.zeros((2, 2)), grid=(np.array([0.5, 1.5]),) * 2)
    for coord in areas.dim_coords:
        coord.guess_bounds()
    inside = points_inside(*(Field.from_cube(each).points for each in (areas, fine)), "the grid")
    assert inside.tolist() == [[0, 1, 3, 4]]
