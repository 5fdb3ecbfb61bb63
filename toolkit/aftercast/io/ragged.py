"""CF time series whose stations each have their own times, read as a long table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.cubes.timing import VALID, read_times
from aftercast.io.reading import Reading

_SITE_COLUMNS = ("station_id", "latitude", "longitude", "altitude")


def ragged_variables(path: Path) -> list[str]:
    """None if the stations share one time axis, since that is an ordinary cube."""
    with netCDF4.Dataset(path) as dataset:
        if _owners(dataset) is None:
            return []
        time = _time(dataset)
        return [
            each.name
            for each in dataset.variables.values()
            if each.dimensions == time.dimensions and hasattr(each, "units") and each is not time
        ]


def read_ragged(path: Path, cube: Cube, reading: Reading, _lazy_bytes: int | None) -> Field:
    """One of the `ragged_variables`, of which Iris has made a cube of samples."""
    import pandas as pd

    from aftercast.io.tables.records import frame_entries

    with netCDF4.Dataset(path) as dataset:
        variable, time = dataset[str(cube.var_name)], _time(dataset)
        used = ~np.ma.getmaskarray(np.ma.masked_invalid(time[...])).ravel()
        owner = _owners(dataset)[used]
        columns = {name: values[owner] for name, values in _sites(dataset).items()}
        values = np.ma.filled(variable[...].astype(float), np.nan).ravel()
        columns[f"value [{variable.units}]"] = values[used]
        coord = _time_coord(dataset, time, used)
    samples = Cube(values[used], cell_methods=cube.cell_methods, aux_coords_and_dims=[(coord, 0)])
    times = read_times(samples)
    columns["time"] = np.broadcast_to(times.run, owner.shape).astype("datetime64[s]")
    if times.period.any():
        columns["period [s]"] = times.period
    (entry,) = frame_entries(pd.DataFrame(columns), reading)
    field: Field = entry.read(None)
    quantity = replace(field.quantity, name=cube.name(), cell_methods=cube.cell_methods)
    return replace(field, quantity=quantity)


def _name(variable: Any) -> str:
    return str(getattr(variable, "standard_name", variable.name))


def _time(dataset: Any) -> Any:
    return next((each for each in dataset.variables.values() if _name(each) == VALID), None)


def _identifier(dataset: Any) -> Any:
    return next((each for each in dataset.variables.values() if hasattr(each, "cf_role")), None)


def _time_coord(dataset: Any, time: Any, used: Any) -> AuxCoord:
    units = Unit(time.units, getattr(time, "calendar", None))
    edges = dataset.variables.get(getattr(time, "bounds", None))
    bounds = None if edges is None else np.asarray(edges[...]).reshape(used.size, -1)[used]
    return AuxCoord(np.asarray(time[...]).ravel()[used], VALID, units=units, bounds=bounds)


def _sites(dataset: Any) -> dict[str, Any]:
    identifier, columns = _identifier(dataset), {}
    for variable in dataset.variables.values():
        name = "station_id" if variable is identifier else _name(variable)
        dims = variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions
        if name in _SITE_COLUMNS and dims == identifier.dimensions[:1]:
            values = variable[...]
            columns[name] = netCDF4.chartostring(values) if values.ndim > 1 else values
    return columns


def _owners(dataset: Any) -> Any:
    """The station of every sample, if the file is ragged."""
    time, identifier = _time(dataset), _identifier(dataset)
    if time is None or identifier is None or not identifier.dimensions:
        return None
    for variable in dataset.variables.values():
        if hasattr(variable, "sample_dimension"):
            return np.repeat(np.arange(variable.size), np.asarray(variable[:], int))
        if hasattr(variable, "instance_dimension"):
            return np.asarray(variable[:], int)
    if time.ndim == 2 and (sites := identifier.dimensions[0]) in time.dimensions:
        return np.indices(time.shape)[time.dimensions.index(sites)].ravel()
    return None
