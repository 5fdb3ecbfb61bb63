"""Reading, beside bare loops over the libraries that do it."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import eccodes
import netCDF4
import numpy as np

import aftercast
from aftercast_plugins.showcase.weather import wind_archive
from timing import AFTERCAST, best_times, duration, memory, processes, within

BARE_LOOP = """
import glob, eccodes, numpy as np
index, found = np.random.default_rng(0).integers(361 * 720, size=(4, 200)), []
for path in sorted(glob.glob("runs/*")):
    with open(path, "rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            labels = [eccodes.codes_get(handle, key) for key in ("dataDate", "step", "number")]
            found.append((labels, eccodes.codes_get_values(handle)[index].mean(axis=0)))
            eccodes.codes_release(handle)
"""
HALF_DEGREE = {
    "productDefinitionTemplateNumber": 1,
    "paramId": 167,
    "numberOfForecastsInEnsemble": 31,
    "Ni": 720,
    "Nj": 361,
    "latitudeOfFirstGridPointInDegrees": 90,
    "latitudeOfLastGridPointInDegrees": -90,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 359.5,
    "iDirectionIncrementInDegrees": 0.5,
    "jDirectionIncrementInDegrees": 0.5,
    "bitsPerValue": 12,
}


def write_runs(folder, days):
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    eccodes.codes_set_key_vals(handle, HALF_DEGREE)
    eccodes.codes_set_values(handle, np.random.default_rng(0).normal(280, 9, 361 * 720))
    for day in days:
        date = str(np.datetime64("2024-01-01") + day).replace("-", "")
        with open(Path(folder, "runs", f"{date}.grib2"), "wb") as file:
            for lead, number in np.ndindex(8, 31):
                keys = {"dataDate": int(date), "step": 6 * lead, "number": number}
                eccodes.codes_set_key_vals(handle, keys)
                eccodes.codes_write(handle, file)
    eccodes.codes_release(handle)


def grib(folder):
    os.mkdir(Path(folder, "runs"))
    write_runs(folder, range(10))
    positions = np.random.default_rng(0).uniform([-80, -180], [80, 180], (200, 2))
    rows = [f"S{at},{north},{east}" for at, (north, east) in enumerate(positions)]
    Path(folder, "sites.csv").write_text("\n".join(["site,latitude,longitude", *rows]))
    extract = [*AFTERCAST, "extract-sites", "runs", "--sites", "sites.csv", "-o", "out.nc"]
    (ours, peak), (looked, looking_peak), (peer, _) = processes(
        extract, [*AFTERCAST, "inspect", "runs"], [sys.executable, "-c", BARE_LOOP], cwd=folder
    )
    work = "`extract-sites`, 200 sites from 10 runs × 8 leads × 31 members of 0.5° GRIB"
    yield within(work, ours, peer, "a bare ecCodes loop", 2)
    yield memory("The same, peak memory", peak, 600)
    yield within("`inspect` of the same", looked, peer, "the loop", 2)
    yield memory("The same, peak memory", looking_peak, 600)
    write_runs(folder, range(10, 100))
    ((spent, peak),) = processes(extract, repeats=1, cwd=folder)
    yield memory(f"`extract-sites` from 100 runs ({duration(spent)}), peak memory", peak, 600)
    shutil.rmtree(Path(folder, "runs"))


def read_all(paths):
    for path in paths:
        with netCDF4.Dataset(path) as file:
            for variable in file.variables.values():
                variable[...]


def many_files(folder):
    raw, _ = wind_archive(days=2, site_count=50, leads=1)
    paths = [str(Path(folder, f"spot{day:05d}.nc")) for day in range(20_000)]
    aftercast.save(raw[0, 0], paths[0])
    for day, path in enumerate(paths[1:], 1):
        with netCDF4.Dataset(shutil.copy(paths[0], path), "a") as file:
            for name in ("time", "forecast_reference_time"):
                file[name][...] += 86400 * day
    few, peer = best_times(
        lambda: aftercast.load(paths[:2000]), lambda: read_all(paths[:2000]), repeats=1
    )
    (all_of_them,) = best_times(lambda: aftercast.load(paths), repeats=0)
    yield within("Loading 2,000 spot files, each", few / 2000, peer / 2000, "netCDF4", 2.5)
    yield within("Loading 20,000", all_of_them, few, "2,000 files", 12)


def run():
    with tempfile.TemporaryDirectory() as folder:
        yield from grib(folder)
        yield from many_files(folder)
