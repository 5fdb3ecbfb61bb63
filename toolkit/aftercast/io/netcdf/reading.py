"""A NetCDF file as a dataset, opened once and not held open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import FileError, first_line
from aftercast.io.cf.dataset import Dataset, Variable
from aftercast.io.netcdf.lock import netcdf_library

# Opening the file again would take longer than reading this much.
HELD_BYTES = 256 * 2**10
# An HDF5 "global heap" starts with this. Those that are read on opening lie near a file's start.
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_BYTES_SEARCHED_FOR_HEAPS = 256 * 2**10


@dataclass(frozen=True)
class OnDisk:
    """A variable's stored values, read when it is indexed."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, where: Any) -> Array:
        try:
            with netcdf_library(), netCDF4.Dataset(self.path) as file:
                if file[self.name].shape != self.shape:
                    raise FileError(f"{self.path} has changed since it was loaded.")
                return _stored(file[self.name], where)
        except (OSError, RuntimeError, IndexError) as error:
            raise FileError(f"Cannot read {self.path} ({first_line(error)}).") from error


def read_dataset(path: Path, held_bytes: int = HELD_BYTES) -> Dataset:
    """The smallest variables are read now, up to `held_bytes`. The others stay on disk."""
    location = str(path.absolute())
    _refuse_zeroed_heap(path)
    with netcdf_library(), netCDF4.Dataset(location) as file:
        groups = {group.path.strip("/"): group for group in _groups(file)}
        stored = {
            f"{prefix}/{name}".lstrip("/"): variable
            for prefix, group in groups.items()
            for name, variable in group.variables.items()
        }
        values: dict[str, Any] = {
            name: OnDisk(
                location, name, each.shape, np.dtype(object if each.dtype is str else each.dtype)
            )
            for name, each in stored.items()
        }
        sizes = {name: math.prod(each.shape) * each.dtype.itemsize for name, each in values.items()}
        for name in sorted(sizes, key=sizes.__getitem__):
            if (held_bytes := held_bytes - sizes[name]) >= 0:
                values[name] = _stored(stored[name], ...)
        variables = {
            name: Variable(name, each.dimensions, values[name], vars(each))
            for name, each in stored.items()
        }
        dataset = Dataset(variables, {prefix: vars(group) for prefix, group in groups.items()})
        is_classic, dims = file.data_model.startswith("NETCDF3"), list(file.dimensions)
    if is_classic and path.stat().st_size < _header_bytes(dataset, dims) + sum(sizes.values()):
        raise FileError("the file is cut short. Copy it again.")  # the library would read zeros
    return dataset


def _refuse_zeroed_heap(path: Path) -> None:
    """Refuse a file with a run of zeros in a heap, on which the HDF5 library would loop for ever.

    A heap has a header of 16 bytes, and so has each of its objects. Both end with their size.
    """
    with path.open("rb") as file:
        content = file.read(_BYTES_SEARCHED_FOR_HEAPS)
    start = content.find(_HEAP_SIGNATURE) if content.startswith(b"\x89HDF") else -1
    while start >= 0:
        end = min(start + int.from_bytes(content[start + 8 : start + 16], "little"), len(content))
        position = start + 16
        while position + 16 <= end:
            header = content[position : position + 16]
            size = int.from_bytes(header[8:], "little")
            is_free_space = header[:2] == b"\0\0"
            if is_free_space and not size:
                raise FileError("the file is damaged: a part of it is zeros. Copy it again.")
            position += size if is_free_space else 16 + math.ceil(size / 8) * 8
        start = content.find(_HEAP_SIGNATURE, start + 16)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _groups(inner)


def _stored(variable: Any, where: Any) -> Array:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[where])


def _header_bytes(dataset: Dataset, dims: list[str]) -> int:
    """The least that a classic file's header can take."""
    size = 32 + sum(8 + len(name) for name in [*dims, *dataset.variables])
    for attributes in [dataset.attributes[""], *(v.attributes for v in dataset.variables.values())]:
        texts = [text for text in attributes.values() if isinstance(text, str)]
        size += sum(12 + len(name) for name in attributes) + sum(map(len, texts))
    return size
