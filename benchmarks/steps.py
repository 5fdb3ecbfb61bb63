"""The steps of a gridded suite on a million points, beside Iris loading and saving their files."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter

import aftercast
from aftercast_plugins import Percentiles, Probabilities
from aftercast_plugins.showcase.cubes import (
    TEMPERATURE,
    forecast_cube,
    grid,
    observation_cube,
    sites,
    static_cube,
)
from aftercast_plugins.showcase.weather import START
from timing import AFTERCAST, processes, within

# Reads every file that the step reads, and writes one like the step's result.
COPY = "import iris, sys; [each.data for each in iris.load(sys.argv[1:])]; "
COPY += "iris.save(iris.load('out.nc'), 'copy.nc')"
THRESHOLDS = "--thresholds 276,277,278,279,280,281,282,283,284,285"
TRAIN = "--observations truth.nc --min-cases 1 --method"
# A name, and the line. Those that train keep their models for the next.
STEPS = {
    "`neighbourhood`, 10 thresholds, a square of 20 km": "neighbourhood p0.nc --radius 20",
    "A circle": "neighbourhood p0.nc --radius 20 --shape circle",
    "A circle of 80 km": "neighbourhood p0.nc --radius 80 --shape circle",
    "A square of 80 km, with a mask": "neighbourhood p0.nc --radius 80 --mask land.nc",
    "`probabilities --vicinity`, 12 members": f"probabilities m0.nc {THRESHOLDS} --vicinity 10",
    "`probabilities --fuzzy`": f"probabilities m0.nc {THRESHOLDS} --fuzzy 0.5",
    "`fractions-skill-score`": "fractions-skill-score p0.nc --observations truth.nc --radius 20",
    "`match-distribution`": "match-distribution one.nc --reference truth.nc",
    "`lag`, 12 + 12 members": "lag m0.nc m1.nc",
    "`blend` of probabilities, with beta": "blend p0.nc p1.nc --weights 2,1 --beta 1.2,1.5",
    "`blend` of percentiles": "blend q0.nc q1.nc --weights 2,1",
    "`extract-sites`, 2,000 by land and height": "extract-sites m0.nc --sites sites.nc --method"
    " nearest-land-height --mask land.nc --orography ground.nc",
    "`train --method bias`, one day": f"train m0.nc {TRAIN} bias",
    "`apply` it, with a mask": "apply m0.nc --model model.nc --mask land.nc",
    "`train --method quantile-mapping --pool`": f"train m0.nc --pool {TRAIN} quantile-mapping",
    "`apply` the mapping": "apply m0.nc --model model.nc",
    "`train --method reliability --pool`": f"train p0.nc --pool {TRAIN} reliability",
    "`apply` the tables": "apply p0.nc --model model.nc",
}


def write_inputs(folder):
    points = grid(np.arange(970) * 0.0179 + 46, np.arange(1042) * 0.031 - 18)
    noise = np.random.default_rng(0).standard_normal((27, 970, 1042), np.float32)
    fields = 15 * uniform_filter(noise, (1, 9, 9)).reshape(27, -1)
    weather, cubes = 280 + 2 * fields[0], {}
    for at in (0, 1):
        values = (weather + fields[1 + 12 * at : 13 + 12 * at])[None, None]
        members = forecast_cube(values, START - 3600 * at, 3600 * (6 + at), points, TEMPERATURE)
        cubes[f"m{at}"], cubes[f"p{at}"] = (
            members,
            Probabilities(thresholds=range(276, 286))(members),
        )
        cubes[f"q{at}"] = Percentiles(levels=[5, 25, 40, 60, 75, 95])(members)
    cubes["one"], cubes["sites"] = cubes["m0"][:, :, 0], static_cube(np.zeros(2000), sites(2000))
    truth = (weather + fields[25])[None]
    cubes["truth"] = observation_cube(truth, START + 6 * 3600, points, TEMPERATURE)
    cubes["land"] = static_cube(np.float32(fields[26] > 0), points, "land_binary_mask", "1")
    cubes["ground"] = static_cube(100 * np.abs(fields[26]), points)
    for name, cube in cubes.items():
        aftercast.save(cube, Path(folder, f"{name}.nc"))


def run():
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(folder)
        for name, line in STEPS.items():
            files = [each for each in line.split() if each.endswith(".nc")]
            (ours, _), (copied, _) = processes(
                [*AFTERCAST, *line.split(), "-o", "out.nc"],
                [sys.executable, "-c", COPY, *files],
                repeats=2,
                cwd=folder,
            )
            if line.startswith("train"):
                Path(folder, "out.nc").replace(Path(folder, "model.nc"))
            yield within(name, ours, copied, "Iris load and save", 2)
