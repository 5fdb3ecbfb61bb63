"""The paper's whole wind study, and an archive larger than memory."""

import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np

import aftercast
from aftercast_plugins.showcase.cubes import forecast_cube, grid, observation_cube
from aftercast_plugins.showcase.weather import START, wind_archive
from timing import AFTERCAST, duration, limited, memory, processes, within

CAP_MB = 1000


def wind_study(folder, site_count):
    for name, cube in zip(
        ("raw", "seen"), wind_archive(days=912, site_count=site_count), strict=True
    ):
        aftercast.save(cube, Path(folder, f"{name}.nc"))
    line = (
        "compare raw.nc --observations seen.nc --distribution truncated-normal --test-from"
        " 2025-01-01"
    )
    return processes([*AFTERCAST, *line.split()], repeats=1, cwd=folder)[0]


def large_grid(folder):
    places = grid(np.linspace(48, 60, 1000), np.linspace(-10, 4, 1400))
    runs = START + 86400 * np.arange(60)
    draw = partial(
        da.random.default_rng(0).standard_normal, dtype=np.float32, chunks=(60, 1, 12, 14_000)
    )
    truth, noise = 6 + draw((60, 1, 1, places.size)), draw((60, 1, 12, places.size))
    aftercast.save(forecast_cube(abs(truth + noise), runs, 43200, places), Path(folder, "raw.nc"))
    aftercast.save(
        observation_cube(abs(truth[:, 0, 0]), runs + 43200, places), Path(folder, "seen.nc")
    )
    assert Path(folder, "raw.nc").stat().st_size >= 4e6 * CAP_MB
    line = "estimate-emos raw.nc --observations seen.nc --distribution truncated-normal -o out.nc"
    return processes([*AFTERCAST, *line.split()], repeats=1, cwd=folder)[0]


def run():
    with tempfile.TemporaryDirectory() as folder:
        (few, _), (spent, peak) = wind_study(folder, 15), wind_study(folder, 152)
        yield limited("`compare`, 152 sites × 36 leads × 912 runs", spent, 300)
        yield memory("The same, peak memory", peak, 3000)
        yield within("The same", spent, few, "15 sites", 12)
        spent, peak = large_grid(folder)
        yield memory(
            f"`estimate-emos` on a 4 GB grid ({duration(spent)}), peak memory", peak, CAP_MB
        )
