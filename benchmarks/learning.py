"""`train` and `apply` with no method named, and the network beside the same one in PyTorch.

The real sets are timed if AFTERCAST_DATA names their folder.
"""

import importlib.util
import os
import sys
import tempfile
import time
from pathlib import Path

import iris
import numpy as np
from cf_units import Unit

import aftercast
import skill
from aftercast.learning import Candidate, Quantity, Role, Rows
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import cross_validate
from aftercast_plugins.regression import network
from aftercast_plugins.showcase.cubes import (
    TEMPERATURE,
    forecast_cube,
    grid,
    observation_cube,
    sites,
)
from aftercast_plugins.showcase.weather import START
from timing import AFTERCAST, best_times, limited, memory, processes, within

TRAIN = "train raw.nc --observations seen.nc --predictors others.nc -o model.nc"
COPY = "import iris, sys; iris.save(iris.load(sys.argv[1:]), 'copy.nc')"


# Each of the four folds has a trial and two networks.
NETWORKS = 12


def study_archive(folder, site_count, days=3650, field_count=38):
    """With the ensemble's mean and spread there are 40 predictors."""
    generator, points = np.random.default_rng(0), sites(site_count)
    runs = START + 86400 * np.arange(days)
    fields = generator.standard_normal((field_count, days, 1, 1, site_count), np.float32)
    centre = 283 + 5 * generator.standard_normal(fields.shape[1:], np.float32)
    error = fields[:5].sum(axis=0) / 3 + np.abs(fields[5]) + generator.normal(size=site_count)
    truth = centre + error + generator.normal(size=centre.shape) * np.exp(fields[6] / 3)
    members = centre + generator.standard_normal((days, 1, 10, site_count), np.float32)
    others = [
        forecast_cube(each, runs, 43200, points, Quantity(f"field_{at}", Unit("1")))
        for at, each in enumerate(fields)
    ]
    aftercast.save(forecast_cube(members, runs, 43200, points, TEMPERATURE), folder / "raw.nc")
    iris.save(others, folder / "others.nc")
    seen = observation_cube(truth[:, 0, 0], runs + 43200, points, TEMPERATURE)
    aftercast.save(seen, folder / "seen.nc")


def study(folder):
    line = [
        "train",
        "raw.nc",
        "--observations",
        "seen.nc",
        "--predictors",
        "others.nc",
        "-o",
        "model.nc",
    ]
    figures = []
    for site_count in (50, 500):
        study_archive(folder, site_count)
        figures += processes([*AFTERCAST, *line], repeats=1, cwd=folder)
    (few, _), (spent, peak) = figures
    yield limited("`train`, 500 sites × 3,650 days × 40 predictors", spent, 300)
    yield memory("The same, peak memory", peak, 3000)
    yield within("The same", spent, few, "50 sites", 12)


def million_points(folder):
    study_archive(folder, 100, days=400, field_count=7)
    line = f"{TRAIN} --method network"
    processes([*AFTERCAST, *line.split()], repeats=1, cwd=folder)
    points, run = grid(np.linspace(50, 58, 970), np.linspace(-8, 1, 1042)), START + 400 * 86400
    fields = np.random.default_rng(1).standard_normal((17, 1, 1, points.size), np.float32)
    members = 283 + fields[7:].transpose(1, 2, 0, 3)
    others = [
        forecast_cube(each[None], run, 43200, points, Quantity(f"field_{at}", Unit("1")))
        for at, each in enumerate(fields[:7])
    ]
    aftercast.save(forecast_cube(members, run, 43200, points, TEMPERATURE), folder / "today.nc")
    iris.save(others, folder / "now.nc")
    line = "apply today.nc --predictors now.nc --model model.nc -o out.nc"
    (ours, peak), (copied, _) = processes(
        [*AFTERCAST, *line.split()], [sys.executable, "-c", COPY, "today.nc", "now.nc"], cwd=folder
    )
    yield within("`apply` a network to 970 × 1042 points", ours, copied, "Iris load and save", 3)
    yield memory("The same, peak memory", peak, 1000)


def in_pytorch(x, y, steps):
    """The same networks and steps, as one batch of matrices: PyTorch's quickest way."""
    import torch

    x, y = torch.from_numpy(x), torch.from_numpy(y).float()
    count, hidden = NETWORKS, network.HIDDEN
    first = (torch.randn(count, x.shape[1], hidden + 2) / 7).requires_grad_()
    bias = torch.zeros(count, 1, hidden + 2, requires_grad=True)
    second = torch.zeros(count, hidden, 2, requires_grad=True)
    weights = [first, bias, second]
    averages = [each.detach().clone() for each in weights]
    optimiser = torch.optim.AdamW(weights, 0.003, (0.9, 0.99), weight_decay=0.3, fused=True)
    for _ in range(steps):
        batch = torch.randint(len(x), (count, 128))
        inner = torch.baddbmm(bias, x[batch], first)
        out = inner[..., hidden:] + inner[..., :hidden].relu() @ second
        scale = out[..., 1].exp()
        z = (y[batch] - out[..., 0]) / scale
        crps = scale * (z * torch.erf(z / 2**0.5) + 0.7979 * torch.exp(-z * z / 2) - 0.5642)
        optimiser.zero_grad()
        crps.mean(dim=1).sum().backward()
        optimiser.step()
        with torch.no_grad():
            for average, each in zip(averages, weights, strict=True):
                average.lerp_(each, 0.01)


def beside_pytorch():
    generator = np.random.default_rng(0)
    x = generator.standard_normal((85_000, 40), np.float32)
    y = x[:, :5].sum(axis=1) + np.abs(x[:, 5]) + generator.normal(size=len(x))
    names, nowhere = ["mean", *map(str, range(39))], np.full(len(x), -1)
    normal, folds = Target("normal", -np.inf, np.inf), np.arange(len(x)) % 4
    rows = Rows(x, names, normal, nowhere, nowhere, y, folds, [Role.MEAN] + [Role.FIELD] * 39)
    candidate, rounds, descend = Candidate.of(network.Networks(decay=0.3)), [], network.descend
    network.descend = lambda *given: rounds.append(len(given[6]) // 128) or descend(*given)
    cross_validate(candidate, rows, y)
    network.descend, steps = descend, sum(rounds) // NETWORKS
    times = best_times(
        lambda: cross_validate(candidate, rows, y), lambda: in_pytorch(x, y, steps), repeats=1
    )
    return within(f"Twelve networks, {steps:,} steps each", *times, "PyTorch", 1)


def real_sets(folder):
    for name, (start, _) in skill.SETS.items():
        forecast, observations, predictors = skill.inputs(folder, name)
        began = time.perf_counter()
        aftercast.Train(observations=observations, predictors=predictors, until=start)(forecast)
        yield limited(f"`train` on {name}", time.perf_counter() - began, 30)


def run():
    with tempfile.TemporaryDirectory() as folder:
        yield from million_points(Path(folder))
        yield from study(Path(folder))
    if importlib.util.find_spec("torch"):
        yield beside_pytorch()
    if folder := os.environ.get("AFTERCAST_DATA"):
        yield from real_sets(folder)
