"""Slips that would otherwise give a plausible, wrong result."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
    with pytest.warns(AftercastWarning, match="areas of 5 by 5 points, but the obs.*single"):
        plugins.CRPS(observations=radar)(areas)
    with pytest.warns(AftercastWarning, match="single points, but the quantile.*areas of 5"):
        plugins.ApplyQRF(model=model)(rain[-1:])
    with pytest.raises(DataError, match="--raw holds calibration areas"):
        plugins.BcECC(raw=areas)(calibrated)
    with pytest.warns(AftercastWarning, match="in per cent"):
        plugins.AreaObservations(areas=areas, levels=[0, 0.5, 1])(radar)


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
    assert not named - known
