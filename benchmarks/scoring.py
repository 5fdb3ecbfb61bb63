"""Scores beside the peers' array functions. A plugin's time includes matching and checking."""

from functools import partial

import numpy as np
import properscoring
import scoringrules

from aftercast.predictive import Members
from aftercast_plugins import CRPS, EnergyScore, VariogramScore
from aftercast_plugins.showcase.cubes import TEMPERATURE, forecast_cube, observation_cube, sites
from timing import best_times, cores, faster


def case(runs, members, places):
    generator, hours = np.random.default_rng(0), 3600 * np.arange(1, 37)
    values = generator.normal(280, size=(runs, 36, members, places))
    truth = generator.normal(280, size=(runs, 36, places))
    starts = 2 * 86400 * np.arange(runs)
    forecast = forecast_cube(values, starts, hours, sites(places), TEMPERATURE)
    return (
        values,
        truth,
        forecast,
        observation_cube(
            truth.reshape(-1, places), (starts[:, None] + hours).ravel(), sites(places), TEMPERATURE
        ),
    )


def race(work, ours, peers, target):
    expected = next(iter(peers.values()))().mean()
    np.testing.assert_allclose(np.mean(ours()), expected, rtol=1e-9)
    with cores(1):
        own, *others = best_times(ours, *peers.values(), repeats=3)
    return faster(work, own, *min(zip(others, peers, strict=True)), target)


def crps(members, target):
    values, truth, forecast, observations = case(100, members, 300)
    last = np.ascontiguousarray(np.moveaxis(values, 2, -1))
    peers = {
        "properscoring": lambda: properscoring.crps_ensemble(truth, last),
        "scoringrules": lambda: scoringrules.crps_ensemble(
            truth, last, estimator="qd", backend="numba"
        ),
    }
    # Each side gets the layout that suits it: ours has the members first.
    first = np.ascontiguousarray(last.reshape(-1, members).T)
    plugin = CRPS(observations=observations)
    work = f"CRPS, {members} members, 1.1 million cases"
    yield race(f"{work}: arrays", lambda: Members(first).crps(truth.ravel()), peers, target)
    yield race(f"{work}: the plugin", lambda: plugin(forecast).data, peers, target)


def run():
    yield from crps(12, 5)
    yield from crps(50, 2)
    values, truth, forecast, observations = case(100, 12, 150)
    vectors = [
        np.ascontiguousarray(each)
        for each in (truth.transpose(0, 2, 1), values.transpose(0, 3, 2, 1))
    ]
    for name, plugin, peer, target in (
        ("Variogram", VariogramScore, partial(scoringrules.vs_ensemble, p=0.5), 10),
        ("Energy", EnergyScore, scoringrules.es_ensemble, 2),
    ):
        score = plugin(observations=observations)
        peers = {"scoringrules": partial(peer, *vectors, backend="numba")}
        work = f"{name} score, 12 members × 36 leads: the plugin"
        yield race(work, lambda score=score: score(forecast).data, peers, target)
