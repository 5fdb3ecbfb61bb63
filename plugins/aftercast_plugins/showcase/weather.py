"""Made-up weather with the faults of a real ensemble: bias, too little spread, lasting errors."""

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.times import DAY, HOUR, timestamp
from aftercast_plugins.showcase.cubes import (
    RAIN,
    TEMPERATURE,
    forecast_cube,
    grid,
    observation_cube,
    sites,
    static_cube,
)

START = timestamp("2024-01-01")


def red_noise(generator: np.random.Generator, shape: tuple[int, ...], memory: float) -> Array:
    """Unit variance, with this correlation from one step of the first axis to the next."""
    noise = generator.standard_normal(shape, np.float32)
    for step in range(1, shape[0]):
        noise[step] = memory * noise[step - 1] + (1 - memory**2) ** 0.5 * noise[step]
    return noise


def wind_archive(
    days: int = 240, site_count: int = 8, leads: int = 36, members: int = 12, seed: int = 0
) -> tuple[Cube, Cube]:
    """Daily runs from 2024-01-01 with hourly leads, and hourly observations."""
    generator, hours = np.random.default_rng(seed), 24 * days + leads
    climate, gain, offset = (
        generator.uniform(low, high, site_count).astype(np.float32)
        for low, high in ((4.0, 8.0), (0.8, 1.25), (-0.3, 1.2))
    )
    daily = np.sin(2 * np.pi * (np.arange(hours, dtype=np.float32)[:, None] - 8) / 24)
    weather = climate * np.exp(0.35 * red_noise(generator, (hours, site_count), 0.97))
    # What no run sees: local effects that last some hours, and the afternoon breeze.
    truth = np.abs(weather + 0.5 * daily + 0.8 * red_noise(generator, (hours, site_count), 0.9))
    truth = np.abs(truth + 0.3 * generator.standard_normal(truth.shape, np.float32))

    steps = np.arange(1, leads + 1)
    valid = 24 * np.arange(days) + steps[:, None]
    doubt = np.exp(0.35 * generator.standard_normal((days, site_count), np.float32))
    doubt = doubt * (0.6 + steps[:, None, None] / 50).astype(np.float32)
    centre = offset + gain * (
        weather[valid] + doubt * red_noise(generator, (leads, days, site_count), 0.93)
    )
    values = red_noise(generator, (leads, days, members, site_count), 0.88)
    values *= 0.6 * doubt[:, :, None]
    values += centre[:, :, None]
    places = sites(site_count)
    forecast = forecast_cube(
        np.abs(values, out=values).swapaxes(0, 1),
        START + DAY * np.arange(days),
        HOUR * steps,
        places,
    )
    return forecast, observation_cube(truth.round(1), START + HOUR * np.arange(hours), places)


def rain_archive(
    days: int = 40, side: int = 21, leads: int = 24, members: int = 8, seed: int = 0
) -> tuple[Cube, Cube]:
    """Hourly showers on a 2.5 km grid, too widespread and too weak, and radar twice as fine."""
    from scipy.ndimage import gaussian_filter

    generator = np.random.default_rng(seed)

    def blobs(shape: tuple[int, ...], width: float) -> Array:
        noise = gaussian_filter(
            generator.standard_normal(shape, np.float32),
            (2, width, width),
            axes=(1, -2, -1),
            mode="wrap",
        )
        return np.asarray(noise / noise.std())

    fine = (days, leads, 2 * side, 2 * side)
    signal = 0.8 * blobs(fine, 9) + 0.6 * generator.standard_normal((days, 1, 1, 1), np.float32)
    radar = 2 * np.maximum(signal + 0.5 * blobs(fine, 3) - 0.7, 0) ** 1.6
    values = (
        np.maximum(
            signal[:, :, None, ::2, ::2] + 0.3 * blobs((days, leads, members, side, side), 2) - 0.4,
            0,
        )
        ** 1.3
    )
    runs, steps = START + DAY * np.arange(days), HOUR * np.arange(1, leads + 1)
    coarse, dense = 0.025 * np.arange(side), 0.0125 * (np.arange(2 * side) - 0.5)
    return (
        forecast_cube(
            values.reshape(days, leads, members, -1),
            runs,
            steps,
            grid(45 + coarse, 2 + coarse),
            RAIN,
            HOUR,
        ),
        observation_cube(
            radar.reshape(days * leads, -1),
            (runs[:, None] + steps).ravel(),
            grid(45 + dense, 2 + dense),
            RAIN,
            HOUR,
        ),
    )


def mountains(seed: int = 0) -> tuple[Cube, Cube]:
    """An orography, and one forecast of the temperature at 150 stations in it."""
    from scipy.ndimage import gaussian_filter

    generator, side, count = np.random.default_rng(seed), 120, 150
    hills, weather = (
        gaussian_filter(generator.standard_normal((side, side)), width) for width in (4, 15)
    )
    ground = np.maximum(900 + 400 * hills / hills.std(), 20)
    north, east = 45 + np.arange(side) / 100, 6 + np.arange(side) / 70
    row, column = np.divmod(generator.choice(side * side, count, replace=False), side)
    values = (291 - 0.0065 * ground + weather / weather.std())[row, column]
    stations = sites(count, north[row], east[column], ground[row, column])
    members = values + generator.normal(0, 0.2, (1, 1, 3, count))
    return (
        static_cube(ground.ravel(), grid(north, east)),
        forecast_cube(members, START, 12 * HOUR, stations, TEMPERATURE),
    )
