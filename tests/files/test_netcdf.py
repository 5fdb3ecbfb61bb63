"""Archives and layouts as they come."""

import os

import iris
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import DataError, Field, FileError
from aftercast_plugins import CRPS, EMOS, Bias, Mean, Select

iris.FUTURE.save_split_attrs = True
VALUES = np.random.default_rng(0).normal(280, 2, (3, 2, 4, 3)).astype(np.float32)
RUNS, STEPS = pd.date_range("2024-01-01", periods=3), pd.to_timedelta([1, 2], "h")
IDS = ["03000", "03001", "03002"]


def check(cube):
    field = Field.from_cube(cube)
    assert_allclose(field.values, VALUES, rtol=1e-6)
    assert (field.timing.runs - make.START).tolist() == [0, make.DAY, 2 * make.DAY]
    assert (field.timing.leads.tolist(), field.form.kind, cube.name()) == (
        [3600, 7200],
        "members",
        "air_temperature",
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_an_untidy_archive_is_joined_by_label(tmp_path, lazy):
    whole, expected = make.members(VALUES), VALUES.copy()
    first = whole[0].copy()
    second = whole[1:2, :, :3, ::-1].copy()
    third = whole[2, :, :, 1:].copy()
    second.data = second.data.astype(float)
    second.convert_units("celsius")
    for name in ("time", "forecast_reference_time"):
        second.coord(name).convert_units("hours since 1900-01-01")
    pieces = [third, second, first[:, 0], first[0, 1:], first[1, 1:], first[1]]
    for at, piece in enumerate(pieces):
        piece.attributes["history"] = f"file {at}"
        iris.save(piece, tmp_path / f"{at}.nc")
    expected[1, :, 3], expected[2, :, :, 0] = np.nan, np.nan
    joined = aftercast.load(tmp_path / "*.nc", lazy=lazy)
    assert joined.has_lazy_data() == lazy
    order = np.argsort(joined.coord("station_id").points)
    assert_allclose(np.asarray(Field.from_cube(joined).values)[..., order], expected, rtol=1e-6)


def test_the_same_field_twice_must_be_equal(tmp_path):
    cube = make.members(VALUES)
    aftercast.save(cube, tmp_path / "a.nc")
    aftercast.save(cube.copy(VALUES + 0.01)[1], tmp_path / "b.nc")
    with pytest.raises(DataError, match=r"twice with different values.*b\.nc"):
        aftercast.load(tmp_path)


def test_a_file_for_each_station(tmp_path):
    for site in range(3):
        aftercast.save(make.members(VALUES)[..., site], tmp_path / f"{site}.nc")
    check(aftercast.load(tmp_path))


def cfgrib_like():
    coords = {"time": RUNS, "step": STEPS, "number": range(4), "station_id": [3000, 3001, 3002]}
    return xr.DataArray(VALUES, coords, name="t2m", attrs={"units": "K"})


def with_valid_time(array):
    return array.assign_coords(valid_time=array.time + array.step)


LAYOUTS = {
    "euppbench": lambda a: a.transpose("station_id", "number", "time", "step"),
    "cfgrib": with_valid_time,
    "ensemble_member": lambda a: a.rename(number="ensemble_member"),
    "member and text ids": lambda a: a.rename(number="member").assign_coords(station_id=IDS),
    "height of length one": lambda a: a.expand_dims(height=[2.0], axis=2),
    "lead in hours": lambda a: a.assign_coords(step=("step", [1, 2], {"units": "hours"})),
    "other names": lambda a: a.rename(time="init_time", step="lead_time"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "encoding", [{}, {"dtype": "int32", "scale_factor": 1e-5, "add_offset": 280, "_FillValue": -9}]
)
def test_xarray_layouts(tmp_path, layout, encoding):
    array = LAYOUTS[layout](cfgrib_like())
    array.to_netcdf(tmp_path / "a.nc", encoding={"t2m": encoding})
    for cube in (aftercast.load(tmp_path / "a.nc"), aftercast.as_cube(array)):
        check(cube)
        assert cube.ndim == 4
        assert Bias(observations=make.verifying(VALUES.mean(2))[:, ::-1])(
            cube
        ).data == pytest.approx(0, abs=1e-4)


def test_euppbench_observations_on_run_and_step_axes():
    truth = aftercast.as_cube(cfgrib_like().isel(number=0))
    assert CRPS(observations=truth)(make.members(VALUES)).data == pytest.approx(
        make.direct_crps(np.moveaxis(VALUES, 2, -1), VALUES[:, :, 0]).mean(), rel=1e-5
    )


def test_valid_times_with_no_lead_axis(tmp_path):
    for day in range(3):
        array = cfgrib_like().isel(time=day).rename(time="forecast_reference_time", step="time")
        array.assign_coords(time=RUNS[day] + STEPS).to_netcdf(tmp_path / f"{day}.nc")
    check(aftercast.load(tmp_path))
    array.assign_coords(time=RUNS[2] + STEPS).drop_vars("forecast_reference_time").to_netcdf(
        tmp_path / "bare"
    )
    assert aftercast.load(tmp_path / "bare", assume_run="2024-01-03").coord(
        "forecast_period"
    ).points.tolist() == [3600, 7200]


@pytest.mark.parametrize("storage", ["orthogonal", "contiguous", "indexed"])
def test_cf_time_series(tmp_path, storage):
    values, ragged = np.arange(6.0).reshape(2, 3), storage != "orthogonal"
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.featureType = "timeSeries"
        for name, size in {"station": 2, "time": 6 if ragged else 3, "letters": 1}.items():
            dataset.createDimension(name.replace("time", "obs") if ragged else name, size)

        def add(name, data, dims, **attributes):
            variable = dataset.createVariable(name, np.asarray(data).dtype, dims)
            variable[...] = data
            variable.setncatts(attributes)

        along = ("obs",) if ragged else ("time",)
        add("name", np.array([[b"A"], [b"B"]]), ("station", "letters"), cf_role="timeseries_id")
        add("lat", [50.0, 51], ("station",), standard_name="latitude", units="degrees_north")
        add(
            "time",
            np.tile([0.0, 1, 2], 2 if ragged else 1),
            along,
            standard_name="time",
            units="hours since 2024-01-01",
        )
        add(
            "ff",
            values.ravel() if ragged else values,
            along if ragged else ("station", "time"),
            standard_name="wind_speed",
            units="m s-1",
        )
        if storage == "contiguous":
            add("size", [3, 3], ("station",), sample_dimension="obs")
        if storage == "indexed":
            add("owner", [0, 0, 0, 1, 1, 1], along, instance_dimension="station")
    field = Field.from_cube(aftercast.load(tmp_path / "a.nc"))
    assert_array_equal(field.values[:, 0, 0], values.T)
    assert field.points.site_labels.tolist() == ["A", "B"]


def test_several_variables_are_listed_and_can_be_chosen(command):
    array = cfgrib_like()
    xr.Dataset({"t2m": array, "si10": array.assign_attrs(units="m s**-1")}).to_netcdf("two.nc")
    refused = command("mean two.nc")
    assert refused.status == 1
    assert all(word in refused.err for word in ("--variable", "t2m", "si10"))
    for name in ("t2m", "air_temperature"):
        check(aftercast.load("two.nc", variable=name))
    assert "wind_speed" in command("inspect two.nc").out


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.97])
def test_a_file_that_is_cut_short_gives_one_line(command, tmp_path, kind, kept):
    xr.DataArray(np.ones((50, 90)), name="x").to_netcdf("whole.nc", format=kind)
    content = (tmp_path / "whole.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(kept * len(content))])
    outcome = command("inspect cut.nc")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "cut.nc" in outcome.err


@pytest.mark.parametrize(
    "content",
    [
        b"\x89PNG\r\n\x1a\n\0\0\xff",
        b"Dear reader,\nno data here.\n",
        b"PK\x03\x04\0\xee",
        b"PAR1 cut",
        b"GRIB\0\0\0\x02cut",
    ],
)
def test_a_wrong_file_gives_one_line(tmp_path, content):
    (tmp_path / "odd").write_bytes(content)
    with pytest.raises(FileError, match="odd"):
        aftercast.load(tmp_path / "odd")


@pytest.mark.parametrize("lazy", [False, True])
def test_saving_over_an_input_loses_nothing(tmp_path, lazy):
    aftercast.save(make.members(VALUES), tmp_path / "a.nc")
    os.chmod(tmp_path / "a.nc", 0o640)
    later = Select(from_="2024-01-02")(aftercast.load(tmp_path / "a.nc", lazy=lazy))
    aftercast.save(later, tmp_path / "a.nc")
    for cube in (later, aftercast.load(tmp_path / "a.nc")):
        assert_array_equal(cube.data, VALUES[1:])
    assert ((tmp_path / "a.nc").stat().st_mode & 0o777, os.listdir(tmp_path)) == (0o640, ["a.nc"])


@pytest.mark.parametrize("lazy", [False, True])
def test_what_is_saved_reads_back_here_and_in_xarray(tmp_path, lazy):
    raw, truth = make.archive(25)
    raw.data[3, 0, :, 1] = np.nan
    for cube in (raw, truth):
        cube.coord("station_id").points = ["Zürich", "北京", "a b"]
    result = EMOS(observations=truth, distribution="normal")(make.lazy(raw) if lazy else raw)
    aftercast.save(result, tmp_path / "a.nc", compression_level=int(lazy))
    back = aftercast.load(tmp_path / "a.nc")
    assert_allclose(make.filled(Mean()(back)), make.filled(result), rtol=1e-6)
    assert back.coord("station_id").points.tolist() == ["Zürich", "北京", "a b"]
    assert_array_equal(make.extra(back, "status_flag"), make.extra(result, "status_flag"))
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        assert [int(dataset[name].isnull().sum()) for name in ("air_temperature", "scale")] == [
            1,
            1,
        ]
        assert dataset.scale.dtype == np.float32
