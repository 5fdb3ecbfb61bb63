"""Models that meet other sites, levels, units, bounds or stages than they were trained for."""

import warnings

import numpy as np
import pytest
from iris.coords import AuxCoord
from numpy.testing import assert_allclose, assert_array_equal

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, Apply, DataError, Train

LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)


RATE = {"name": "rainfall_rate", "units": "mm h-1"}


@pytest.fixture
def rain():
    values = np.random.default_rng(0).gamma(1, size=(25, 1, 3, 9, 9))
    return make.members(values, places={"grid": LINES}, **make.RAIN)


def test_a_site_that_a_model_lacks_is_named():
    raw, truth = make.archive()
    model = plugins.TrainQRF(observations=truth, trees=2)(raw[..., :2])
    with pytest.warns(AftercastWarning, match="not in the quantile regression forests: 03002"):
        plugins.ApplyQRF(model=model)(raw)


def test_a_step_left_out_or_run_twice(rain):
    raw, truth = make.archive(70, range(1, 5))
    past, today = raw[:60], raw[65]
    emos = plugins.EstimateEMOS(observations=truth, distribution="normal")(past)
    forests = plugins.TrainQRF(observations=truth, trees=3)(past)
    for calibrate in (plugins.ApplyEMOS(coefficients=emos), plugins.ApplyQRF(model=forests)):
        archive = plugins.ECC(raw=raw)(calibrate(raw))
        raft = plugins.RAFT(
            coefficients=plugins.EstimateRAFT(observations=truth)(archive[:60]), observations=truth
        )
        with pytest.warns(AftercastWarning, match="forecast is calibrated by .* run twice"):
            calibrate(archive[65])
        with pytest.warns(AftercastWarning, match="forecast is not marked as calibrated"):
            raft(today)
        with pytest.warns(AftercastWarning, match="swapped"):
            plugins.ECC(raw=archive[65])(today)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*calibrated")
            raft(plugins.ECC(raw=today)(calibrate(today)))
    areas = plugins.PoolAreas()(rain)
    with pytest.warns(AftercastWarning, match="left out"):
        plugins.BcECC(raw=rain, exact=True)(areas)
    for plugin, message in ((plugins.PoolAreas(), "already"), (plugins.ECC(raw=rain), "bc-ecc")):
        with pytest.raises(DataError, match=message):
            plugin(areas)


@pytest.mark.parametrize("method", ["qrf", "emos", "raft"])
def test_rates_in_metres_per_second_give_the_same_forecast(method):
    def forecast(units):
        raw, truth = make.archive(80, range(1, 4), 2, level=3.0, **RATE)
        for cube in (raw, truth):
            cube.convert_units(units)
        if method == "qrf":
            result = plugins.ApplyQRF(model=plugins.TrainQRF(observations=truth, trees=9)(raw))(raw)
        elif method == "emos":
            result = plugins.EMOS(observations=truth, distribution="censored-gev")(raw)
        else:
            coefficients = plugins.EstimateRAFT(observations=truth)(raw)
            result = plugins.RAFT(coefficients=coefficients, observations=truth)(raw)
        result.convert_units("mm h-1")
        return plugins.CRPS(observations=truth)(result).data

    assert forecast("m s-1") == pytest.approx(forecast("mm h-1"), rel=0.01)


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
