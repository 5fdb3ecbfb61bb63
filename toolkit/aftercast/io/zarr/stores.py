"""Zarr stores of version 2 or 3, through xarray."""

import warnings
from pathlib import Path
from typing import Any

from aftercast.errors import FileError
from aftercast.io.cf.dataset import Dataset
from aftercast.io.cf.xarrays import from_xarray, to_xarray

_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
_BLOCK_BYTES = 32 * 2**20
# `open_groups` overlooks `decode_cf`.
_AS_STORED = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"),
    False,
)


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in _MARKS)


def read_store(path: Path) -> Dataset:
    """Lazy, in whole multiples of the store's own chunks."""
    xarray = _xarray()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        try:
            groups = xarray.open_groups(path.absolute(), engine="zarr", **_AS_STORED)
        except KeyError as error:
            raise FileError("its arrays do not name their dimensions, as xarray's do.") from error
    for group in groups.values():
        for name, variable in group.variables.items():
            _forget_default_fill(variable)
            if name not in group.indexes and variable.dtype.kind in "fiub" and variable.ndim:
                variable.data = _in_blocks(variable)
    return from_xarray(groups)


def write_store(dataset: Dataset, path: Path) -> None:
    """In the version that the zarr library is set to."""
    _xarray()
    group = to_xarray(dataset)
    for variable in group.variables.values():
        if variable.chunks:  # Zarr's are all of one size
            variable.data = variable.data.rechunk(variable.data.chunksize)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        group.to_zarr(path, mode="w-")


def add_store_attribute(path: Path, name: str, value: str) -> None:
    """Add a global attribute to a store that has been written."""
    import zarr

    zarr.open_group(path, mode="r+", use_consolidated=False).attrs[name] = value
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(str(path))


def _xarray() -> Any:
    try:
        import xarray
        import zarr  # noqa: F401
    except ImportError as error:
        raise FileError("Zarr needs the extra aftercast[zarr].") from error
    return xarray


def _forget_default_fill(variable: Any) -> None:
    """Version 2 fills with 0 unless told otherwise, and that does not make dry days missing."""
    fill = variable.attrs.get("_FillValue")
    if "scale_factor" not in variable.attrs and variable.dtype.kind in "fiu" and fill == 0:
        del variable.attrs["_FillValue"]


def _in_blocks(variable: Any) -> Any:
    from dask.array.core import normalize_chunks

    own = variable.encoding.get("chunks") or variable.shape
    chunks = normalize_chunks(
        "auto", variable.shape, _BLOCK_BYTES, variable.dtype, previous_chunks=own
    )
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True))).data
