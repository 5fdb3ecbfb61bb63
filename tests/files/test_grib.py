"""GRIB as ecCodes writes it: every product, grid and scanning mode, split over files in any way."""

import pickle

import eccodes
import iris
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
import gribs
from aftercast import AftercastWarning, DataError, Field
from aftercast.io.grib import fields
from aftercast_plugins import ExtractSites, Mean

MODES = range(0, 256, 16)
LAMBERT = {
    "gridDefinitionTemplateNumber": 30,
    "shapeOfTheEarth": 6,
    "Nx": 6,
    "Ny": 5,
    "LaDInDegrees": 38.5,
    "LoVInDegrees": 262.5,
    "Latin1InDegrees": 38.5,
    "Latin2InDegrees": 38.5,
    "DxInMetres": 50_000,
    "DyInMetres": 50_000,
}
POLAR = {"gridDefinitionTemplateNumber": 20, "shapeOfTheEarth": 6, "Nx": 6, "Ny": 5}
POLAR |= {"LaDInDegrees": 60, "orientationOfTheGridInDegrees": 249}
POLAR |= {"DxInMetres": 50_000, "DyInMetres": 50_000}


@pytest.fixture
def read(tmp_path):
    def call(*messages, **reading):
        (path := tmp_path / "a.grib").write_bytes(b"".join(messages))
        return aftercast.load(path, **reading)

    return call


def starting(grid, latitude, longitude, mode):
    first = {"latitudeOfFirstGridPointInDegrees": latitude, "scanningMode": mode}
    return grid | first | {"longitudeOfFirstGridPointInDegrees": longitude}


def box(north, east, mode):
    """The keys of the regular grid with these rising lines."""
    keys = {"Ni": east.size, "Nj": north.size, "scanningMode": mode}
    for name, axis, line in (
        ("latitude", "j", north if mode & 64 else north[::-1]),
        ("longitude", "i", east[::-1] if mode & 128 else east),
    ):
        ends = line[[0, -1]] % 360 if axis == "i" else line[[0, -1]]
        keys[f"{name}OfFirstGridPointInDegrees"] = float(ends[0])
        keys[f"{name}OfLastGridPointInDegrees"] = float(ends[1])
        keys[f"{axis}DirectionIncrementInDegrees"] = float(abs(line[1] - line[0]))
    return keys


def sites(latitudes, longitudes):
    return make.static(np.zeros(len(latitudes)), lat=latitudes, lon=longitudes)


