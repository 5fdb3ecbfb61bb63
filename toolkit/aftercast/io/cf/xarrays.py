"""Between xarray's objects and a dataset, in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array, is_lazy
from aftercast.io.cf.dataset import Dataset, Variable, groups_around
from aftercast.io.cf.encoding import IS_DATA
from aftercast.labels.timing import EPOCH

# What xarray may move from the attributes to the encoding, and still holds of the values.
_REFERENCES = ("grid_mapping", "bounds", "climatology")


def from_xarray(groups: Mapping[str, Any]) -> Dataset:
    """From xarray Datasets by the paths of their groups, decoded or not."""
    variables = {}
    attributes: dict[str, dict[str, Any]] = {"": {}}
    for path, group in groups.items():
        prefix = f"{path.strip('/')}/".lstrip("/")
        attributes |= {above: attributes.get(above, {}) for above in groups_around(prefix)}
        attributes[prefix.rstrip("/")] = {str(key): value for key, value in group.attrs.items()}
        stacked = {index.name for index in group.indexes.values() if index.nlevels > 1}
        for name, variable in group.variables.items():
            if name not in stacked:  # its levels are coordinates too
                own = group[name].coords if name in group.data_vars else ()
                coords = [str(each) for each in own if each not in stacked]
                variables[prefix + str(name)] = _variable(prefix + str(name), variable, coords)
    return Dataset(variables, attributes)


def to_xarray(dataset: Dataset) -> Any:
    """Not decoded: times are numbers with units. Missing values are NaN."""
    import xarray as xr

    variables = {}
    for name, each in dataset.variables.items():
        values = each.values
        if each.is_text:
            values = values.astype(str).astype(object)
        elif values.dtype.kind == "f" or np.ma.is_masked(values):
            dtype = np.result_type(values.dtype, np.float32)
            values = values.astype(dtype, copy=False)
            meta = np.empty((0,) * values.ndim, dtype)
            values = values.map_blocks(_filled, meta=meta) if is_lazy(values) else _filled(values)
        elif is_lazy(values):
            values = values.map_blocks(np.asarray, meta=np.empty((0,) * values.ndim, values.dtype))
        attributes = {key: value for key, value in each.attributes.items() if key[:1] != "_"}
        gapless = IS_DATA not in each.attributes and not np.ma.is_masked(each.values)
        encoding = {"_FillValue": None} if gapless else {}
        variables[name] = xr.Variable(each.dims, values, attributes, encoding)
    return xr.Dataset(variables, attrs=dataset.attributes[""])


def _filled(values: Array) -> Array:
    return np.asarray(np.ma.filled(values, np.nan))


class _Unread:
    """A variable that xarray has left in its file, or holds in memory: copied when indexed."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape, self.ndim = variable, variable.shape, variable.ndim
        known = isinstance(variable.dtype, np.dtype)  # pandas has types of its own
        self.dtype = variable.dtype if known else np.asarray(variable.values).dtype

    def __getitem__(self, where: Any) -> Array:
        return np.array(self.variable[where].values)


def _variable(name: str, variable: Any, coords: list[str]) -> Variable:
    encoding = variable.encoding
    attributes = {key: encoding[key] for key in _REFERENCES if key in encoding}
    attributes |= {str(key): value for key, value in variable.attrs.items()}
    if {"scale_factor", "add_offset"} & encoding.keys():  # these limits are of packed values
        attributes = {key: value for key, value in attributes.items() if key[:6] != "valid_"}
    if coords:
        named = [*str(attributes.get("coordinates", "")).split(), *coords]
        attributes["coordinates"] = " ".join(dict.fromkeys(named))
    values = variable.data if variable.chunks is not None else _Unread(variable)
    if values.dtype.kind in "mMO":
        values, clock = _as_numbers(np.asarray(variable.values))
        attributes |= clock
    return Variable(name, tuple(map(str, variable.dims)), values, attributes)


def _as_numbers(values: Array) -> tuple[Array, dict[str, str]]:
    """Times and durations as seconds, with their units. Other objects are text."""
    if values.dtype.kind == "O":
        first: Any = values.flat[0] if values.size else None
        if hasattr(first, "calendar"):
            import cftime

            clock = {"units": str(EPOCH), "calendar": first.calendar}
            return np.asarray(cftime.date2num(values, **clock), float), clock
        if not hasattr(first, "to_datetime64"):  # pandas's times with a zone
            return values, {}
        values = np.reshape([each.to_datetime64() for each in values.flat], values.shape)
    is_date = values.dtype.kind == "M"
    since = values - np.datetime64(0, "s") if is_date else values
    return np.asarray(since / np.timedelta64(1, "s")), {"units": str(EPOCH) if is_date else "s"}
