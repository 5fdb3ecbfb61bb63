"""A dataset as a NetCDF-4 file. Lazy variables are written block by block."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import netCDF4
import numpy as np
from dask.array.core import slices_from_chunks

from aftercast.compute.arrays import Array, is_lazy
from aftercast.errors import DataError
from aftercast.io.cf.dataset import Dataset, Variable
from aftercast.io.cf.decoding import IS_STRING
from aftercast.io.cf.encoding import IS_DATA
from aftercast.io.netcdf.lock import netcdf_library
from aftercast.labels.attributes import READ_ON_DEMAND


def write_netcdf(dataset: Dataset, path: Path, compression_level: int) -> None:
    variables = [_in_characters(each) for each in dataset.variables.values()]
    by_row = READ_ON_DEMAND in {**dataset.attributes[""], **variables[0].attributes}
    with netcdf_library():
        file = netCDF4.Dataset(path, "w")
    try:
        with netcdf_library():
            try:
                for group, attributes in dataset.attributes.items():
                    (file.createGroup(group) if group else file).setncatts(attributes)
                targets = [_created(file, each, compression_level, by_row) for each in variables]
            except (AttributeError, TypeError, ValueError) as error:
                raise DataError(f"The cube cannot be stored as NetCDF: {error}") from error
        lazy: dict[Any, Any] = {}
        for each, target in zip(variables, targets, strict=True):
            if is_lazy(each.values):
                lazy[target] = each.values
            else:
                target[...] = each.values
        if (client := _client()) is not None:
            _stream(client, lazy)
        elif lazy:
            da.store(list(lazy.values()), list(lazy), lock=False, scheduler=_local_scheduler())
    finally:
        with netcdf_library():
            file.close()


def add_netcdf_attribute(path: Path, name: str, value: str) -> None:
    """Add a global attribute to a file that has been written."""
    with netcdf_library(), netCDF4.Dataset(path, "a") as file:
        file.setncattr(name, value)


class _Target:
    """A variable of the open file, which takes NaN or a mask for missing."""

    def __init__(self, file: Any, variable: Any, fill: Any) -> None:
        self.file, self.variable, self.fill = file, variable, fill

    def __setitem__(self, where: Any, values: Array) -> None:
        plain = np.asarray(np.ma.getdata(values))
        if self.fill is not None:
            missing = np.ma.getmask(values) | (
                np.isnan(plain) if plain.dtype.kind == "f" else False
            )
            plain = np.where(missing, self.fill, plain) if np.any(missing) else plain
        with netcdf_library():
            if not self.file.isopen():  # another block has failed
                return
            if plain.dtype.kind == "U":
                self.variable[where if plain.ndim else 0] = plain.astype(object)[()]
            else:
                self.variable[where or ...] = plain

    def __dask_tokenize__(self) -> int:
        return id(self)


def _in_characters(variable: Variable) -> Variable:
    """Turn text into UTF-8 characters, as IMPROVER has it, unless it came as strings."""
    if not variable.is_text or IS_STRING in variable.attributes:
        return variable
    values = np.asarray(variable.values)
    encoded = values if values.dtype.kind == "S" else np.char.encode(values, "utf-8")
    length = max(encoded.itemsize, 1)
    letters = np.ascontiguousarray(encoded, f"S{length}").view("S1").reshape(*values.shape, length)
    dims = (*variable.dims, f"string{length}")
    return Variable(variable.name, dims, letters, variable.attributes)


def _created(file: Any, variable: Variable, compression_level: int, by_row: bool) -> _Target:
    values = variable.values
    for dim, length in zip(variable.dims, values.shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, length)
    dtype = np.dtype(np.int8 if values.dtype == bool else values.dtype).newbyteorder("=")
    is_data, settings = IS_DATA in variable.attributes, {}
    fill = None
    if (is_data and dtype.kind == "f") or (dtype.kind in "fiu" and np.ma.is_masked(values)):
        fill = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])
    if is_data and values.ndim:
        settings = {"zlib": compression_level > 0, "complevel": compression_level}
        if by_row and values.dtype.itemsize == 1:  # so that one row can be read alone
            settings["chunksizes"] = (1,) * (values.ndim - 1) + values.shape[-1:]
        elif compression_level and is_lazy(values):
            settings["chunksizes"] = (1,) * (values.ndim - 2) + values.chunksize[-2:]
    kind = str if dtype.kind == "U" else dtype
    created = file.createVariable(variable.name, kind, variable.dims, fill_value=fill, **settings)
    created.set_auto_maskandscale(False)
    created.set_auto_chartostring(False)
    created.setncatts(
        {
            key: value
            for key, value in variable.attributes.items()
            if key[:1] != "_" or key == "_Encoding"
        }
    )
    if fill is None and is_lazy(values) and dtype.kind in "iu" and dtype.itemsize > 1:
        fill = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])  # missing without saying so
    return _Target(file, created, fill)


def _client() -> Any:
    kind = getattr(sys.modules.get("distributed"), "Client", None)
    client = getattr(dask.base.get_scheduler(), "__self__", None) if kind else None
    return client if kind and isinstance(client, kind) else None


def _local_scheduler() -> Any:
    """The user's choice, unless it has other processes: they cannot reach the open file."""
    chosen = dask.config.get("scheduler", None)
    return "threads" if chosen in ("processes", "multiprocessing") else chosen


def _stream(client: Any, arrays: dict[_Target, Any]) -> None:
    """Write blocks here as workers finish them: a worker that dies cannot harm the file."""
    from distributed import as_completed

    parts = [
        (target, where, block)
        for target, array in arrays.items()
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
        for target, where in places.pop(future.key, ()):
            target[where] = future.result()
