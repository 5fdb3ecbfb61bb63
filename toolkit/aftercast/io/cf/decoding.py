"""From stored numbers and letters to what they stand for."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from netCDF4 import default_fillvals

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.blocks import map_values
from aftercast.compute.notes import note, warn
from aftercast.io.cf.dataset import Variable

# xarray's mark for no time.
_NOT_A_TIME = np.iinfo(np.int64).min
_PACKING = ("scale_factor", "add_offset")
_SPENT = {"_FillValue", "missing_value", "_Unsigned", "_Encoding", "dtype", *_PACKING}
# Text that its file declares as such, which xarray reads as text and not as bytes.
IS_STRING = "_string"


def decoded(variable: Variable, values: AnyArray | None = None) -> Variable:
    """Unpacked, and masked where missing. `values` stands in for the variable's, perhaps lazily."""
    values = variable.values if values is None else values
    unpack = partial(_numbers, variable.name, variable.attributes)
    if is_lazy(values):
        meta = np.ma.empty((0,) * values.ndim, unpack(np.empty(0, values.dtype)).dtype)
        values = map_values(unpack, values, meta)
    else:
        values = unpack(np.asanyarray(values[...]))
    return replace(variable, values=values, attributes=_unspent(variable))


def decoded_text(variable: Variable, axes: Collection[str]) -> Variable:
    """Characters are joined along their last dimension, unless it is one of these `axes`."""
    values, dims = np.asarray(variable.values[...]), variable.dims
    if dims != text_dims(variable, axes):
        dims, letters = dims[:-1], np.ascontiguousarray(values)
        values = letters.view(f"S{letters.shape[-1]}")[..., 0]
    attributes = _unspent(variable)
    if values.dtype.kind != "S" or "_Encoding" in variable.attributes:
        attributes[IS_STRING] = True
    if values.dtype.kind == "O":
        words = [_word(each) for each in values.ravel().tolist()]
        values = np.array(words).reshape(values.shape)
    elif values.dtype.kind == "S":
        values = _from_bytes(values, variable)
    return Variable(variable.name, dims, np.array(values.tolist(), str), attributes)


def text_dims(variable: Variable, axes: Collection[str]) -> tuple[str, ...]:
    spelt_out = variable.values.dtype == "S1" and variable.dims and variable.dims[-1] not in axes
    return variable.dims[:-1] if spelt_out else variable.dims


def _unspent(variable: Variable) -> dict[str, Any]:
    packed = any(key in variable.attributes for key in _PACKING)
    return {
        key: value
        for key, value in variable.attributes.items()
        if key not in _SPENT and not (packed and key.startswith("valid_"))
    }


def _word(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or value != value else str(value)


def _from_bytes(values: Array, variable: Variable) -> Array:
    try:
        return np.char.decode(values, variable.text("_Encoding") or "utf-8")
    except (UnicodeDecodeError, LookupError):
        warn(f"The text of {variable.name} is not UTF-8, and is read as Latin-1. See _Encoding.")
        return np.char.decode(values, "latin-1")


def _numbers(name: str, attributes: Mapping[str, Any], stored: Array) -> Array:
    raw = np.ma.getdata(stored)
    raw = raw.astype(raw.dtype.newbyteorder("="), copy=False)
    if raw.dtype.kind not in "fiu":
        return raw.astype(np.int8) if raw.dtype.kind == "b" else raw
    missing = np.ma.getmask(stored)
    for code in _codes(attributes, raw.dtype):
        missing = missing | (raw == code)
    if raw.dtype.kind == "f":
        missing = missing | np.isnan(raw)
    signed = raw.dtype
    if signed.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        raw = raw.view(signed.str.replace("i", "u"))
    values = raw
    if any(key in attributes for key in _PACKING):
        scale, offset = (_first(attributes, *each) for each in zip(_PACKING, (1, 0), strict=True))
        kind = np.result_type(raw.dtype, np.float32, scale.dtype, offset.dtype)
        values = raw.astype(kind) * kind.type(scale) + kind.type(offset)
    if limits := _limits(attributes):
        # CF wants limits in the stored type, but many packed files give the real ones.
        real = raw.dtype.kind != "f" and all(each.dtype.kind == "f" for each in limits.values())
        judged, outside = values if real else raw, np.False_
        for side, limit in limits.items():
            if raw.dtype != signed and not real and limit < 0:
                limit = limit.astype(signed).astype(raw.dtype)
            limit = limit.astype(judged.dtype) if judged.dtype.kind == "f" else limit
            outside = outside | (judged < limit if side == "valid_min" else judged > limit)
        count = np.count_nonzero(outside & ~missing)
        every = " (every value: check that attribute)" * int(count == raw.size - np.sum(missing))
        note(
            count,
            f"values of {name} lie outside its valid_range and are masked{every}",
            singular=f"value of {name} lies outside its valid_range and is masked{every}",
        )
        missing = missing | outside
    return np.ma.masked_array(values, missing) if np.any(missing) else np.asarray(values)


def _first(attributes: Mapping[str, Any], key: str, default: int) -> Any:
    value = np.ravel(attributes.get(key, np.int8(default)))[0]
    return np.float64(value) if isinstance(value, str) else value


def _codes(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> list[Any]:
    codes: list[Any] = [_NOT_A_TIME] * (dtype == np.int64)
    if "_FillValue" not in attributes and dtype.itemsize > 1:
        codes.append(default_fillvals.get(dtype.str[1:], np.nan))
    for key in attributes.keys() & {"_FillValue", "missing_value"}:
        for code in np.ravel(attributes[key]):
            try:
                codes.append(float(code) if isinstance(code, str) else code)
            except ValueError:  # a word, such as "none"
                continue
    # A code in double precision must still find itself in single-precision data.
    with np.errstate(over="ignore"):
        return [dtype.type(code) if dtype.kind == "f" else code for code in codes if code == code]


def _limits(attributes: Mapping[str, Any]) -> dict[str, Any]:
    sides = ("valid_min", "valid_max")
    limits = {key: np.ravel(attributes[key])[0] for key in sides if key in attributes}
    if np.size(attributes.get("valid_range", ())) == 2:
        limits |= zip(sides, np.ravel(attributes["valid_range"]), strict=True)
    return {key: value for key, value in limits.items() if value.dtype.kind in "fiu"}
