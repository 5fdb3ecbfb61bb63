"""Forests beside quantile-forest: 300 trees, 730 cases, 23 predictors, leaves of 10."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
from quantile_forest import RandomForestQuantileRegressor

import aftercast
from aftercast_plugins import ApplyQRF, TrainQRF
from aftercast_plugins.showcase.cubes import TEMPERATURE, forecast_cube, observation_cube, sites
from timing import Row, best_times, cores, faster, two_cores

GROWN, LOADED = 4, 200
CELSIUS = TEMPERATURE.in_units("degC")


def run():
    generator, runs = np.random.default_rng(0), 86400 * np.arange(731)
    values = generator.normal(size=(731, 1, 23, GROWN)).astype(np.float32)
    truth = values[:, 0, :5].sum(axis=1) + generator.normal(size=(731, GROWN))

    def cubes(places):
        columns = np.tile(values, places // GROWN)
        fields = [
            forecast_cube(columns[:, :, [at]], runs, 43200, sites(places), CELSIUS)
            for at in range(23)
        ]
        for at, field in enumerate(fields[1:]):
            field.rename(f"predictor_{at}")
        return fields

    first, *others = cubes(GROWN)
    observations = observation_cube(truth, runs + 43200, sites(GROWN), CELSIUS)
    train = TrainQRF(observations=observations, predictors=others, features=["mean"])
    settings = {
        "min_samples_leaf": 10,
        "max_samples_leaf": None,
        "max_features": train.feature_share,
        "n_jobs": -1,
    }

    def theirs():
        return [
            RandomForestQuantileRegressor(300, **settings).fit(
                values[:730, 0, :, at], truth[:730, at]
            )
            for at in range(GROWN)
        ]

    yield faster(
        f"Growing {GROWN} forests, all cores",
        *best_times(lambda: train(first[:730]), theirs, repeats=1),
        "quantile-forest",
        1,
    )
    yield two_cores("Growing forests", lambda: train(first[:730]))

    with tempfile.TemporaryDirectory() as name:
        # The same few forests many times over: reading and predicting cost the same.
        folder, model = Path(name), train(first[:730])[:, :, np.arange(LOADED) % GROWN]
        model.coord("station_id").points = sites(LOADED).site_labels
        aftercast.save(model, folder / "model.nc")
        pickles = [folder / f"{at}.pickle" for at in range(GROWN)]
        for path, forest in zip(pickles, theirs(), strict=True):
            path.write_bytes(pickle.dumps(forest.set_params(n_jobs=1)))
        ours, peer = (folder / "model.nc").stat().st_size / LOADED, pickles[0].stat().st_size
        yield Row(
            "Size of a forest",
            f"{ours / 1e6:.2f} MB",
            f"quantile-forest {peer / 1e6:.1f} MB",
            peer / ours,
            ">= 15",
        )

        today, *now = (each[730] for each in cubes(LOADED))
        levels = list(np.arange(1, 13) / 13)
        with cores(1):
            times = best_times(
                lambda: ApplyQRF(
                    model=aftercast.load(folder / "model.nc"), predictors=now, members=12
                )(today),
                lambda: [
                    pickle.loads(pickles[at % GROWN].read_bytes()).predict(
                        values[730, :, :, 0], levels
                    )
                    for at in range(LOADED)
                ],
                repeats=1,
            )
        yield faster(
            f"Loading and applying {LOADED} forests, one core", *times, "quantile-forest", 5
        )
