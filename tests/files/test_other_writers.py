"""One forecast as xarray and netCDF4 write it in many ways: load, a method, save, open again."""

import pickle
import subprocess
import sys

import iris
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import Field
from aftercast_plugins import ExtractSites, Mean, Select

RUNS, LEADS = pd.date_range("2024-10-01 06:00", periods=3), pd.to_timedelta([1, 2], "h")
IDS = {
    "ascii": ["EGSS", "EGLL", "A b", "007"],
    "scripts": ["Zürich", "北京", "Αθήνα", "القاهرة"],
    "numbers": [30, 10, 20, 72503014732],
    "rising": [1, 2, 3, 4],
}
RESULT_AXES = ("forecast_reference_time", "forecast_period")


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def places(random):
    """Dimensions, and the variables that label them."""
    north, east = 50.1 + np.arange(4) / 7, -1.3 + np.arange(4) / 3
    kind = pick(random, "sites", "sites", "sites", "degrees", "map", "curved")
    if kind == "sites":
        dim, ids = pick(random, "station", "site", "站点"), IDS[pick(random, *IDS)]
        name = pick(random, dim if dim.isascii() else "id", "station_id")
        labels = {name: (dim, ids), "lat": (dim, north), "lon": (dim, east)}
        labels["owner"] = (dim, IDS["scripts"], {"comment": "who runs it"})
        labels["altitude"] = (dim, [10.5, np.nan, 0, 7], {"units": "ft"})
        return {dim: 4}, labels
    if kind == "degrees":
        y, x = pick(random, ("latitude", "longitude"), ("lat", "lon"))
        return {y: 4, x: 3}, {y: (y, north[:: pick(random, 1, -1)]), x: (x, east[:3])}
    if kind == "curved":
        mesh = north[:, None] + east[:3] / 9, east[:3] + north[:, None] / 99
        return {"j": 4, "i": 3}, {"lat": (("j", "i"), mesh[0]), "lon": (("j", "i"), mesh[1])}
    crs = pyproj.CRS(pick(random, 3413, 27700, 3035, 32633, "ESRI:54009"))
    lines = {
        name: (name, 5e5 + 1000.1 * np.arange(n), {"units": "m"})
        for name, n in zip("yx", (4, 3), strict=True)
    }
    return {"y": 4, "x": 3}, lines | {"spatial_ref": ((), 0, crs.to_cf())}


def forecast(random):
    """As a user's dataset, with the names of its run, lead and member axes."""
    axes = pick(
        random,
        ("time", "step", "number"),
        ("init_time", "lead_time", "member"),
        ("time", "prediction_timedelta", "realization"),
    )
    sizes, labels = places(random)
    sizes = dict(zip(axes, (3, 2, 5), strict=True)) | sizes
    values = random.normal(280, 3, tuple(sizes.values()))
    values.flat[random.integers(values.size, size=3)] = np.nan
    labels |= {axes[0]: RUNS, axes[1]: LEADS}
    labels |= pick(random, {}, {axes[2]: range(1, 6)}, {axes[2]: [f"m{k}" for k in range(5)]})
    attributes = {"units": "K"} | ({"grid_mapping": "spatial_ref"} if "y" in sizes else {})
    dataset = xr.Dataset({"t2m": (tuple(sizes), values, attributes)}, labels)
    if random.random() < 0.3:
        dataset.coords["valid_time"] = dataset[axes[0]] + dataset[axes[1]]
    return dataset.transpose(*random.permutation(list(sizes)).tolist()), axes


def written(random, dataset, axes, folder):
    """The cube from one of the ways to store or hand over the dataset; and what xarray reads."""
    way = pick(random, "netcdf", "characters", "classic", "group", "split", "zarr", "memory")
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 280, "_FillValue": -32768}
    encoding = {"t2m": pick(random, {}, {"dtype": "float32"}, packing)}
    clock = {"units": "days since 2024-01-01", "dtype": "float32"}
    encoding[axes[0]] = pick(random, {}, clock | {"dtype": "float64"}, clock)
    path, lazy = folder / "in", bool(random.integers(2))
    if way == "memory":
        given = dataset.chunk({axes[0]: 1}) if lazy else dataset
        cube = aftercast.as_cube(pick(random, given, given.t2m))
        assert cube.has_lazy_data() == lazy
        return cube, dataset
    if way == "zarr":
        dataset.chunk({axes[0]: 2}).to_zarr(path, zarr_format=pick(random, 2, 3), encoding=encoding)
        return aftercast.load(path, lazy=lazy), xr.open_zarr(path).load()
    if way == "split":
        path.mkdir()
        for at in range(3):
            dataset.isel({axes[0]: pick(random, at, [at])}).to_netcdf(path / f"{at}.nc")
        return aftercast.load(path, lazy=lazy), dataset
    if way == "characters":
        encoding |= {k: {"dtype": "S1"} for k, v in dataset.coords.items() if v.dtype.kind in "UO"}
    small = all(v.dtype != np.int64 or v.max() < 2**31 for v in dataset.coords.values())
    kind = "NETCDF3_64BIT" if way == "classic" and small else "NETCDF4"
    group = "run/surface" if way == "group" else None
    dataset.to_netcdf(path, format=kind, group=group, encoding=encoding, engine="netcdf4")
    return aftercast.load(path, lazy=lazy), xr.load_dataset(path, group=group)


