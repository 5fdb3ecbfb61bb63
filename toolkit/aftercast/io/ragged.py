"""CF time series whose stations each have their own times, read as a long table."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from aftercast.io.reading import Entry, Reading


def ragged_entries(path: Path, reading: Reading) -> list[Entry]:
    """Nothing if the stations share one time axis, since that is an ordinary cube."""
    with netCDF4.Dataset(path) as dataset:
        variables = dataset.variables
        time = next((each for each in variables.values() if _name(each) == "time"), None)
        marked = [each for each in variables.values() if hasattr(each, "cf_role")]
        if time is None or not marked or not marked[0].dimensions:
            return []
        sites = marked[0].dimensions[0]
        owner = _owners(dataset, time, sites)
        if owner is None:
            return []
        columns = {}
        for variable in variables.values():
            values, dims = variable[...], variable.dimensions
            if variable.dtype == "S1":
                values = netCDF4.chartostring(values) if values.ndim == len(dims) else values
                dims = dims[:-1]
            name = "station_id" if variable is marked[0] else _name(variable)
            if dims == time.dimensions and hasattr(variable, "units") and variable is not time:
                numbers = np.ma.filled(values.astype(float), np.nan)
                columns[f"{name} [{variable.units}]"] = numbers.ravel()
            elif dims == (sites,) and name in ("station_id", "latitude", "longitude", "altitude"):
                columns[name] = values[owner]
        stamps = np.ma.masked_invalid(time[...]).ravel()
        used = ~np.ma.getmaskarray(stamps)
        moments: Any = netCDF4.num2date(
            stamps.compressed(), time.units, only_use_cftime_datetimes=False
        )

    import pandas as pd

    from aftercast.io.tables.records import frame_entries

    frame = pd.DataFrame({name: values[used] for name, values in columns.items()})
    return frame_entries(frame.assign(time=[each.isoformat() for each in moments]), reading)


def _name(variable: Any) -> str:
    return str(getattr(variable, "standard_name", variable.name))


def _owners(dataset: Any, time: Any, sites: str) -> Any:
    """The station of every sample."""
    for variable in dataset.variables.values():
        if hasattr(variable, "sample_dimension"):
            return np.repeat(np.arange(variable.size), variable[:])
        if hasattr(variable, "instance_dimension"):
            return np.asarray(variable[:])
    if time.ndim == 2 and sites in time.dimensions:
        return np.indices(time.shape)[time.dimensions.index(sites)].ravel()
    return None
