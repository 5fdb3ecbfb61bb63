"""Coordinates that are in other units, missing, repeated, unfamiliar or absent."""

import warnings

import iris
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from iris import coord_systems as systems
from iris.coords import CellMethod, DimCoord
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import AftercastWarning, DataError, Field
from aftercast_plugins import Bias, ExtractSites, Mean

pytestmark = pytest.mark.filterwarnings("error::aftercast.errors.AftercastWarning")
VALUES = 270 + np.arange(24.0).reshape(3, 2, 2, 2)
RUNS, STEPS = pd.date_range("2024-01-01", periods=3), pd.to_timedelta([6, 12], "h")


@pytest.fixture
def read(tmp_path):
    def call(*datasets, **reading):
        for at, each in enumerate(datasets):
            each.to_netcdf(tmp_path / f"{at}.nc")
        paths = [tmp_path / f"{at}.nc" for at in range(len(datasets))]
        return Field.from_cube(aftercast.load(paths, **reading))

    return call


def archive(**more):
    coords = {"time": RUNS, "step": STEPS, "number": [0, 1], "station": ["A", "B"]}
    return xr.DataArray(VALUES, coords, name="t2m", attrs={"units": "K"}).assign_coords(more)


def hours(stamps):
    return ((stamps - make.START) / make.HOUR).tolist()


def test_the_user_can_name_every_axis(read, command):
    odd = archive().rename(time="S", step="L", number="M", station="P")
    odd = odd.assign_coords(L=[6, 12], north=("P", [50.0, 51]), east=("P", [1.0, 2])).drop_vars("M")
    roles = {"S": "run", "L": "lead", "M": "member", "P": "site", "north": "latitude"}
    field = read(odd, axes=roles | {"east": "longitude"}, lead_units="h")
    assert_array_equal(field.values, VALUES)
    assert (hours(field.timing.valid[0]), field.form.kind) == ([6, 12], "members")
    assert field.points.site_labels.tolist() == ["A", "B"]
    assert field.points.positions.tolist() == [[50, 1], [51, 2]]
    outcome = command("mean 0.nc")
    assert outcome.status == 1
    assert all(hint in outcome.err for hint in ("--axes S=run", "--axes M=member"))
    assert command("mean 0.nc --axes M=memer").status == 2


def test_an_axis_with_no_label_is_not_taken_for_sites(read):
    with pytest.warns(AftercastWarning, match="--axes k="):
        field = read(archive().rename(station="k").drop_vars("k"))
    assert (field.points.place_axes, field.points.shape) == (0, (2,))


def test_what_cannot_be_kept_is_named(read):
    with pytest.warns(AftercastWarning, match="without drift"):
        read(archive(drift=(("time", "station"), VALUES[:, 0, 0])))
    flagged = archive().assign_attrs(ancillary_variables="qc", grid_mapping="crs").to_dataset()
    with pytest.warns(AftercastWarning, match="without crs.*ancillary variable qc"):
        read(flagged.assign(qc=flagged.t2m.drop_attrs() * 0))
    with pytest.warns(AftercastWarning, match="joined without version"):
        read(archive(version="a")[:1], archive(version="b")[1:])


def test_labels_of_runs_and_members_survive_joining(read):
    labelled = archive(version=("time", ["a", "a", "b"]), number=["ifs", "aifs"])
    tags = {
        tag.coord.name(): tag.coord.points.tolist() for tag in read(labelled[2:], labelled[:2]).tags
    }
    assert tags == {"version": ["a", "a", "b"], "member_name": ["ifs", "aifs"]}
    with pytest.raises(DataError, match="name their members differently"):
        read(labelled[2:], labelled[:2, :, ::-1])


def test_positions_repeated_by_concatenation_are_positions(read):
    runs = [run.to_dataset().assign(lat=("station", [50.1, 51])) for run in archive()]
    runs[0] = runs[0].isel(station=[1])
    field = read(xr.concat(runs, "time", data_vars="all", join="outer"))
    assert field.points.values_of("latitude").tolist() == [50.1, 51]


