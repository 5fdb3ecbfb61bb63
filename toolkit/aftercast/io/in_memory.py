"""Between cubes and xarray's and pandas's objects."""

from dataclasses import replace
from typing import Any

from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.cubes.form_marks import MEMBER_NAMES
from aftercast.errors import AftercastError, DataError, OptionError
from aftercast.io.cf import xarrays
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.choosing import chosen, observed_side
from aftercast.io.entries import dataset_entries
from aftercast.io.loading import joined, predictors_of
from aftercast.io.reading import Entry, Reading, reading_options
from aftercast.labels.attributes import CONTENT
from aftercast.labels.timing import LEAD, LEAD_NAMES
from aftercast.options import find_library


def as_cube(data: Any, **reading: Any) -> Cube:
    """An xarray DataArray or Dataset, a pandas DataFrame or a cube, understood as `load` would.

    Args:
        data: What to convert. It is left unchanged, and what Dask holds stays lazy.
        **reading: As for `load`, such as `units` or `variable`.
    """
    settings = reading_options(reading)
    if not reading and (restored := _restored(data)) is not None:
        return restored
    entries, lazy = _entries(data, settings)
    return joined(chosen(entries, settings.variable), settings, lazy)


def as_option(data: Any, name: str, several: bool) -> list[Cube]:
    """As a command reads that option's files: a table's observed column, or every predictor."""
    if (restored := _restored(data)) is not None:
        return [restored]
    entries, lazy = _entries(data, settings := Reading())
    if several:
        return predictors_of(entries, settings, lazy)
    entries = observed_side(entries, None)[0] if name == "observations" else entries
    return [joined(chosen(entries, None), settings, lazy)]


def to_xarray(cube: Any) -> Any:
    """An xarray Dataset, lazy if the cube is, which `as_cube` and every plugin take back whole.

    A score's counts are its further variables. Flags and a distribution's parameters are
    coordinates, which arithmetic leaves alone.
    """
    try:
        import xarray as xr
    except ImportError as error:
        raise AftercastError("to_xarray needs xarray: pip install xarray.") from error
    cube = cube if isinstance(cube, Cube) else as_cube(cube)
    encoded = xarrays.to_xarray(dataset_of(cube, single_precision=False))
    durations = [each for each in (LEAD, f"{LEAD}_bnds") if each in encoded.variables]
    for name in durations[1:]:
        encoded[name].attrs["units"] = encoded[LEAD].attrs["units"]
    is_duration = {name: name in durations for name in encoded.variables}
    decoded = xr.decode_cf(encoded, decode_coords="all", decode_timedelta=is_duration)
    if CONTENT not in cube.attributes:
        named = (each.attrs.get("ancillary_variables", "") for each in decoded.data_vars.values())
        decoded = decoded.set_coords(" ".join(named).split())
    return decoded if cube.has_lazy_data() else decoded.load().copy(deep=True)


def to_dataframe(cube: Any, *, wide: bool = False) -> Any:
    """A pandas DataFrame with a row for each value, which `as_cube` and every plugin take back.

    What its columns cannot say, such as a grid's projection, rides in its `attrs`. That serves for
    as long as it has the same rows; after that it is read like any table.

    Args:
        cube: A forecast, observations or scores; or a model, whose table is only for reading.
        wide: A row for each case, with a column for each member, percentile or threshold.
    """
    from aftercast.io.tables.frames import frame_with_labels

    return frame_with_labels(cube if isinstance(cube, Cube) else as_cube(cube), wide)


def _restored(data: Any) -> Cube | None:
    if find_library(data) != "pandas" or not data.attrs or data.ndim != 2:
        return None
    from aftercast.io.tables.frames import cube_from_labels

    return cube_from_labels(data)


def _entries(data: Any, settings: Reading) -> tuple[list[Entry], bool]:
    lazy = False
    if isinstance(data, Cube):
        entries = [Entry(data.name(), (), lambda _: Field.unscreened(data.copy()))]
    elif find_library(data) == "pandas":
        from aftercast.io.tables.build.variables import frame_entries

        if isinstance(units := data.attrs.get("units"), str) and not settings.units:
            settings.units = units
        entries = frame_entries(_flat(data), settings)
    elif find_library(data) == "xarray":
        groups = {path: _unstacked(each) for path, each in _groups(data).items()}
        entries = dataset_entries(xarrays.from_xarray(groups), settings)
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
    return [replace(each, source="The data") for each in entries], lazy


def _flat(data: Any) -> Any:
    """A DataFrame with all its labels in columns."""
    frame = data.to_frame() if data.ndim == 1 else data
    if frame.columns.nlevels > 1 and (named := list(filter(None, frame.columns.names))):
        frame = frame.stack(named, future_stack=True)
        frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.dtype.kind == "M" and frame.index.name is None and "time" not in frame:
        frame = frame.rename_axis("time")
    return frame.reset_index(drop=not any(frame.index.names))


def _unstacked(dataset: Any) -> Any:
    """Along one axis with the lead, `time` could be the run or the valid time."""
    indexes = [each for each in dataset.indexes.values() if each.nlevels > 1]
    dims = {v.name for v in indexes if set(v.names) & {*LEAD_NAMES, *MEMBER_NAMES}}
    return dataset.unstack(sorted(dims)) if dims else dataset


def _groups(data: Any) -> dict[str, Any]:
    if hasattr(data, "subtree"):
        return {node.path: node.to_dataset() for node in data.subtree}
    if hasattr(data, "data_vars"):
        return {"": data}
    name = "unknown" if data.name is None else data.name
    return {"": data.to_dataset(name=f"{name}_values" if name in data.coords else name)}
