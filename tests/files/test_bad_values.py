"""Values that cannot be what they claim: codes for missing, other scales and directions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError

LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)


def test_celsius_labelled_as_kelvin_and_the_reverse():
    raw, truth = make.archive(level=280.0)
    with pytest.warns(AftercastWarning, match="impossible in K"):
        plugins.EstimateEMOS(observations=truth.copy(truth.data - 273), distribution="normal")(raw)
    truth.units = "degC"
    with pytest.warns(AftercastWarning, match="impossible in degC"):
        plugins.CRPS(observations=truth)(raw)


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
