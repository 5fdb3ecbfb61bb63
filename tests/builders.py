"""Small cubes made with Iris alone, so that tests do not lean on the code that they check."""

import numpy as np
from cf_units import Unit
from iris.coord_systems import GeogCS
from iris.coords import AncillaryVariable, AuxCoord, CellMethod, DimCoord
from iris.cube import Cube

HOUR, DAY = 3600, 86400
START = 1704067200  # 2024-01-01
EPOCH = Unit("seconds since 1970-01-01 00:00:00", calendar="standard")
WIND = {"name": "wind_speed", "units": "m s-1"}
RAIN = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}


def _cube(data, name="air_temperature", units="K", period=0):
    data = np.ma.masked_invalid(data) if np.isnan(data).any() else np.array(data)
    cube = Cube(data, units=units)
    cube.rename(name)
    if period:
        cube.add_cell_method(CellMethod("sum", "time"))
    return cube


def _ending(values, period):
    return np.stack([values - period * HOUR, values], axis=-1) if period else None


def add_places(cube, ids=None, lat=None, lon=None, altitude=None, grid=None):
    last = cube.ndim - 1
    if grid is not None:
        for dim, name, line in zip((last - 1, last), ("latitude", "longitude"), grid, strict=True):
            earth = GeogCS(6371229.0)
            cube.add_dim_coord(DimCoord(line, name, units="degrees", coord_system=earth), dim)
        return cube
    index = np.arange(cube.shape[-1])
    ids = [f"{3000 + at:05d}" for at in index] if ids is None else ids
    cube.add_aux_coord(AuxCoord(ids, long_name="station_id"), last)
    lat, lon = 50 + index / 10 if lat is None else lat, index / 7 if lon is None else lon
    cube.add_aux_coord(AuxCoord(lat, "latitude", units="degrees"), last)
    cube.add_aux_coord(AuxCoord(lon, "longitude", units="degrees"), last)
    if altitude is not None:
        cube.add_aux_coord(AuxCoord(altitude, "altitude", units="m"), last)
    return cube


def _timed(data, runs, leads, period, places, quantity):
    cube = _cube(data, period=period, **quantity)
    runs = np.arange(data.shape[0]) if runs is None else np.asarray(runs)
    leads = np.arange(1, data.shape[1] + 1) if leads is None else np.asarray(leads)
    runs, leads = START + np.rint(runs * DAY).astype(np.int64), (leads * HOUR).astype(np.int32)
    cube.add_dim_coord(DimCoord(runs, "forecast_reference_time", units=EPOCH), 0)
    cube.add_dim_coord(
        DimCoord(leads, "forecast_period", units="s", bounds=_ending(leads, period)), 1
    )
    valid = runs[:, None] + leads
    cube.add_aux_coord(AuxCoord(valid, "time", units=EPOCH, bounds=_ending(valid, period)), (0, 1))
    return add_places(cube, **(places or {}))


def members(data, runs=None, leads=None, period=0, places=None, numbers=None, **quantity):
    """From (run, lead, member, places...); runs in days from START, leads in hours."""
    cube = _timed(np.asarray(data), runs, leads, period, places, quantity)
    numbers = np.arange(cube.shape[2]) if numbers is None else numbers
    cube.add_dim_coord(DimCoord(np.int32(numbers), "realization", units="1"), 2)
    return cube


def percentiles(data, levels, runs=None, leads=None, period=0, places=None, **quantity):
    cube = _timed(np.asarray(data), runs, leads, period, places, quantity)
    cube.add_dim_coord(DimCoord(np.float32(levels), long_name="percentile", units="%"), 2)
    return cube


def single(data, runs=None, leads=None, period=0, places=None, **quantity):
    """From (run, lead, places...)."""
    return _timed(np.asarray(data), runs, leads, period, places, quantity)


def distribution(family, location, scale, shape=None, **more):
    cube = single(np.asarray(location, float), **more)
    cube.attributes["distribution"] = family
    for name, values in {"location": location, "scale": scale, "shape": shape}.items():
        if values is not None:
            full = np.broadcast_to(values, cube.shape).astype(float)
            units = "1" if name == "shape" else cube.units
            cube.add_ancillary_variable(
                AncillaryVariable(full, long_name=name, units=units), range(cube.ndim)
            )
    return cube


def observed(data, hours=None, period=0, places=None, **quantity):
    """From (time, places...); hours from START."""
    cube = _cube(np.asarray(data), period=period, **quantity)
    times = START + HOUR * (np.arange(cube.shape[0]) if hours is None else np.asarray(hours))
    cube.add_dim_coord(DimCoord(times, "time", units=EPOCH, bounds=_ending(times, period)), 0)
    return add_places(cube, **(places or {}))


def verifying(data, leads=None, **more):
    """Observations from (run, lead, places...), for daily runs with leads under a day apart."""
    data = np.asarray(data)
    leads = np.arange(1, data.shape[1] + 1) if leads is None else np.asarray(leads)
    hours = (24 * np.arange(len(data))[:, None] + leads).ravel()
    return observed(data.reshape(-1, *data.shape[2:]), hours, **more)


def static(data, name="surface_altitude", units="m", **places):
    return add_places(_cube(np.asarray(data), name, units), **places)


def archive(runs=60, leads=(6, 12), sites=3, size=8, seed=0, level=280.0, **quantity):
    """A biased, overconfident ensemble whose errors persist, and hourly observations."""
    generator = np.random.default_rng(seed)
    hours, leads = 24 * runs + max(leads) + 1, np.array(leads)
    noise = generator.normal(size=(2, hours, sites))
    for hour in range(1, hours):
        noise[:, hour] = 0.9 * noise[:, hour - 1] + 0.436 * noise[:, hour]
    signal = level + 2.5 * noise[0]
    centre = signal[24 * np.arange(runs)[:, None] + leads][:, :, None] + 1
    spread = generator.uniform(0.2, 0.8, centre.shape)
    values = centre + spread * generator.normal(size=(runs, leads.size, size, sites))
    return members(np.abs(values), leads=leads, **quantity), observed(
        np.abs(signal + noise[1]), **quantity
    )


def extra(cube, name):
    return cube.ancillary_variable(name).data


def filled(cube):
    return np.ma.filled(cube.data, np.nan)


def lazy(cube):
    copy = cube.copy(cube.lazy_data())
    for variable in copy.ancillary_variables():
        variable.data = variable.lazy_data()
    return copy


def direct_crps(values, truth):
    """Members on the last axis."""
    pairs = np.abs(values[..., None] - values[..., None, :]).mean(axis=(-1, -2))
    return np.abs(values - np.asarray(truth)[..., None]).mean(axis=-1) - pairs / 2


def rank_of(values, axis=2):
    return np.argsort(np.argsort(values, axis=axis), axis=axis)
