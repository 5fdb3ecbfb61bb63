"""2,000 stations on to 2,000 by 2,000 points with 13 levels."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter, zoom

import aftercast
from aftercast_plugins import MBA, RegressionKriging, Terrain
from aftercast_plugins.showcase.cubes import TEMPERATURE, forecast_cube, grid, sites, static_cube
from timing import AFTERCAST, Row, best_times, cores, faster, memory, processes, two_cores, within

SIDE, STATIONS, FIELDS, SAMPLE = 2000, 2000, 32, 20_000


def run():
    generator = np.random.default_rng(0)
    lines = np.linspace(38, 55, SIDE), np.linspace(-10, 14, SIDE)
    hills = zoom(gaussian_filter(generator.normal(size=(250, 250)), 3), 8, order=1)
    ground = static_cube(np.maximum(500 + 6000 * hills, 0).astype(np.float32), grid(*lines))
    rows, columns = generator.integers(0, SIDE, (2, STATIONS))
    altitude = ground.data[rows, columns]
    positions = np.stack([lines[0][rows], lines[1][columns]], axis=1)
    values = (288 - 0.006 * altitude + generator.normal(size=(1, 1, 2 * FIELDS, STATIONS))).astype(
        np.float32
    )
    many = forecast_cube(values, 0, 0, sites(STATIONS, *positions.T, altitude), TEMPERATURE)
    coarse = grid(np.linspace(37, 56, 200), np.linspace(-11, 15, 200))
    background = forecast_cube(
        generator.normal(285, 1, (1, 1, 2 * FIELDS, 200**2)).astype(np.float32),
        0,
        0,
        coarse,
        TEMPERATURE,
    )
    terrain = Terrain()(ground)
    plugins = MBA(target=ground), RegressionKriging(terrain=terrain, background=background)

    def all_fields(plugin, count=FIELDS):
        """Set-up included; the fields are made and dropped, as when they are written."""
        return lambda: plugin(many[:, :, :count]).lazy_data()[..., ::500, ::500].compute()

    with cores(1):
        splines, kriging = (
            each / FIELDS for each in best_times(*map(all_fields, plugins), repeats=1)
        )
        peer = RBFInterpolator(
            positions, values[0, 0, 0], kernel="thin_plate_spline", smoothing=1e-6
        )
        (sample,) = best_times(lambda: peer(generator.uniform(38, 55, (SAMPLE, 2))), repeats=1)
    yield faster(
        "MBA, per field, one core", splines, sample * SIDE**2 / SAMPLE, "RBFInterpolator", 300
    )
    yield within("Regression-kriging, per field, one core", kriging, splines, "MBA", 3)
    yield two_cores("Gridding", all_fields(plugins[0]))

    with tempfile.TemporaryDirectory() as folder:
        for name, cube in {
            "one": many[:, :, :1],
            "some": many[:, :, :16],
            "many": many,
            "ground": ground,
            "terrain": terrain,
            "raw": background,
        }.items():
            aftercast.save(cube, Path(folder, f"{name}.nc"))
        lines = ["mba one.nc --target ground.nc"]
        lines += [
            f"regression-kriging {name}.nc --terrain terrain.nc --background raw.nc"
            for name in ("some", "many")
        ]
        one, some, more = (
            peak
            for _, peak in processes(
                *([*AFTERCAST, *line.split(), "--workers=1", "-o", "out.nc"] for line in lines),
                repeats=1,
                cwd=folder,
            )
        )
    yield memory("The `mba` command, peak memory", one, 400)
    yield Row(
        "Regression-kriging of 64 fields, peak memory",
        f"{more:.0f} MB",
        f"16 fields {some:.0f} MB",
        more / some,
        "<= 1.1",
    )