@pytest.mark.filterwarnings("error::aftercast.errors.AftercastWarning")
@pytest.mark.parametrize("seed", range(80))
def test_a_forecast_goes_all_the_way_and_lines_up_with_its_source(tmp_path, seed):
    random = np.random.default_rng(seed)
    dataset, axes = forecast(random)
    cube, theirs = written(random, dataset, axes, tmp_path)
    path = tmp_path / pick(random, "out.nc", "out.nc", "out.zarr")
    with zarr.config.set({"default_zarr_format": pick(random, 2, 3)}):
        aftercast.save(pickle.loads(pickle.dumps(Mean()(cube))), path)

    expected = theirs.t2m.mean(axes[2]).drop_vars([*axes[:2], "valid_time"], errors="ignore")
    expected = expected.rename(dict(zip(axes[:2], RESULT_AXES, strict=True)))
    result = xr.load_dataset(path, decode_coords="all", decode_timedelta=False)
    ours = result.air_temperature
    xr.align(ours, expected, join="exact")
    assert_allclose(ours.transpose(*expected.dims), expected, atol=1e-4)
    assert_array_equal(result.time.transpose(*RESULT_AXES), np.add.outer(RUNS.values, LEADS.values))
    for name, label in expected.coords.items():
        assert_array_equal(result[name].transpose(*label.dims), label, err_msg=name)
        assert result[name].dtype == label.dtype or label.dtype.kind in "UOT" or not label.dims
        for key, value in label.attrs.items():
            assert_array_equal(result[name].attrs[key], value, err_msg=key)
    again = [aftercast.load(path)]
    again += [iris.load_cube(path, "air_temperature")] if path.suffix == ".nc" else []
    for each in again:
        assert_allclose(make.filled(each), ours, atol=1e-4)
    before, after = (Field.from_cube(each).points for each in (cube, again[0]))
    assert before.place_axes == after.place_axes == len(expected.dims) - 2
    assert_array_equal(before.site_labels, after.site_labels)


@pytest.mark.parametrize("seed", range(12))
def test_text_as_netcdf4_writes_it(tmp_path, seed):
    random = np.random.default_rng(seed)
    encoding = pick(random, "utf-8", "utf-8", "latin-1", "koi8-r")
    ids = {"utf-8": IDS["scripts"], "latin-1": ["Zürich", "Sørø", "a", "b"]}.get(
        encoding, list("абвг")
    )
    name, width = pick(random, "station", "station_name"), int(random.integers(20, 30))
    with netCDF4.Dataset(
        tmp_path / "in.nc", "w", format=pick(random, "NETCDF4", "NETCDF3_CLASSIC")
    ) as file:
        for dim, size in {"time": None, "station": 4, "letters": width}.items():
            file.createDimension(dim, size)
        file.createVariable("time", "f8", "time").units = "hours since 2024-01-01"
        file["time"][:] = [0, 1]
        letters = np.array([each.encode(encoding) for each in ids], f"S{width}")
        file.createVariable(name, "S1", ("station", "letters"))[:] = letters.view("S1").reshape(
            4, -1
        )
        if encoding == "koi8-r" or random.random() < 0.5:
            file[name]._Encoding = encoding
        data = file.createVariable("wind_speed", "i1", ("time", "station"))
        data.setncatts({"units": "m/s", "scale_factor": 0.1, "_Unsigned": "true"})
        data[:] = [[1, 2, 3, 20], [5, 6, 7, 8]]
    aftercast.save(Select(sites=ids[2:])(aftercast.load(tmp_path / "in.nc")), tmp_path / "out.nc")
    theirs = iris.load_cube(tmp_path / "out.nc", "wind_speed")
    assert_allclose(theirs.data, [[3, 20], [7, 8]])
    with xr.open_dataset(tmp_path / "out.nc") as result:
        texts = [v.decode() if isinstance(v, bytes) else v for v in result[name].values.tolist()]
    assert texts == ids[2:] == aftercast.load(tmp_path / "out.nc").coord(name).points.tolist()


