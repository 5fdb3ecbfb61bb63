"""Whole score plugins, cube handling included, beside the peers' array functions."""

import numpy as np
import properscoring
import scoringrules
from timing import best_times, cores, faster

from aftercast_plugins import CRPS, EnergyScore, VariogramScore
from aftercast_plugins.showcase.cubes import TEMPERATURE, forecast_cube, observation_cube, sites


def case(runs, members, places):
    generator, hours = np.random.default_rng(0), 3600 * np.arange(1, 37)
    values, truth = generator.normal(size=(runs, 36, members, places)), generator.normal(size=(runs, 36, places))
    starts = 2 * 86400 * np.arange(runs)
    forecast = forecast_cube(values, starts, hours, sites(places), TEMPERATURE)
    return values, truth, forecast, observation_cube(truth.reshape(-1, places), (starts[:, None] + hours).ravel(), sites(places), TEMPERATURE)


def race(work, plugin, forecast, peers, target):
    expected = next(iter(peers.values()))().mean()
    np.testing.assert_allclose(plugin(forecast).data, expected, rtol=1e-9)
    with cores(1):
        ours, *others = best_times(lambda: plugin(forecast), *peers.values(), repeats=3)
    return faster(work, ours, *min(zip(others, peers, strict=True)), target)


def crps(members, target):
    values, truth, forecast, observations = case(100, members, 300)
    last = np.ascontiguousarray(np.moveaxis(values, 2, -1))
    peers = {
        "properscoring": lambda: properscoring.crps_ensemble(truth, last),
        "scoringrules": lambda: scoringrules.crps_ensemble(truth, last, estimator="qd", backend="numba"),
    }
    return race(f"CRPS, {members} members, 1.1 million cases", CRPS(observations=observations), forecast, peers, target)


def run():
    yield crps(12, 5)
    yield crps(50, 2)
    values, truth, forecast, observations = case(100, 12, 150)
    vectors = np.ascontiguousarray(truth.transpose(0, 2, 1)), np.ascontiguousarray(values.transpose(0, 3, 2, 1))
    peers = {"scoringrules": lambda: scoringrules.vs_ensemble(*vectors, p=0.5, backend="numba")}
    yield race("Variogram score, 12 members × 36 leads", VariogramScore(observations=observations), forecast, peers, 10)
    peers = {"scoringrules": lambda: scoringrules.es_ensemble(*vectors, backend="numba")}
    yield race("Energy score, 12 members × 36 leads", EnergyScore(observations=observations), forecast, peers, 2)