def test_files_with_other_sites_and_units_keep_their_dimension(read, tmp_path):
    one = archive(altitude=("station", [100.0, 200], {"units": "m"}))[..., :1]
    other = archive(altitude=("station", [0, 1000.0], {"units": "ft"}))[..., 1:]
    aftercast.save(read(one, other).to_cube(), tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as result:
        assert result.altitude.sel(station="B") == pytest.approx(304.8)


def test_positions_in_radians_and_heights_in_feet():
    lines = {"latitude": np.radians([50.0, 52]), "longitude": np.radians([0.0, 2])}
    lines = {name: (name, line, {"units": "radian"}) for name, line in lines.items()}
    grid = xr.DataArray([[280.0, 280], [284, 284]], lines, list(lines), attrs={"units": "K"})
    ground = aftercast.as_cube((grid * 0).assign_attrs(units="m").rename("orog"))
    position = {"lat": ("station", [np.radians(51)], {"units": "rad"}), "lon": ("station", [1.0])}
    site = archive()[..., :1].assign_coords(
        position | {"alt": ("station", [1000], {"units": "feet"})}
    )
    found = ExtractSites(sites=aftercast.as_cube(site), orography=ground)(aftercast.as_cube(grid))
    assert_allclose(found.data, 282 - 0.0065 * 304.8)


@pytest.mark.parametrize(
    ("units", "store"),
    [
        ("days since 2024-01-01", np.float32),
        ("days since 2024-01-01", lambda days: days.round(4)),
        ("days since 2000-01-01", np.float32),
        ("seconds since 1970-01-01", np.float32),
    ],
)
def test_times_that_are_a_rounding_error_off(read, units, store):
    warnings.filterwarnings("ignore", "Times are stored only to within 128 s")
    times = pd.date_range("2024-10-01", periods=72, freq="h")
    step, origin = units.split(" since ")
    numbers = store(((times - pd.Timestamp(origin)) / pd.Timedelta(1, step)).to_numpy())
    field = read(xr.DataArray(np.ones(72), {"time": ("time", numbers, {"units": units})}, "time"))
    assert_array_equal(field.timing.runs, times.as_unit("s").astype(np.int64))


def test_times_that_are_meant_to_be_odd_stay_so(read):
    times = RUNS[0] + pd.to_timedelta([0, 3, 3590, 7200], "s")
    field = read(xr.DataArray(np.ones(4), {"time": times}))
    assert (field.timing.runs - make.START).tolist() == [0, 3, 3590, 7200]


def test_missing_times(read):
    valid = (archive().time + archive().step).copy()
    valid[1, 1] = np.datetime64("NaT", "s")
    assert_array_equal(read(archive(valid_time=valid)).values, VALUES)
    with pytest.warns(AftercastWarning, match="2 fields have no time"):
        field = read(archive(time=[RUNS[0], pd.NaT, RUNS[2]]))
    assert_array_equal(field.values, VALUES[::2])
    assert hours(field.timing.runs) == [0, 48]


def test_months_are_no_unit_of_time(read):
    with pytest.raises(DataError, match="no fixed length"):
        read(archive(step=("step", [1, 2], {"units": "months"})))


def test_times_in_text_and_the_start_of_a_wrf_run(read):
    times = ("Time", np.array([b"2024-01-01_06:00:00", b"2024-01-01_07:00:00"]))
    dims = ("Time", "south_north", "west_east")
    north, east = np.broadcast_to(np.indices((2, 3))[:, None], (2, 2, 2, 3)).astype(float)
    output = xr.Dataset(
        {"T2": (dims, 280 + north, {"units": "K"}), "Times": times},
        {"XLAT": (dims, 50 + north, {"units": "degree_north"}), "XLONG": (dims, east)},
        {"SIMULATION_START_DATE": "2024-01-01_00:00:00"},
    )
    field = read(output)
    assert (hours(field.timing.runs), (field.timing.leads / 3600).tolist()) == ([0], [6, 7])
    site = make.static([0.0], lat=[50.5], lon=[1.0])
    assert_allclose(ExtractSites(sites=site)(field.to_cube()).data, [[280.5]] * 2, atol=0.01)


@pytest.mark.parametrize("labels", [range(1, 21), range(2004, 2024)])
@pytest.mark.parametrize("with_valid_times", [False, True])
def test_reforecast_years_become_runs(read, labels, with_valid_times):
    today = archive(time=pd.to_datetime(["2024-02-29", "2024-03-04", "2024-03-07"]))
    past = xr.concat([today + k for k in range(20)], pd.Index(labels, name="year"))
    if with_valid_times:
        past.coords["valid_time"] = past.time + past.step
    field = read(past.assign_attrs(units="K"))
    runs = field.timing.runs.astype("datetime64[s]").astype("datetime64[D]").astype(str).tolist()
    assert (len(runs), runs[0], runs[3], runs[-1]) == (60, "2004-02-29", "2005-02-28", "2023-03-07")
    assert_array_equal(field.values[-3:], VALUES + 19)
    assert (field.timing.leads / 3600).tolist() == [6, 12]


@pytest.mark.parametrize("identified", [False, True])
def test_a_list_of_points(read, identified):
    reports = archive(lat=("station", [50.1, 51]), lon=("station", [0.0, 1]))[:, 0, 0]
    reports = (
        reports.drop_vars(["step", "number"]).stack(obs=["station", "time"]).reset_index("obs")
    )
    reports = (reports if identified else reports.drop_vars("station"))[[0, 4, 2, 3, 5]]
    field = read(reports.to_dataset().assign_attrs(featureType="point"))
    expected = VALUES[:, 0, 0].copy()
    expected[1, 0] = np.nan
    assert_array_equal(field.values[:, 0, 0], expected)
    assert field.points.values_of("latitude").tolist() == [50.1, 51]
    assert hours(field.timing.runs) == [0, 24, 48]


def test_stations_that_each_have_a_row_of_times(read):
    times = np.array([["2024-01-01", "2024-01-02"], ["2024-01-02", "NaT"]], "datetime64[s]")
    coords = {"station": ["A", "B"], "time": (("station", "obs"), times)}
    field = read(xr.DataArray([[1, 2], [3, np.nan]], coords, ("station", "obs"), name="x"))
    assert_array_equal(field.values[:, 0, 0], [[1, np.nan], [2, 3]])


def test_coordinates_of_a_group_may_stand_above_it(tmp_path):
    top = archive().to_dataset().drop_vars("t2m")
    tree = {"/": top, "/raw": archive().to_dataset(), "/fixed": (archive() + 1).to_dataset()}
    xr.DataTree.from_dict(tree).to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    with pytest.raises(DataError, match="fixed/t2m, raw/t2m"):
        aftercast.load(tmp_path / "a.nc")
    field = Field.from_cube(aftercast.load(tmp_path / "a.nc", variable="fixed/t2m"))
    assert_array_equal(field.values, VALUES + 1)
    assert field.points.site_labels.tolist() == ["A", "B"]


def test_a_variable_is_the_same_whatever_else_its_file_holds(read):
    plain = archive().assign_attrs(standard_name="air_temperature")
    highs = (plain + 9).assign_attrs(plain.attrs).rename("mx2t")
    files = plain[:1], xr.merge([plain[1:2], highs[1:2]]), plain[2:].rename("tas"), highs[2:]
    assert_array_equal(read(*files, variable="t2m").values, VALUES)
    assert_array_equal(read(*files, variable="mx2t").values, VALUES[1:] + 9)
    assert_array_equal(read(plain[:1], highs[1:], variable="t2m").values, VALUES[:1])
    with pytest.warns(AftercastWarning, match="t2m, mx2t are joined"):
        read(plain[:1], highs[1:])


@pytest.mark.parametrize("limits", [np.int16([-100, 0]), np.float32([270, 280])])
def test_a_valid_range_of_packed_or_of_real_values(tmp_path, limits):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("station", 2)
        file.createVariable("station", "i4", "station")[:] = [1, 2]
        file.createVariable("t2m", "i2", "station")[:] = [-10, 10]
        file["t2m"].setncatts({"scale_factor": 0.1, "add_offset": 280.0, "valid_range": limits})
    with pytest.warns(AftercastWarning, match="1 value of t2m lies outside its valid_range"):
        assert aftercast.load(tmp_path / "a.nc").data.tolist() == [279, None]


EARTH = systems.GeogCS(6378137.0, 6356752.0)


@pytest.mark.parametrize(
    "system",
    [
        systems.RotatedGeogCS(37.5, 177.5, ellipsoid=systems.GeogCS(6371229.0)),
        systems.OSGB(),
        systems.Mercator(10, EARTH, standard_parallel=20),
        systems.LambertAzimuthalEqualArea(54.9, -2.5, ellipsoid=EARTH),
        systems.LambertConformal(63, 15, 1, 2, (60, 66), EARTH),
        systems.AlbersEqualArea(23, -96, 0, 0, (29.5, 45.5), EARTH),
        systems.PolarStereographic(90, -45, true_scale_lat=70, ellipsoid=EARTH),
        systems.Stereographic(52, 5, 1, 2, ellipsoid=EARTH, scale_factor_at_projection_origin=0.9),
        systems.Geostationary(0, 9.5, 35785831.0, "y", ellipsoid=EARTH),
    ],
    ids=lambda each: type(each).__name__,
)
def test_iris_and_we_read_each_others_maps(tmp_path, system):
    cube = iris.cube.Cube(np.ones((2, 2), np.float32), "air_temperature", units="K")
    rotated = isinstance(system, systems.RotatedGeogCS)
    names = (
        ("grid_latitude", "grid_longitude")
        if rotated
        else [f"projection_{k}_coordinate" for k in "yx"]
    )
    for dim, name in enumerate(names):
        line = DimCoord([0.0, 1], name, units="degrees" if rotated else "m", coord_system=system)
        line.guess_bounds()
        cube.add_dim_coord(line, dim)
    cube.add_cell_method(CellMethod("mean", "area", "1 km", "of land"))
    aftercast.save(cube, tmp_path / "ours.nc")
    iris.save(cube, tmp_path / "theirs.nc")
    for back in (iris.load_cube(tmp_path / "ours.nc"), aftercast.load(tmp_path / "theirs.nc")):
        assert vars(back.coord_system()) == vars(system)
        assert back.cell_methods == cube.cell_methods
        assert_array_equal(back.dim_coords[0].bounds, cube.dim_coords[0].bounds)


def test_grids_on_maps_that_only_pyproj_knows_are_told_apart():
    def on(code):
        grid = archive().rename(station="x").assign_coords(x=[0.0, 1]).expand_dims(y=[0.0, 1])
        return aftercast.as_cube(
            grid.assign_coords(crs=((), 0, {"crs_wkt": pyproj.CRS(code).to_wkt()}))
        )

    truth = Mean()(on(32633))
    assert Bias(observations=truth)(on(32633)).data == 0
    with pytest.raises(DataError, match="different map projections"):
        Bias(observations=truth)(on(32634))
