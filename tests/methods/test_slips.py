"""Slips that would otherwise give a plausible, wrong result."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, MismatchError

LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)
RATE = {"name": "rainfall_rate", "units": "mm h-1"}


@pytest.fixture
def rain():
    values = np.random.default_rng(0).gamma(1, size=(25, 1, 3, 9, 9))
    return make.members(values, places={"grid": LINES}, **make.RAIN)


def test_celsius_labelled_as_kelvin_and_the_reverse():
    raw, truth = make.archive(level=280.0)
    with pytest.warns(AftercastWarning, match="impossible in K"):
        plugins.EstimateEMOS(observations=truth.copy(truth.data - 273), distribution="normal")(raw)
    truth.units = "degC"
    with pytest.warns(AftercastWarning, match="impossible in degC"):
        plugins.CRPS(observations=truth)(raw)


@pytest.mark.filterwarnings("error")
def test_areas_are_not_taken_for_points(rain, tmp_path):
    aftercast.save(plugins.PoolAreas()(rain), tmp_path / "areas.nc")
    areas, radar = aftercast.load(tmp_path / "areas.nc"), rain[:, :, 0]
    observed = plugins.AreaObservations(areas=areas)(radar)
    model = plugins.TrainQRF(observations=observed[:-1], pool=True, trees=2)(areas[:-1])
    calibrated = plugins.ApplyQRF(model=model)(areas[-1:])
    with pytest.warns(AftercastWarning, match="areas of 5 by 5 points, and the obs.*single"):
        plugins.CRPS(observations=radar)(areas)
    with pytest.warns(AftercastWarning, match="single points, and the quantile.*areas of 5"):
        plugins.ApplyQRF(model=model)(rain[-1:])
    with pytest.raises(DataError, match="--raw holds calibration areas"):
        plugins.BcECC(raw=areas)(calibrated)
    with pytest.warns(AftercastWarning, match="in per cent"):
        plugins.AreaObservations(areas=areas, levels=[0, 0.5, 1])(radar)


def _on_grid(values, **quantity):
    return make.members(values, places={"grid": LINES}, **quantity)


SITES = {"lat": [50.42, 50.55], "lon": [0.43, 0.56]}
READERS_OF_MEMBERS = {
    "mean": lambda cube: plugins.Mean()(cube),
    "spread": lambda cube: plugins.Spread()(cube),
    "percentiles": lambda cube: plugins.Percentiles()(cube),
    "probabilities": lambda cube: plugins.Probabilities(thresholds=[280])(cube),
    "sample": lambda cube: plugins.Sample(members=3)(cube),
    "ecc's template": lambda cube: plugins.ECC(raw=cube)(cube.copy(np.full(cube.shape, 280.0))),
    "extract-sites": lambda cube: plugins.ExtractSites(sites=make.static([0, 0], **SITES))(cube),
}


@pytest.mark.parametrize("wrap", [lambda cube: cube, make.lazy], ids=["eager", "lazy"])
@pytest.mark.parametrize("code", [-9999, 1e36, np.inf])
@pytest.mark.parametrize("method", READERS_OF_MEMBERS.values(), ids=READERS_OF_MEMBERS)
def test_a_code_in_a_forecast_counts_as_missing(method, code, wrap):
    coded = np.random.default_rng(0).normal(280, size=(1, 1, 4, 9, 9))
    masked = coded.copy()
    coded[0, 0, 1, 4, 4], masked[0, 0, 1, 4, 4] = code, np.nan
    with pytest.warns(AftercastWarning, match="1 value of air_temperature looks like a code"):
        found = make.filled(method(wrap(_on_grid(coded))))
    assert_array_equal(found, make.filled(method(_on_grid(masked))))


def test_a_void_in_an_orography_is_no_pit():
    heights = np.full((9, 9), 100.0)
    heights[4, 4] = -32768
    with pytest.warns(AftercastWarning, match="looks like a code"):
        terrain = plugins.Terrain()(make.static(heights, grid=LINES))
    assert terrain.data.min() == 100 and terrain.data.mask.sum() == 1


def test_copying_keeps_a_code_as_it_is(tmp_path):
    aftercast.save(make.members(np.array([280.0, -9999]).reshape(1, 1, 2, 1)), tmp_path / "a.nc")
    assert plugins.Select()(aftercast.load(tmp_path / "a.nc")).data.ravel().tolist() == [280, -9999]


def test_probabilities_in_per_cent():
    members = make.members(np.array([278, 279.5, 280.5, 282]).reshape(1, 1, 4, 1))
    chances = plugins.Probabilities(thresholds=[279, 280, 281])(members)
    chances.convert_units("%")
    assert plugins.Percentiles(levels=[25, 50])(chances).data.ravel().tolist() == [279, 280]
    chances.units = "1"
    with pytest.raises(DataError, match="between 0 and 1; found 25 to 75"):
        plugins.Percentiles()(chances)


def test_directions_are_never_averaged_as_plain_numbers():
    angles = np.tile([350.0, 10.0], 81).reshape(1, 1, 2, 9, 9)
    compass = _on_grid(angles, name="wind_from_direction", units="degrees")
    for method in READERS_OF_MEMBERS.values():
        with pytest.raises(DataError, match="350 and 10 degrees"):
            method(compass)
    nearest = plugins.ExtractSites(sites=make.static([0, 0], **SITES), method="nearest")(compass)
    assert set(nearest.data.ravel()) <= {10, 350}
    assert plugins.Select(realizations=[1])(compass).shape == (1, 1, 1, 9, 9)


def test_a_residual_is_no_temperature():
    generator = np.random.default_rng(0)
    places = {"lat": generator.uniform(50, 51, 40), "lon": generator.uniform(0, 1, 40)}
    stations = make.single(generator.normal(280, size=(1, 1, 40)), places=places)
    terrain = make.static(generator.uniform(1, 500, (9, 9)), grid=LINES)
    residual = plugins.RegressionKriging(terrain=terrain, part="residual")(stations)
    assert residual.name() == "residual_of_air_temperature"


def test_a_site_that_a_model_lacks_is_named():
    raw, truth = make.archive()
    model = plugins.TrainQRF(observations=truth, trees=2)(raw[..., :2])
    with pytest.warns(AftercastWarning, match="not in the quantile regression forests: 03002"):
        plugins.ApplyQRF(model=model)(raw)


@pytest.mark.parametrize("wrap", [lambda cube: cube, make.lazy], ids=["eager", "lazy"])
def test_an_archive_too_short_for_any_forest(wrap):
    raw, truth = make.archive(runs=10)
    with pytest.raises(DataError, match="No forest can be grown"):
        plugins.TrainQRF(observations=truth)(wrap(raw))


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(AftercastWarning) as caught:
        plugins.Mean()(make.members(np.array([280.0, -9999]).reshape(1, 1, 2, 1)))
    assert [each.filename for each in caught] == [__file__]


def test_percentiles_from_one_tail():
    with pytest.warns(AftercastWarning, match="one side of the median"):
        plugins.Mean()(make.percentiles(280 + np.arange(3.0).reshape(1, 1, 3, 1), [1, 2, 5]))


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


def test_a_sea_mask_for_a_land_mask():
    ground = make.static(np.maximum(np.arange(81.0) - 30, 0).reshape(9, 9), grid=LINES)
    with pytest.warns(AftercastWarning, match="sea is higher"):
        plugins.Terrain(land_mask=ground.copy(1.0 * (ground.data == 0)))(ground)


def test_places_from_another_region():
    def sites(lon):
        places = {"lat": np.array([50.2, 50.7]), "lon": lon + np.array([0.2, 0.7])}
        return make.static([280.0, 281], "air_temperature", "K", altitude=[5.0, 9], **places)

    with pytest.raises(MismatchError, match="No station lies on or near"):
        plugins.MBA(target=sites(-80))(sites(0))
    elsewhere = make.static(np.ones((9, 9)), grid=(LINES[0], LINES[1] + 20))
    with pytest.raises(MismatchError, match="orography's grid"):
        plugins.ExtractSites(sites=sites(0), orography=elsewhere)(
            make.static(np.full((9, 9), 280.0), "air_temperature", "K", grid=LINES)
        )


def test_convert_says_that_it_does_not_change_units(command, rain):
    assert (
        "only for files that state none" in command("convert a.nc --units km -o b.nc", a=rain).err
    )


def test_every_option_that_a_message_or_page_names_exists(command):
    listing = command("list").out
    names = re.findall(r"^  ([a-z][a-z-]+) ", listing, re.M)
    helps = command("--help").out + "".join(command(f"{name} --help").out for name in names)
    helps += "".join(command(f"train --method {name} --help").out for name in names)
    known = set(re.findall(r"--[a-z][a-z-]+", "".join(re.findall(r"^  -.{0,50}", helps, re.M))))
    root = Path(__file__).parents[2]
    files = [
        *root.glob("toolkit/**/*.py"),
        *root.glob("plugins/**/*.py"),
        *root.glob("docs/**/*.md"),
    ]
    files = [file for file in files if file.name not in ("improver.md", "plugins.md")]  # others'
    named = {
        each for file in files for each in re.findall(r"(?<=[ `])--[a-z][a-z-]+", file.read_text())
    }
    assert len(named) > 50
    assert named - known == {"--hard"}  # of benchmarks/skill.py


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


def test_a_threshold_in_celsius_for_a_forecast_in_kelvin():
    with pytest.warns(AftercastWarning, match="--threshold-units"):
        plugins.Probabilities(thresholds=[0])(make.archive(2)[0])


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
