"""`aftercast study`: the simulations of Lerch et al. (2020), through the real plugins."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

import click
import numpy as np
from iris.cube import Cube

from aftercast import AftercastWarning, get_plugin, save
from aftercast.cli.printing import deliver
from aftercast.cli.writing import Writing
from aftercast.compute.arrays import Array
from aftercast.compute.progress import with_progress
from aftercast.cubes.layout import Variable
from aftercast.cubes.results import REMARK, build_result
from aftercast.io.atomic import check_target
from aftercast.labels.attributes import COLUMNS
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points
from aftercast.options import Between, Count
from aftercast.times import DAY, HOUR
from aftercast_plugins.showcase.cubes import (
    RAIN,
    TEMPERATURE,
    forecast_cube,
    observation_cube,
    sites,
)
from aftercast_plugins.showcase.settings import Experiment
from aftercast_plugins.showcase.weather import START

Correlations = Sequence[Annotated[float, Between(0, 0.99)]]
METHODS = ("raw", "EMOS-Q sorted", "EMOS-Q shuffled", "ECC-Q", "ECC-S", "dECC", "SSh", "GCA")
FIGURES = ("energy_score", "variogram_score", "dm_energy_score", "dm_variogram_score")


def study(
    *,
    setting: Literal["1", "2", "3A", "3B"] = "1",
    rho0: Correlations = (0.25,),
    rho: Correlations = (0.75,),
    sigma: Sequence[Annotated[float, Between(1e-6)]] = (1,),
    epsilon: float = 1,
    scenario: Literal["A", "B", "C", "D"] = "B",
    amplitude: Annotated[float, Between(0, 1)] = 0.5,
    repeats: Count = 10,
    draws: Count = 10,
    dimensions: Annotated[int, Between(2, 200)] | None = None,
    members: Annotated[int, Between(2)] = 50,
    training: Annotated[int, Between(20)] = 500,
    test: Annotated[int, Between(10)] = 1000,
    seed: Annotated[int, Between(0, 2**64)] = 0,
    plot: Path = Path("aftercast-study.png"),
    output: Path | None = None,
    format: Literal["table", "json", "csv"] = "table",
) -> None:
    """Compare the dependence methods on simulated data, as Lerch et al. (2020) do.

    It prints the mean energy and variogram scores (order 1) and the mean Diebold-Mariano
    statistics against ECC-Q, and draws box plots of the statistics.

    Args:
        setting: 1 is normal, 2 censored GEV; 3A and 3B are normal and change over time.
        rho0: Correlations of neighbouring dimensions in the observations.
        rho: The same in the ensemble. Every combination is run.
        sigma: Variances of the ensemble, in Settings 1 and 3B.
        epsilon: The ensemble's bias, except in Setting 2.
        scenario: The margins of Setting 2.
        amplitude: The paper's a: how far the correlations of Setting 3B swing.
        repeats: Of each experiment.
        draws: How many times the random methods are drawn and averaged.
        dimensions: By default 5, or 4 in Setting 2.
        members: Of each ensemble.
        training: The iterations before the test.
        test: The iterations that are scored.
        seed: Of the simulation.
        plot: Where the box plots go.
        output: Also save every repetition's figures here.
        format: How to print the means.
    """
    for path in filter(None, (plot, output)):
        check_target(path)
    size = dimensions or (4 if setting == "2" else 5)
    experiments = [
        Experiment(
            setting,
            truth,
            forecast,
            variance,
            epsilon,
            amplitude,
            scenario,
            size,
            members,
            training + test,
        )
        for variance, truth, forecast in product(
            sigma if setting in ("1", "3B") else [1.0], rho0, rho
        )
    ]
    jobs = with_progress(list(product(experiments, range(repeats))), "Simulating")
    figures = np.array([repetition(each, training, draws, seed + at) for each, at in jobs])
    figures = figures.reshape(len(experiments), repeats, *figures.shape[1:]).swapaxes(1, 2)
    axes = {
        "parameters": [label_coord("parameters", list(map(str, experiments)))],
        "method": [label_coord("method", METHODS)],
        "repetition": [label_coord("repetition", np.arange(repeats, dtype=np.int32))],
        "score": [label_coord("score", FIGURES)],
    }
    metadata = {"long_name": f"setting_{setting.lower()}", "units": "1"}
    whole = build_result([Variable(figures, tuple(axes), metadata)], axes, Points(), {})
    del axes["repetition"]
    remark = (
        f"Means of {repeats} repetitions. A positive statistic (dm) is better than ECC-Q;"
        " beyond 2 it is significant."
    )
    variables = [
        Variable(figures.mean(axis=2), tuple(axes), metadata),
        Variable.named("count", np.array(repeats), ()),
    ]
    deliver(
        build_result(variables, axes, Points(), {COLUMNS: "score", REMARK: remark}),
        None,
        Writing(format=format),
    )
    if output:
        save(whole, output)
    from aftercast_plugins.plots.canvas import canvas, save_figure
    from aftercast_plugins.plots.results import draw_result

    with canvas() as figure:
        draw_result(figure, whole)
        save_figure(figure, plot)
    click.echo(f"The box plots are in {plot}.", err=True)


def repetition(experiment: Experiment, training: int, draws: int, seed: int) -> Array:
    """(method, figure), in the order of METHODS and FIGURES."""
    members, observed = experiment.simulate(np.random.default_rng(seed))
    runs, places = START + DAY * np.arange(experiment.iterations), sites(experiment.dimensions)
    quantity = RAIN if experiment.setting == "2" else TEMPERATURE.in_units("degC")
    archive = forecast_cube(members[:, None], runs, 12 * HOUR, places, quantity)
    observations = observation_cube(observed, runs + 12 * HOUR, places, quantity)

    def scores(make: Callable[[int], Cube], count: int) -> list[Cube]:
        totals: list[Cube] = []
        for draw in range(count):
            sample = make(seed * draws + draw)
            shared = {"observations": observations, "over": ["place"], "keep": ["run"]}
            own = [
                _run("energy-score", sample, **shared),
                _run("variogram-score", sample, order=1, **shared),
            ]
            for total, each in zip(totals, own, strict=False):
                total.data += each.data
            totals = totals or own
        return [each.copy(each.data / count) for each in totals]

    with warnings.catch_warnings():
        # The training iterations are calibrated too, for the copula to learn from; none is scored.
        warnings.simplefilter("ignore", AftercastWarning)
        makers = _methods(experiment, archive, observations, training)
        scored = {
            name: scores(makers[name], draws if name in ("ECC-S", "SSh", "GCA") else 1)
            for name in METHODS
        }
    return np.array(
        [
            [each.data.mean() for each in own]
            + [
                _run("diebold-mariano", base, reference=each, horizon=1).data
                for base, each in zip(scored["ECC-Q"], own, strict=True)
            ]
            for own in scored.values()
        ]
    )


def _run(name: str, cube: Cube, **options: Any) -> Cube:
    return get_plugin(name)(**options).process(cube)


def _methods(
    experiment: Experiment, archive: Cube, observations: Cube, training: int
) -> dict[str, Callable[[int], Cube]]:
    initial, raw = archive[:training], archive[training:]
    emos = {
        "observations": observations,
        "distribution": "censored-gev" if experiment.setting == "2" else "normal",
        "penalty": 0,  # as in the paper
    }
    if experiment.setting.startswith("3"):
        calibrated = _run("emos", archive, window="100d", **emos)
    else:
        calibrated = _run(
            "apply-emos", archive, coefficients=_run("estimate-emos", initial, **emos)
        )
    current = calibrated[training:]
    record = _run(
        "estimate-dependence", calibrated, observations=observations, method="gaussian-copula"
    )
    return {
        "raw": lambda _: raw,
        "EMOS-Q sorted": lambda _: _run("sample", current, order="sorted"),
        "EMOS-Q shuffled": lambda seed: _run("sample", current, seed=seed),
        "ECC-Q": lambda seed: _run("ecc", current, raw=raw, seed=seed),
        "ECC-S": lambda seed: _run(
            "ecc", current, raw=raw, sampling="stratified", shared_levels=True, seed=seed
        ),
        "dECC": lambda seed: _run(
            "dual-ecc", current, raw=raw, history=initial, observations=observations, seed=seed
        ),
        "SSh": lambda seed: _run("schaake-shuffle", current, observations=observations, seed=seed),
        "GCA": lambda seed: _run("gaussian-copula", current, dependence=record, seed=seed),
    }
