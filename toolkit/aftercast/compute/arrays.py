"""Names for array types. A kernel's signature is read from the annotated ones."""

from functools import partial
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A NumPy or a Dask array.
AnyArray: TypeAlias = Any

# Read-only kernel arguments: the caller's array is converted to this type and made contiguous.
Floats1 = Annotated[Array, "float64", 1]
Floats2 = Annotated[Array, "float64", 2]
Floats3 = Annotated[Array, "float64", 3]
Floats4 = Annotated[Array, "float64", 4]
Singles1 = Annotated[Array, "float32", 1]
Singles2 = Annotated[Array, "float32", 2]
Ints1 = Annotated[Array, "int64", 1]
Ints2 = Annotated[Array, "int64", 2]
Ints3 = Annotated[Array, "int64", 3]
SmallInts2 = Annotated[Array, "int32", 2]
Keys1 = Annotated[Array, "uint64", 1]
Scratch = Annotated[Array, "float64", 1, "writable"]


def is_lazy(array: AnyArray) -> bool:
    return hasattr(array, "dask")


def take(array: AnyArray, index: Array, axis: int = -1) -> AnyArray:
    """Pick along an axis. An index of -1 gives a missing value: NaN, or 0 among integers."""
    axis %= array.ndim
    if index.shape == (array.shape[axis],) and np.array_equal(index, np.arange(index.size)):
        return array
    positions = np.maximum(index, 0).ravel()
    if is_lazy(array) and array.numblocks[axis] == 1 and index.size <= array.shape[axis]:
        chunks = (*array.chunks[:axis], (index.size,), *array.chunks[axis + 1 :])
        picked = array.map_blocks(partial(_picked, positions, axis), chunks=chunks, meta=array)
    else:
        picked = np.take(array, positions, axis=axis)
    if (index < 0).any():
        found = (index >= 0).reshape((-1,) + (1,) * (array.ndim - axis - 1))
        missing = np.nan if array.dtype.kind == "f" else 0
        picked = np.where(found, picked, array.dtype.type(missing))
    return picked.reshape(array.shape[:axis] + index.shape + array.shape[axis + 1 :])


def _picked(positions: Array, axis: int, block: Array) -> Array:
    """Dask's own `take` can keep each block in memory until all have been read."""
    return np.take(block, positions, axis=axis)


def find(wanted: Array, known: Array) -> Array:
    """Where each wanted value stands in `known`, or -1."""
    if known.size == 0:
        return np.full(np.shape(wanted), -1)
    order = np.argsort(known, kind="stable")
    position = order[np.minimum(np.searchsorted(known, wanted, sorter=order), known.size - 1)]
    return np.where(known[position] == wanted, position, -1)


def as_cases(block: Array) -> Array:
    """(run, lead, k, point) to float64 (k, case): the layout that kernels vectorise across."""
    return np.ascontiguousarray(np.moveaxis(block, 2, 0), np.float64).reshape(block.shape[2], -1)


def from_cases(cases: Array, like: Array) -> Array:
    """The reverse of `as_cases`, for an array with the runs, leads and points of `like`."""
    return np.moveaxis(cases.reshape(-1, *like.shape[:2], like.shape[-1]), 0, 2)
