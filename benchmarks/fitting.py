"""EMOS fits beside scipy.optimize on the same objective, written in NumPy."""

import time

import numpy as np
from scipy import optimize, special

from aftercast_plugins import EMOS
from aftercast_plugins.showcase.cubes import RAIN, forecast_cube, observation_cube, sites
from aftercast_plugins.showcase.settings import Experiment
from aftercast_plugins.showcase.study import repetition
from aftercast_plugins.showcase.weather import wind_archive
from timing import Row, best_times, cores, duration, faster, two_cores


def truncated_normal(p, members, y):
    mean, variance = members
    location, scale = p[0] + p[1] ** 2 * mean, np.sqrt(p[2] ** 2 + p[3] ** 2 * variance)
    z, kept = (y - location) / scale, special.ndtr(location / scale)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    pair = special.ndtr(np.sqrt(2) * location / scale) / np.sqrt(np.pi)
    return np.mean(
        scale / kept**2 * (z * kept * (2 * special.ndtr(z) + kept - 2) + 2 * density * kept - pair)
    )


def censored_gev(p, members, y):
    """Scheuerer's (2014) closed form."""
    mean, zeros, difference = members
    shape, scale = -0.278 + 0.778 * special.expit(p[5]), p[3] ** 2 + p[4] ** 2 * difference
    gamma = special.gamma(1 - shape)
    location = p[0] + p[1] ** 2 * mean + p[2] * zeros - scale * (gamma - 1) / shape
    at_y, at_0 = (
        np.maximum(1 + shape * (x - location) / scale, 1e-30) ** (-1 / shape) for x in (y, 0)
    )
    below, dry = np.exp(-at_y), np.exp(-at_0)
    tails = 2 * special.gammainc(1 - shape, at_y) - 2**shape * special.gammainc(1 - shape, 2 * at_0)
    return np.mean(
        (location - y) * (1 - 2 * below)
        + location * dry**2
        + scale / shape * (2 * below - 1 - dry**2 + gamma * tails)
    )


def per_fit(family, raw, truth, objective, statistics, start):
    """Ours is the whole rolling plugin, cube handling included, divided by the number of fits."""
    emos = EMOS(observations=truth, distribution=family, min_cases=40, penalty=0)
    days, leads, _, places = raw.shape
    values = raw.data[:40, 0].astype(float)
    observed = truth.data[
        np.searchsorted(truth.coord("time").points, raw.coord("time").points[:40, 0])
    ].astype(float)
    problems = [(statistics(values[..., site]), observed[:, site]) for site in range(10)]
    with cores(1):
        ours, theirs = best_times(
            lambda: emos(raw),
            lambda: [optimize.minimize(objective, start, each, "BFGS") for each in problems],
            repeats=3,
        )
    return ours / ((days - 40) * leads * places), theirs / len(problems)


def run():
    raw, truth = wind_archive(days=640, site_count=10, leads=12)
    times = per_fit(
        "truncated-normal",
        raw,
        truth,
        truncated_normal,
        lambda x: (x.mean(1), x.var(1)),
        [0, 1, 1, 1],
    )
    yield faster("Truncated-normal fit, 40 cases, one core", *times, "SciPy BFGS", 1000)

    runs, leads = (
        raw.coord(name).points for name in ("forecast_reference_time", "forecast_period")
    )
    rain = forecast_cube(np.maximum(raw.data[:, :1] - 5, 0), runs, leads[:1], sites(10), RAIN)
    gauges = observation_cube(
        np.maximum(truth.data - 5, 0), truth.coord("time").points, sites(10), RAIN
    )

    def statistics(x):
        return x.mean(1), (x == 0).mean(1), np.abs(x[:, None] - x[:, :, None]).mean((1, 2))

    times = per_fit("censored-gev", rain, gauges, censored_gev, statistics, [0, 1, 0, 1, 1, 0])
    yield faster("Censored-GEV fit, 40 cases, one core", *times, "SciPy BFGS", 100)
    raw, truth = wind_archive(days=300, site_count=24)
    yield two_cores(
        "Rolling EMOS", lambda: EMOS(observations=truth, distribution="truncated-normal")(raw)
    )

    experiment = Experiment("1", 0.25, 0.75, 1.0, 1.0, 0.5, "B", 5, 50, 1500)
    with cores(1):
        (spent,) = best_times(
            lambda: repetition(experiment, 500, 10, 0), repeats=2, clock=time.process_time
        )
    yield Row("One repetition of Setting 1, CPU", duration(spent), "limit 1 s", spent, "<= 1")