@pytest.mark.parametrize("seed", range(24))
def test_one_ensemble_written_in_many_ways_goes_all_the_way(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(fields, "_BLOCK_BYTES", int(random.choice([100, 400, 2000])))
    north, east = (
        50.1 + np.arange(4) / 10,
        random.choice([-0.4, -0.2, 0, 179.8]) + np.arange(5) / 10,
    )
    truth = random.normal(280, 3, (2, 2, 3, 4, 5))
    truth[0, 1, 2, 1, 1] = np.nan
    messages = []
    mixed, mode = random.random() < 0.5, int(random.choice(MODES))
    for run, lead, number in random.permutation(list(np.ndindex(2, 2, 3))).tolist():
        own = int(random.choice(MODES)) if mixed else mode
        packing = random.choice(["grid_simple", "grid_ccsds", "grid_ieee"])
        keys = {"dataTime": 1200 * run, "step": 6 + 6 * lead, "packingType": str(packing)}
        values = gribs.stored(truth[run, lead, number], own)
        messages.append(gribs.member(values, number, grid=box(north, east, own), **keys))
    (folder := tmp_path / "in").mkdir()
    for at, part in enumerate(np.array_split(np.arange(12), random.integers(1, 5))):
        (folder / f"{at}.grib2").write_bytes(b"".join(messages[each] for each in part))
    cube = aftercast.load(folder, lazy=bool(seed % 2))
    assert cube.has_lazy_data() == bool(seed % 2)
    aftercast.save(pickle.loads(pickle.dumps(Mean()(cube))), tmp_path / "mean.nc")
    expected = np.nanmean(truth, axis=2)
    with xr.open_dataset(tmp_path / "mean.nc") as result:
        assert_allclose(result.air_temperature, expected, atol=1e-4)
        assert_array_equal(result.latitude, north.round(6))
        assert_allclose((result.longitude - east + 180) % 360, 180)
        assert result.time[1, 1] == np.datetime64("2024-01-02T00")
    for again in (iris.load_cube(tmp_path / "mean.nc"), aftercast.load(tmp_path / "mean.nc")):
        assert_allclose(again.data, expected, atol=1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("grid", [LAMBERT, POLAR])
def test_projected_grids_in_every_scanning_mode(read, grid, mode):
    found = {}
    gribs.message(lambda *both: found.update(at=both) or both[0], grid=starting(grid, 40, 280, 64))
    north, east = (each.reshape(5, 6) for each in found["at"])  # ecCodes is right in this mode
    corner = (0 if mode & 64 else -1, -1 if mode & 128 else 0)
    truth = 200 + north + east / 10
    own = starting(grid, north[corner], east[corner], mode)
    cube = read(gribs.message(gribs.stored(truth, mode), grid=own))
    assert_allclose(cube.data, truth, atol=1e-4)
    assert_allclose(cube.coord("latitude").points, north, atol=1e-5)
    assert_allclose(cube.coord("longitude").points, east, atol=1e-5)
    between = [north[1:3, 2:4].mean()], [east[1:3, 2:4].mean() - 360]
    at_site = ExtractSites(sites=sites(*between))(cube)
    assert_allclose(at_site.data, truth[1:3, 2:4].mean(), atol=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_rotated_grids_in_every_scanning_mode(read, mode):
    north, east = np.arange(3.0), np.arange(4.0) - 1
    pole = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
    grid = {"gridDefinitionTemplateNumber": 1} | pole | box(north, east, mode)
    truth = np.arange(12.0).reshape(3, 4) + 270
    cube = read(gribs.message(gribs.stored(truth, mode), grid=grid))
    longitude, latitude = iris.analysis.cartography.unrotate_pole(
        *np.meshgrid(east, north), 190, 40
    )
    assert_allclose(cube.data, truth, atol=1e-4)
    assert_allclose(cube.coord("latitude").points, latitude, atol=1e-4)
    assert_allclose(cube.coord("longitude").points, longitude, atol=1e-4)


def test_sites_from_a_reduced_gaussian_grid(read):
    def smooth(north, east):
        north, east = np.radians(north), np.radians(east)
        return 280 + 20 * np.cos(north) * np.sin(east) + 10 * np.sin(north)

    cube = read(gribs.message(smooth, sample="reduced_gg_pl_48_grib2", grid={}))
    north, east = np.array([51.3, -33.9, 89.9, 0, 10]), np.array([-0.1, 151.2, 20, 359.7, 180])
    assert_allclose(
        ExtractSites(sites=sites(north, east))(cube).data, smooth(north, east), atol=0.02
    )
    nearest = ExtractSites(sites=sites(north, east), method="nearest")(cube).data
    assert np.isin(nearest, cube.data).all()
    assert_allclose(nearest, smooth(north, east), atol=0.7)
    region = cube[np.flatnonzero(np.abs(cube.coord("latitude").points - 50) < 10)]
    assert ExtractSites(sites=sites(north, east))(region).data.mask.tolist() == [0, 1, 1, 1, 1]


def test_several_fields_in_one_message(tmp_path):
    truth = 270 + np.arange(36.0).reshape(3, 3, 4)
    truth[1, 0, 0] = np.nan
    messages = [gribs.member(values[::-1], at) for at, values in enumerate(truth)]
    gribs.in_one_message(messages, tmp_path / "a")
    assert (tmp_path / "a").read_bytes().count(b"GRIB") == 1
    assert_allclose(make.filled(aftercast.load(tmp_path / "a")), truth, atol=1e-4)


def limits(kind, lower=0, upper=0):
    keys = {"probabilityType": kind, "scaleFactorOfLowerLimit": 3, "scaleFactorOfUpperLimit": 3}
    return keys | {"scaledValueOfLowerLimit": lower, "scaledValueOfUpperLimit": upper}


@pytest.mark.parametrize(
    ("kind", "relation", "threshold"),
    [
        (0, "less_than", 0.254),
        (1, "greater_than", 5),
        (3, "greater_than", 0.254),
        (4, "less_than", 5),
    ],
)
def test_probabilities_are_of_their_thresholds(read, kind, relation, threshold):
    field = Field.from_cube(read(gribs.rain(40, "0-6", 9, **limits(kind, 254, 5000))))
    assert (field.form.relation, field.form.labels.tolist()) == (relation, [threshold])
    assert (field.values == np.float32(0.4)).all() and field.quantity.units == "kg m-2"


@pytest.mark.parametrize(
    ("template", "keys", "name", "units"),
    [
        (2, {"derivedForecast": 0}, "air_temperature", "K"),
        (2, {"derivedForecast": 2}, "standard_deviation_of_air_temperature", "K"),
        (2, {"derivedForecast": 4}, "standard_deviation_of_air_temperature", "K"),
        (2, {"derivedForecast": 9}, "ensemble_maximum_of_air_temperature", "K"),
        (2, {"derivedForecast": 10}, "variance_of_air_temperature", "K2"),
        (5, limits(2, 1000, 2000), "probability_of_air_temperature_between_1_and_2", "%"),
        (5, limits(8), "probability_of_air_temperature_below_normal", "%"),
        (7, {}, "air_temperature_analysis_error", "K"),
        (0, {"typeOfGeneratingProcess": 9}, "climatology_of_air_temperature", "K"),
        (15, {"statisticalProcess": 2}, "area_maximum_of_air_temperature", "K"),
    ],
)
def test_what_is_made_from_a_quantity_has_its_own_name(read, template, keys, name, units):
    made = gribs.message(3, template, **keys)
    alone = read(made)
    assert (alone.name(), alone.units) == (name, units)
    assert (read(made, gribs.member(280, 1), variable="t2m").data == 280).all()


def test_no_template_is_taken_for_the_plain_quantity_unless_it_is(read):
    plain = set()
    for template in range(160):
        try:
            content = gribs.message(1, template, parameterNumber=0, forecastTime=0)
        except eccodes.CodesInternalError:
            continue
        try:
            cube = read(content)
        except DataError as error:
            assert f"template 4.{template}," in str(error), template
        else:
            if cube.name() == "air_temperature" and not cube.coords("percentile"):
                plain.add(template)
    assert {0, 1} <= plain <= {0, 1, 2, 8, 11, 12, 40, 41, 42, 43, 60, 61, 70, 71, 72, 73}


def test_inspect_goes_on_past_a_product_that_it_refuses(command, tmp_path):
    (tmp_path / "a").write_bytes(gribs.message(280) + gribs.message(280, 3))
    outcome = command("inspect a")
    assert outcome.status == 0 and "air_temperature" in outcome.out and "cluster" in outcome.err


def test_percentiles_and_quantiles(read):
    cube = read(*(gribs.message(270 + p, 6, percentileValue=p) for p in (90, 10)))
    assert (cube.coord("percentile").points.tolist(), cube.data[:, 0, 0].tolist()) == (
        [10, 90],
        [280, 360],
    )
    cube = read(gribs.message(280, 86, totalNumberOfQuantiles=4, quantileValue=1))
    assert cube.coord("percentile").points.tolist() == [25]


def test_buckets_and_totals_are_told_apart_in_any_subset_of_the_files(read):
    steps = {"0-3": 1, "0-6": 2, "6-9": 3, "0-9": 5, "6-12": 4, "0-12": 6}
    messages = {key: gribs.rain(amount, key) for key, amount in steps.items()}
    everything = [*messages.values(), messages["0-6"]]
    with pytest.raises(DataError, match="tp_buckets, tp_since_start"):
        read(*everything)
    for name, amounts in {"tp_buckets": [1, 2, 3, 4], "tp_since_start": [1, 2, 5, 6]}.items():
        assert read(*everything, variable=name).data[:, 0, 0].tolist() == amounts
        assert (read(messages["0-6"], variable=name).data == 2).all()
    lengths = [
        gribs.rain(end - start, f"{start}-{end}") for start, end in ((11, 12), (6, 12), (0, 6))
    ]
    assert read(*lengths, variable="tp_6h").data[:, 0, 0].tolist() == [6, 6]


def test_a_period_of_minutes(read):
    keys = {"indicatorOfUnitOfTimeRange": 0, "forecastTime": 45, "indicatorOfUnitForTimeRange": 0}
    cube = read(gribs.message(1, 8, **gribs.RAIN, **keys, lengthOfTimeRange=15))
    assert cube.coord("forecast_period").bounds.tolist() == [[2700, 3600]]


def test_a_name_means_the_same_whatever_else_is_in_the_file(read):
    aloft = {"paramId": 130, "typeOfLevel": "isobaricInhPa", "level": 850}
    ground = {"paramId": 130, "typeOfLevel": "surface"}
    first, later = gribs.message(260, **aloft, step=0), gribs.message(261, **aloft)
    for name in ("t_isobaricInhPa", "t_isobaricInhPa_instant"):
        assert (read(first, variable=name).data == 260).all()
        joined = read(first, later, gribs.message(280, **ground), variable=name)
        assert joined.data[:, 0, 0].tolist() == [260, 261]


def test_the_two_editions_make_one_archive(read):
    old = gribs.message(279, sample="regular_ll_sfc_grib1", step=0)
    assert read(old, gribs.message(280)).data[:, 0, 0].tolist() == [279, 280]


def test_unknown_parameters_stay_apart(read):
    both = [gribs.message(n, centre=34, parameterCategory=193, parameterNumber=n) for n in (1, 2)]
    with pytest.raises(DataError, match="parameter_0_193_1, parameter_0_193_2"):
        read(*both)
    assert (read(*both, variable="parameter_0_193_2", units="mm").data == 2).all()


def test_layers_with_one_top_stay_apart(read):
    def layer(value, bottom):
        keys = {"typeOfFirstFixedSurface": 106, "typeOfSecondFixedSurface": 106}
        for which, depth in (("First", 0), ("Second", bottom)):
            keys |= {
                f"scaleFactorOf{which}FixedSurface": 2,
                f"scaledValueOf{which}FixedSurface": depth,
            }
        return gribs.message(value, parameterNumber=0, **keys)

    cube = read(layer(281, 200), layer(280, 10))
    assert_allclose(cube.coord("depthBelowLandLayer").bounds, [[0, 0.1], [0, 2]])
    assert cube.data[:, 0, 0].tolist() == [280, 281]


@pytest.mark.parametrize(("code", "name"), [(165, "x_wind"), (166, "y_wind"), (131, "x_wind")])
def test_winds_along_a_projected_grid_are_named_so(read, code, name):
    grid = starting(LAMBERT, 40, 280, 64)
    turned = gribs.message(np.ones(30), paramId=code, grid=grid, uvRelativeToGrid=1)
    assert read(turned).name() == name
    for true_north in (
        gribs.message(np.ones(30), paramId=code, grid=grid, uvRelativeToGrid=0),
        gribs.message(1, paramId=code, uvRelativeToGrid=1),
    ):
        assert read(true_north).name().endswith("ward_wind")


def test_members_of_every_numbering(read):
    with pytest.warns(AftercastWarning, match="member 0"):
        assert read(gribs.message(280), gribs.member(281, 1)).data[:, 0, 0].tolist() == [280, 281]
    three = gribs.message(279), gribs.member(280, 0), gribs.member(281, 1)
    assert read(*three, variable="t2m_members").data[:, 0, 0].tolist() == [280, 281]
    pair = [gribs.member(278 + kind, 1, typeOfEnsembleForecast=kind) for kind in (3, 2)]
    assert read(*pair).data[:, 0, 0].tolist() == [280, 281]
    with pytest.raises(DataError, match="twice with different values"):
        read(gribs.member(280, 1), gribs.member(281, 1))


def test_a_file_that_is_cut_short_is_refused(read):
    with pytest.raises(aftercast.FileError, match="cut short"):
        read(gribs.member(280, 1), gribs.member(281, 2)[:-20])
