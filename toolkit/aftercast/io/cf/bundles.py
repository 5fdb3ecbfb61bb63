"""A model of many named variables, carried in one cube.

A cube holds only arrays that lie along its own dimensions. So in memory a bundle's variables are
packed into a row of bytes, and in a file, or in xarray, they are ordinary variables again.
"""

import itertools
import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.layout import MANDATORY_ATTRIBUTES
from aftercast.errors import DataError, OptionError, list_some
from aftercast.io.cf.dataset import Dataset, Variable, as_json, storable
from aftercast.io.cf.decoding import IS_STRING, decoded, decoded_text
from aftercast.labels.attributes import BUNDLE, LAYOUT, PYTHON_OBJECTS, is_stored
from aftercast.version import __version__

# Booleans, whole numbers, floats and text.
_STORABLE_KINDS = "biufU"


@dataclass(frozen=True, eq=False)
class PythonObjects:
    """These are the parts of a model that are no arrays. Copies of the model share them."""

    by_name: Mapping[str, Any]

    def __deepcopy__(self, _memo: Any) -> "PythonObjects":
        return self

    def __repr__(self) -> str:
        return list_some(dict.fromkeys(type(value).__name__ for value in self.by_name.values()))


def can_store(value: Any) -> bool:
    """Say whether a value is a number, a text or a regular array of those."""
    if not isinstance(value, np.ndarray | np.generic | bool | int | float | str | list | tuple):
        return False
    try:
        return np.asarray(value).dtype.kind in _STORABLE_KINDS
    except ValueError:  # its lists differ in length
        return False


def pack_bundle(variables: Mapping[str, Variable], attributes: Mapping[str, Any]) -> Cube:
    """Make one cube of these variables. `attributes` become the cube's, and later the file's."""
    entries, parts = [], []
    lengths: dict[str, int] = {}
    for name, variable in variables.items():
        values = _to_plain_array(variable.values)
        for dim, length in zip(variable.dims, values.shape, strict=True):
            if lengths.setdefault(dim, length) != length:
                raise DataError(f"The axis {dim} is {lengths[dim]} long, but {length} in {name}.")
        entries.append([name, variable.dims, values.shape, values.dtype.str, variable.attributes])
        parts.append(values.tobytes())
    content = b"".join(parts)
    layout = json.dumps({"crc32": zlib.crc32(content), "variables": entries}, default=as_json)
    return Cube(
        np.frombuffer(content, np.uint8).copy(),
        long_name="packed_model",
        units="1",
        attributes=MANDATORY_ATTRIBUTES | dict(attributes) | {LAYOUT: layout},
    )


def unpack_bundle(cube: Cube) -> Dataset:
    """Return a bundle's variables, without the cube's attributes."""
    content = np.ascontiguousarray(np.ma.getdata(cube.data), np.uint8)
    layout = json.loads(cube.attributes[LAYOUT])
    if zlib.crc32(content.data) != layout["crc32"]:
        raise DataError(
            "The model's bytes have changed since it was trained. Load or train it again."
        )
    variables, start = {}, 0
    for name, dims, shape, dtype, attributes in layout["variables"]:
        if np.dtype(dtype).kind not in _STORABLE_KINDS:
            raise DataError(f"The model's variable {name} is of an unknown type, {dtype}.")
        values = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy()
        variables[name] = Variable(name, tuple(dims), values, attributes)
        start += values.nbytes
    return Dataset(variables, {"": {}})


def encode_bundle(cube: Cube) -> Dataset:
    """Return a bundle as it is written to a file."""
    if PYTHON_OBJECTS in cube.attributes:
        raise OptionError(
            f"This model holds Python objects ({cube.attributes[PYTHON_OBJECTS]!r}), and cannot be"
            " saved, because Aftercast never writes a pickle. Apply it in this process, or write a"
            " Learner whose state is arrays."
        )
    variables = {}
    for name, variable in unpack_bundle(cube).variables.items():
        attributes = dict(variable.attributes)
        if variable.is_text:  # characters keep it out of HDF5's heaps, which nothing guards
            attributes.pop(IS_STRING, None)
            attributes["_Encoding"] = "utf-8"
        elif variable.values.dtype == bool:  # NetCDF has none, and this is how xarray writes them
            variable = replace(variable, values=variable.values.astype(np.int8))
            attributes["dtype"] = "bool"
        variables[name] = replace(variable, attributes=attributes)
    shared = {"history": f"aftercast {__version__}"} | dict(cube.attributes)
    shared |= {BUNDLE: "true", "Conventions": "CF-1.9"}
    stored = {name: storable(value) for name, value in sorted(shared.items()) if is_stored(name)}
    return Dataset(variables, {"": stored})


def decode_bundle(dataset: Dataset) -> Cube:
    """Make the cube of a bundle that has been read from a file."""
    variables = {}
    for name, stored in dataset.variables.items():
        variable = decoded_text(stored, ()) if stored.is_text else decoded(stored)
        if stored.text("dtype") == "bool" or stored.values.dtype == bool:
            variable = replace(variable, values=variable.values.astype(bool))
        elif variable.values.dtype.kind in "iu":  # any number may be meant, NetCDF's fill value too
            variable = replace(variable, values=np.ma.getdata(variable.values))
        variables[name] = variable
    attributes = dict(dataset.attributes[""])
    for name in (BUNDLE, "Conventions", "coordinates"):
        attributes.pop(name, None)
    return pack_bundle(variables, attributes)


def tabulate_bundle(cube: Cube) -> dict[str, Array]:
    """Return columns with a row for each number of a bundle. Packed bytes are left out."""
    variables = unpack_bundle(cube).variables
    names, positions, numbers = [], [], []
    for name, variable in variables.items():
        if variable.is_text or variable.values.dtype == np.uint8 or variable.dims == (name,):
            continue
        axis_labels = [
            _label_axis(variables, variable, dim, length)
            for dim, length in zip(variable.dims, variable.values.shape, strict=True)
        ]
        names += [name] * variable.size
        positions += [f"[{'; '.join(labels)}]" for labels in itertools.product(*axis_labels)]
        numbers.append(variable.values.astype(float).ravel())
    values = np.ma.masked_invalid(np.concatenate(numbers))
    return {"variable": np.array(names), "position": np.array(positions), "value": values}


def _label_axis(
    variables: Mapping[str, Variable], variable: Variable, dim: str, length: int
) -> list[str]:
    """Name each position along an axis by its coordinate, or else by its number."""
    candidates = [variables.get(name) for name in (dim, *variable.text("coordinates").split())]
    coords = [coord for coord in candidates if coord and coord.dims == (dim,)]
    coords.sort(key=lambda coord: not coord.is_text)
    return [str(label) for label in (coords[0].values.tolist() if coords else range(length))]


def _to_plain_array(values: Any) -> Array:
    if np.ma.is_masked(values):
        values = values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    values = np.asarray(values)
    if values.dtype.kind in "SO":
        return values.astype(str)
    return values.astype(np.float32) if values.dtype == np.float16 else values
