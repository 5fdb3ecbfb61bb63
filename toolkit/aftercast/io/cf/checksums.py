"""The checksum of a stored model, which catches damage that leaves a file readable.

It is taken of the decoded values, so a faithful copy by another program still passes.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from aftercast.compute.notes import warn
from aftercast.errors import FileError, list_some
from aftercast.io.cf.dataset import Dataset, Variable
from aftercast.io.cf.decoding import decoded, decoded_text
from aftercast.labels.attributes import CHECKSUM

# NetCDF-4 guards short attributes with checksums of its own, and users may edit those.
_LONG_ATTRIBUTE = 1000
_VALUES_READ_AT_ONCE = 2**22


def compute_checksum(dataset: Dataset) -> str:
    """Return JSON with the shape and the CRC-32 of every variable and every long attribute."""
    parts = {name: _digest_variable(variable) for name, variable in dataset.variables.items()}
    for name, text in _list_text_attributes(dataset):
        if len(text) > _LONG_ATTRIBUTE and name != ":history":
            parts[name] = _digest_text(text)
    return json.dumps(parts, separators=(",", ":"))


def verify_checksum(dataset: Dataset) -> Dataset:
    """Refuse a model that differs from its checksum, and return it without that attribute."""
    holders = [dataset.attributes[""], *(part.attributes for part in dataset.variables.values())]
    stated = next((attributes[CHECKSUM] for attributes in holders if CHECKSUM in attributes), None)
    if stated is None:
        return dataset
    try:
        expected = dict(json.loads(stated))
    except (TypeError, ValueError):
        raise _make_refusal(["its checksum"]) from None
    found = {name: _digest_text(text) for name, text in _list_text_attributes(dataset)}
    for name in expected.keys() & dataset.variables.keys():
        found[name] = _digest_variable(dataset.variables[name])

    # Damage changes values. It takes a program to select from a variable, or to drop it.
    cut = [name for name in expected if name not in found or found[name][0] != expected[name][0]]
    if damaged := [name for name in expected if name not in cut and found[name] != expected[name]]:
        raise _make_refusal([name.lstrip(":") for name in damaged])
    if cut:
        warn(f"The model has been cut since it was saved, so {list_some(cut)} cannot be checked.")
    variables = {
        name: replace(variable, attributes=_drop_checksum(variable.attributes))
        for name, variable in dataset.variables.items()
    }
    return Dataset(variables, {**dataset.attributes, "": _drop_checksum(dataset.attributes[""])})


def _make_refusal(parts: list[str]) -> FileError:
    return FileError(
        f"the model is damaged: {list_some(parts)} changed after it was saved. Copy it again, or"
        " retrain it."
    )


def _drop_checksum(attributes: Any) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name != CHECKSUM}


def _list_text_attributes(dataset: Dataset) -> Iterator[tuple[str, str]]:
    """Yield ":NAME" and the text of each. Other programs move them between file and variable."""
    holders = [dataset.attributes[""], *(part.attributes for part in dataset.variables.values())]
    for attributes in holders:
        for name, value in attributes.items():
            if isinstance(value, str):
                yield f":{name}", value


def _digest_text(text: str) -> list[Any]:
    return [[], zlib.crc32(text.encode(errors="replace"))]


def _digest_variable(variable: Variable) -> list[Any]:
    if variable.is_text:
        texts = decoded_text(variable, ()).values
        return [list(texts.shape), _digest_text("\n".join(texts.ravel().tolist()))[1]]
    crc = 0
    for index in _split_into_slabs(variable.values.shape):
        values = decoded(variable, np.asarray(variable.values[index])).values
        if values.dtype.itemsize > 1:  # every program has its own types, and its own NaN
            values = np.ma.filled(values.astype("<f8"), np.nan)
            values = np.where(np.isnan(values), np.nan, values)
        crc = zlib.crc32(np.ascontiguousarray(values).data, crc)
    return [list(variable.values.shape), crc]


def _split_into_slabs(shape: tuple[int, ...]) -> Iterator[Any]:
    """Yield indices that go through an array in order, a few million values at a time."""
    size = int(np.prod(shape))
    if size <= _VALUES_READ_AT_ONCE:
        yield (slice(None),) * len(shape) or ...
        return
    rows_at_once = _VALUES_READ_AT_ONCE // (size // shape[0])
    for start in range(0, shape[0], rows_at_once or 1):
        if rows_at_once:
            yield (slice(start, start + rows_at_once),)
        else:
            yield from ((slice(start, start + 1), *rest) for rest in _split_into_slabs(shape[1:]))
