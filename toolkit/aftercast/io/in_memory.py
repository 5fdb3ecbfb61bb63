"""Cubes from xarray and pandas objects."""

from dataclasses import replace
from typing import Any

from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import DataError, OptionError
from aftercast.io.cf.entries import dataset_entries
from aftercast.io.cf.xarrays import from_xarray
from aftercast.io.choosing import chosen
from aftercast.io.loading import joined
from aftercast.io.reading import Entry, reading_options


def as_cube(data: Any, **reading: Any) -> Cube:
    """An xarray DataArray or Dataset, a pandas DataFrame or a cube, understood as `load` would.

    Args:
        data: What to convert. It is left unchanged, and what Dask holds stays lazy.
        **reading: As for `load`, such as `units` or `variable`.
    """
    libraries = {each.__module__.partition(".")[0] for each in type(data).__mro__}
    settings = reading_options(reading)
    lazy: bool | None = False
    if isinstance(data, Cube):
        entries = [Entry(data.name(), (), lambda _: Field.unscreened(data.copy()))]
    elif "pandas" in libraries:
        from aftercast.io.tables.records import frame_entries

        frame = data.to_frame() if data.ndim == 1 else data
        entries = frame_entries(frame.reset_index(drop=not any(frame.index.names)), settings)
    elif "xarray" in libraries:
        groups = _groups(data)
        entries = dataset_entries(from_xarray(groups), settings)
        variables = [each for group in groups.values() for each in group.data_vars.values()]
        lazy = any(each.chunks is not None for each in variables)
    else:
        raise OptionError(
            f"Expected an xarray or pandas object or a cube, found {type(data).__name__}."
        )
    settings.conditions.require_values()
    settings.conditions.require_columns()
    if not entries:
        raise DataError("The data holds no rows, or no variable of numbers.")
    entries = [replace(each, source="The data") for each in entries]
    return joined(chosen(entries, settings.variable), settings, lazy)


def _groups(data: Any) -> dict[str, Any]:
    if hasattr(data, "subtree"):
        return {node.path: node.to_dataset() for node in data.subtree}
    if hasattr(data, "data_vars"):
        return {"": data}
    name = "unknown" if data.name is None else data.name
    return {"": data.to_dataset(name=f"{name}_values" if name in data.coords else name)}
