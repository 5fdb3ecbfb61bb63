"""Whole processes, beside ones that only load and save with Iris."""

import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import aftercast
from aftercast_plugins import ApplyEMOS, EstimateEMOS, EstimateRAFT
from aftercast_plugins.showcase.cubes import forecast_cube, grid
from aftercast_plugins.showcase.weather import START, wind_archive
from timing import AFTERCAST, memory, processes, within

RECIPE = """
[[step]]
plugin = "apply-emos"
input = "raw.nc"
coefficients = "emos.nc"
[[step]]
plugin = "ecc"
raw = "raw.nc"
output = "out.nc"
"""
COPY = "import iris, sys; cubes = iris.load(sys.argv[1:]); [cube.data for cube in cubes]; "
COPY += "iris.save(iris.load(sys.argv[1]) if len(cubes) > 1 else cubes, 'copy.nc')"


def store(folder, **cubes):
    for name, cube in cubes.items():
        aftercast.save(cube, Path(folder, f"{name}.nc"))


def gridded_chain(folder):
    raw, truth = wind_archive(days=60, leads=1)
    emos = EstimateEMOS(observations=truth, distribution="truncated-normal", pool=True)(raw)
    generator = np.random.default_rng(0)
    places = grid(np.linspace(48, 61, 970), np.linspace(-12, 4, 1042))
    values = np.abs(
        generator.gamma(4, 1.5, places.size) + generator.normal(size=(1, 1, 12, places.size))
    )
    store(
        folder,
        emos=emos,
        raw=forecast_cube(values.astype(np.float32), START + 99 * 86400, 3600, places)[0, 0],
    )
    Path(folder, "recipe.toml").write_text(RECIPE)
    (ours, peak), (peer, _) = processes(
        [*AFTERCAST, "run", "recipe.toml"], [sys.executable, "-c", COPY, "raw.nc"], cwd=folder
    )
    yield within("`apply-emos` then `ecc`, 12 × 970 × 1042", ours, peer, "Iris load and save", 2.5)
    yield memory("The same, peak memory", peak, 700)


def hourly_update(folder):
    raw, truth = wind_archive(days=32, site_count=2000, members=3)
    calibrated = ApplyEMOS(
        coefficients=EstimateEMOS(observations=truth, distribution="truncated-normal")(raw[:29])
    )(raw)
    store(
        folder,
        today=calibrated[31],
        yesterday=calibrated[30],
        raft=EstimateRAFT(observations=truth)(calibrated[:29]),
        seen=truth[24 * 30 : 24 * 31 + 6],
    )
    line = (
        "raft today.nc --previous yesterday.nc --coefficients raft.nc --observations seen.nc --now"
        " 2024-02-01T06:00 -o out.nc"
    )
    files = ["today.nc", "yesterday.nc", "raft.nc", "seen.nc"]
    (ours, _), (peer, _) = processes(
        [*AFTERCAST, *line.split()], [sys.executable, "-c", COPY, *files], cwd=folder
    )
    return within("One `raft` update, 2,000 sites", ours, peer, "Iris load and save", 1.5)


def first_runs(folder):
    """With nothing compiled yet."""
    compare = "compare forecast.nc --observations observations.nc --report report.html"
    lines = {
        "`demo`": "demo --directory .",
        "`compare --report`": compare,
        "`compare --report`, EMOS alone": f"{compare} --distribution truncated-normal",
    }
    for at, (name, line) in enumerate(lines.items()):
        with mock.patch.dict(os.environ, AFTERCAST_CACHE_DIR=f"{folder}/cache-{at}"):
            (first, _), (second, _) = processes(
                *[[*AFTERCAST, *line.split()]] * 2, repeats=1, cwd=folder
            )
        yield within(f"The first {name}", first, second, "the second", 2.5)


def run():
    lines = [*AFTERCAST, "--help"], [*AFTERCAST, "list"], [sys.executable, "-c", "import iris"]
    (helping, _), (list_some, _), (peer, _) = processes(*lines, repeats=5)
    yield within("`aftercast --help`", helping, peer, "import iris", 0.5)
    yield within("`aftercast list`", list_some, peer, "import iris", 0.5)
    with tempfile.TemporaryDirectory() as folder:
        yield from gridded_chain(folder)
        yield hourly_update(folder)
    with tempfile.TemporaryDirectory() as folder:
        yield from first_runs(folder)