@pytest.mark.parametrize("code", [3413, 27700, 3035, 32633, 2263, 3857, 2056, "ESRI:54009"])
@pytest.mark.parametrize("stated", ["all", "wkt", "km"])
def test_sites_are_found_on_any_map_that_pyproj_knows(code, stated):
    crs = pyproj.CRS(code)
    bounds = crs.area_of_use.bounds
    east, north = (bounds[0] + bounds[2]) / 2 + 0.3, (bounds[1] + bounds[3]) / 2 + 0.1
    to_map = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    x, y = to_map.transform(east, north)
    metres = crs.axis_info[0].unit_conversion_factor
    units, scale = ("km", 1000) if stated == "km" else ("m", 1)
    steps = np.arange(-2, 3) * 1000.0
    lines = {
        name: (name, (at * metres + steps + shift) / scale, {"units": units})
        for name, at, shift in (("y", y, 250), ("x", x, 500))
    }
    mapping = crs.to_cf() if stated == "all" else {"crs_wkt": crs.to_wkt()}
    ramp = xr.DataArray(steps[:, None] + 10 * steps, lines, ("y", "x"), name="ramp")
    cube = aftercast.as_cube(ramp.assign_coords(crs=((), 0, mapping)))
    site = make.static([0.0], lat=[north], lon=[east])
    assert_allclose(ExtractSites(sites=site)(cube).data, -250 - 10 * 500, atol=2)


def test_packed_files_opened_together_keep_their_values(tmp_path):
    coords = {"time": RUNS[:1], "step": LEADS, "number": range(2)}
    for at, level in enumerate((270.0, 320.0)):
        array = xr.DataArray(np.full((1, 2, 2), level), coords | {"time": RUNS[at : at + 1]})
        packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": level, "_FillValue": -1}
        array = array.rename("t2m").assign_attrs(units="K", valid_range=np.int16([-9, 9]))
        array.to_netcdf(tmp_path / f"{at}.nc", encoding={"t2m": packing})
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc"))) as dataset:
        cube = aftercast.as_cube(dataset)
        assert cube.has_lazy_data() and cube.data.mean() == 295


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import aftercast, iris, xarray
from aftercast_plugins import Mean

source = sys.argv[1] + "/in.nc"
opened, theirs = xarray.open_dataset(source, chunks={"forecast_period": 1}), iris.load_cube(source)

def work(at):
    cube = aftercast.as_cube(opened) if at % 2 else aftercast.load(source, lazy=at % 4 == 0)
    aftercast.save(Mean()(cube), path := f"{sys.argv[1]}/{at}.nc", compression_level=1)
    return float(aftercast.load(path).data.mean())

with ThreadPoolExecutor(8) as pool:
    means = list(pool.map(work, range(60)))
assert all(abs(each - theirs.data.mean()) < 1e-3 for each in means)
"""


def test_loading_converting_and_saving_are_safe_from_threads(tmp_path):
    aftercast.save(make.archive(20, sites=300)[0], tmp_path / "in.nc", compression_level=1)
    done = subprocess.run(
        [sys.executable, "-c", THREADS, tmp_path], capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


def test_a_store_is_replaced_whole_and_another_folder_never(command, tmp_path):
    raw, _ = make.archive(4)
    assert command("convert raw.nc -o a.zarr", raw=raw).status == 0
    with zarr.config.set({"default_zarr_format": 2}):
        aftercast.save(Mean()(aftercast.load("a.zarr", lazy=True)), "a.zarr")
    assert (tmp_path / "a.zarr/.zgroup").exists()
    assert_allclose(xr.open_zarr("a.zarr").air_temperature, raw.data.mean(axis=2), rtol=1e-6)
    (tmp_path / "b.zarr").mkdir()
    assert command("convert raw.nc -o b.zarr").status == 1
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.zarr", "b.zarr", "raw.nc"]


def test_dry_days_in_a_store_with_the_default_fill_are_not_missing(tmp_path):
    group = zarr.open_group(tmp_path / "a", zarr_format=2)
    for name, units in {"time": "days since 2024-01-01", "tp": "mm"}.items():
        array = group.create_array(name, data=np.array([0.0, 2.0]), fill_value=0)
        array.attrs.update({"_ARRAY_DIMENSIONS": ["time"], "units": units})
    assert aftercast.load(tmp_path / "a").data.tolist() == [0, 2]
