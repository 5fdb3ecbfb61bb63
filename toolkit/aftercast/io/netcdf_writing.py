"""A cube as CF NetCDF, written through Iris."""

import os
import platform
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import dask
import iris
import netCDF4
import numpy as np
from dask.array.core import slices_from_chunks
from iris.coords import Coord
from iris.cube import Cube
from iris.fileformats.netcdf import Saver

from aftercast import __version__
from aftercast.cubes.content import CONTENT, READ_ON_DEMAND
from aftercast.cubes.layout import MANDATORY_ATTRIBUTES
from aftercast.errors import DataError

_GLOBAL = ("title", "source", "institution", "history", "references", "mosg__")


def _for_storage(cube: Cube) -> Cube:
    narrow = CONTENT not in cube.attributes

    def stored(values: Any) -> Any:
        if values.dtype.kind == "f" and not dask.is_dask_collection(values):
            unknown = np.isnan(np.ma.getdata(values))
            values = np.ma.masked_where(unknown, values, copy=True) if unknown.any() else values
        return values.astype(np.float32) if narrow and values.dtype == np.float64 else values

    copy = cube.copy(stored(cube.core_data()))
    for variable in copy.ancillary_variables():
        variable.data = stored(variable.core_data())
    for coord in copy.coords():
        if coord.dtype == np.float64 and _survives_narrowing(coord):
            bounds, coord.bounds, coord.points = coord.bounds, None, coord.points.astype(np.float32)
            coord.bounds = None if bounds is None else bounds.astype(np.float32)
    for measure in copy.cell_measures():
        _ = measure.data  # only the data and ancillary variables are written lazily
    attributes = (
        MANDATORY_ATTRIBUTES | {"history": f"aftercast {__version__}"} | dict(cube.attributes)
    )
    attributes.pop("Conventions", None)
    copy.attributes = {}
    for key, value in attributes.items():
        is_global = key.startswith(_GLOBAL) or (key in cube.attributes.globals and key != "comment")
        (copy.attributes.globals if is_global else copy.attributes.locals)[key] = value
    return copy


def _survives_narrowing(coord: Coord) -> bool:
    points = np.ma.masked_invalid(coord.points).compressed()
    single = points.astype(np.float32)
    if coord.units.is_time_reference() or np.unique(single).size < np.unique(points).size:
        return False
    return bool((points % 1).any() or (single == points).all())  # whole numbers may be identifiers


def write_netcdf(cube: Cube, path: Path, compression_level: int) -> None:
    cube = _for_storage(cube)
    texts = _set_text_aside(cube)
    settings: dict[str, Any] = {"zlib": compression_level > 0, "complevel": compression_level}
    if READ_ON_DEMAND in cube.attributes:  # so that one row can be read alone
        settings["chunksizes"] = (1,) * (cube.ndim - 1) + cube.shape[-1:]
    elif compression_level and cube.has_lazy_data() and cube.ndim:
        settings["chunksizes"] = (1,) * (cube.ndim - 2) + cube.lazy_data().chunksize[-2:]
    if cube.dtype.kind == "f":
        settings["fill_value"] = netCDF4.default_fillvals[cube.dtype.str[1:]]
    for at, variable in enumerate(cube.ancillary_variables()):
        variable.var_name = variable.var_name or Saver.cf_valid_var_name(
            variable.name() or f"v{at}"
        )
    cube.var_name = cube.var_name or Saver.cf_valid_var_name("_".join(cube.name().lower().split()))
    lazy = {
        str(each.var_name): each.core_data()
        for each in (cube, *cube.ancillary_variables())
        if each.has_lazy_data()
    }
    client = _cluster_elsewhere() if lazy else None
    # Iris then writes only the labels, and need not know of the client.
    with dask.config.set({} if client is None else {"scheduler": "threads"}):
        pending = _write_all_but_lazy_data(cube, path, settings)
    if client is None and lazy:
        dask.compute(pending)
    with netCDF4.Dataset(path, "a") as dataset:
        if client is not None:
            _stream(client, lazy, dataset)
        _finish(dataset, cube, texts)


def _write_all_but_lazy_data(cube: Cube, path: Path, settings: dict[str, Any]) -> Any:
    with warnings.catch_warnings(), iris.FUTURE.context(save_split_attrs=True):
        warnings.filterwarnings("ignore", module="iris")
        try:
            return iris.fileformats.netcdf.save(cube, str(path), compute=False, **settings)
        except (TypeError, ValueError) as error:
            raise DataError(f"The cube cannot be stored as NetCDF: {error}") from error


def _set_text_aside(cube: Cube) -> dict[str, Any]:
    """Iris writes only ASCII, so it gets room for other text and `_finish` fills that in."""
    texts = {}
    for coord in cube.coords():
        _ = coord.points, coord.bounds
        if coord.dtype.kind == "U":
            coord.var_name = coord.var_name or Saver.cf_valid_var_name(
                coord.name().replace(" ", "_")
            )
            texts[coord.var_name] = encoded = np.char.encode(coord.points, "utf-8")
            coord.points = np.full(coord.shape, "x" * max(encoded.itemsize, 1))
    return texts


def _finish(dataset: Any, cube: Cube, texts: dict[str, Any]) -> None:
    dataset.Conventions = "CF-1.9"  # the first version with 64-bit integers
    for name, encoded in texts.items():
        variable = dataset[name]
        variable.set_auto_chartostring(False)
        variable[...] = encoded.astype(f"S{variable.shape[-1]}").view("S1").reshape(variable.shape)
    # Iris declares no fill value for these, and xarray would show the default one as a number.
    gapped = [
        coord.var_name or coord.name() for coord in cube.aux_coords if np.ma.is_masked(coord.points)
    ]
    for name in [*gapped, *(variable.var_name for variable in cube.ancillary_variables())]:
        if name in dataset.variables and (dtype := dataset[name].dtype).kind == "f":
            dataset[name].missing_value = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])


def _cluster_elsewhere() -> Any:
    """The active client, unless it has workers in this process: they need Iris's lock on HDF5."""
    if "distributed" not in sys.modules:
        return None
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if not isinstance(client, sys.modules["distributed"].Client):
        return None
    return None if _process() in client.run(_process, on_error="ignore").values() else client


def _process() -> str:
    return f"{platform.node()} {os.getpid()}"


def _stream(client: Any, arrays: dict[str, Any], dataset: Any) -> None:
    """Write blocks here as workers finish them: a worker that dies cannot harm the file."""
    from distributed import as_completed

    parts = [
        (name, where, block)
        for name, array in arrays.items()
        for where, block in zip(
            slices_from_chunks(array.chunks),
            array.to_delayed(optimize_graph=False).ravel(),
            strict=True,
        )
    ]
    futures = client.compute([block for _, _, block in parts])
    places = defaultdict(list)  # variables may share a block
    for at, part in enumerate(parts):
        places[futures[at].key].append(part[:2])
    finished = as_completed(futures, loop=client.loop)
    del futures  # so that each block is freed once it is written
    for future in finished:
        for name, where in places.pop(future.key, ()):
            dataset[name][where or ...] = future.result()
