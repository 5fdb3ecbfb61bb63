"""Cubes from xarray and pandas objects."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import OptionError
from aftercast.io.loading import load, load_one
from aftercast.io.reading import Entry, reading_options


def as_cube(data: Any, **reading: Any) -> Cube:
    """An xarray DataArray or Dataset, a pandas DataFrame or a cube, understood as `load` would.

    Args:
        data: What to convert. It is left unchanged.
        **reading: As for `load`, such as `units` or `variable`.
    """
    library = type(data).__module__.partition(".")[0]
    settings = reading_options(reading)
    if isinstance(data, Cube):
        entries = [Entry(data.name(), (), lambda _: Field.unscreened(data.copy()))]
    elif library == "pandas":
        from aftercast.io.tables.records import frame_entries

        frame = data.to_frame() if data.ndim == 1 else data
        entries = frame_entries(frame.reset_index(drop=not any(frame.index.names)), settings)
    elif library == "xarray":
        # Through a file, so that xarray does the CF encoding and one reader serves both.
        named = data.rename("unknown") if getattr(data, "name", "") is None else data
        with tempfile.TemporaryDirectory() as folder:
            named.to_netcdf(path := Path(folder, "xarray.nc"))
            return load(path, lazy=False, **reading)
    else:
        raise OptionError(
            f"Expected an xarray or pandas object or a cube, found {type(data).__name__}."
        )
    return load_one([replace(each, source="The data") for each in entries], settings, False)
