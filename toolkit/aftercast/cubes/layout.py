"""Between a cube and plain arrays whose last axis is the points. No plugin does this itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from iris.coords import AncillaryVariable, Coord, DimCoord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, is_lazy
from aftercast.errors import DataError
from aftercast.labels.coord_names import Role
from aftercast.labels.points import Points, as_dimension

POINT = "point"
# What IMPROVER insists on finding in every file.
MANDATORY_ATTRIBUTES = {"title": "unknown", "source": "Aftercast", "institution": "unknown"}


@dataclass(frozen=True)
class Variable:
    """A variable is an array with named axes. POINT, if it is one of them, comes last."""

    values: AnyArray
    axes: tuple[str, ...]
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def named(
        cls, name: str, values: AnyArray, axes: tuple[str, ...], units: Any = "1"
    ) -> "Variable":
        return cls(values, axes, {"long_name": name, "units": units})


def to_plain_array(
    data: AnyArray,
    dims: Sequence[int | None],
    leading: Sequence[int | None],
    point_dims: Sequence[int] | None,
) -> AnyArray:
    """Bring `data`, which spans a cube's `dims`, to (leading..., point), with NaN for masked.

    A leading dimension that is None, or that the data does not span, gets length one.
    """
    if data.dtype.kind not in "fiub":
        raise DataError(f"Expected numbers, found data of type {data.dtype}.")
    wanted = [*leading, *(point_dims or ())]
    data = data.transpose([list(dims).index(dim) for dim in wanted if dim in dims])
    data = data[tuple(slice(None) if dim in dims else None for dim in wanted) or ...]
    dtype = np.dtype(np.float64 if data.dtype.itemsize > 4 else np.float32)
    if is_lazy(data):
        data = data.map_blocks(_fill_with_nan, dtype, meta=np.empty((0,) * data.ndim, dtype))
    else:
        data = _fill_with_nan(data, dtype)
    if point_dims is None:
        return data
    return data.reshape((*data.shape[: len(leading)], math.prod(data.shape[len(leading) :])))


def read_ancillary(cube: Cube, name: Any) -> tuple[AnyArray, tuple[int, ...]]:
    """Return an ancillary variable's values, and the cube's dimensions that they span."""
    variable = cube.ancillary_variable(name)
    data, dims = variable.core_data(), cube.ancillary_variable_dims(variable)
    return (data if dims else data.reshape(())), dims  # Iris gives a scalar the shape (1,)


def assemble(
    variables: Sequence[Variable],
    axes: Mapping[str, Sequence[Coord]],
    points: Points,
    attributes: Mapping[str, Any],
    order: Sequence[Role] | None = None,
) -> Cube:
    """Make a cube of the first variable, with the others as its ancillary variables.

    Args:
        axes: The coordinates of each named axis, the main one first.
        order: The cube's dimensions. An axis that is left out must have length one, and its
            coordinates become scalar. By default all are there, with the points last.
    """
    order = list(order) if order is not None else [*axes, *range(len(points.shape))]
    main, *others = variables
    cube = Cube(_shape_for_cube(main, points, order)[0], **_add_variable_name(main.metadata))
    cube.attributes.update(MANDATORY_ATTRIBUTES | dict(attributes))
    for name, coords in axes.items():
        for rank, coord in enumerate(coords):
            coord = as_dimension(coord) if rank == 0 else coord.copy()
            _attach(cube, coord, (order.index(name),) if name in order else ())
    for coord, spans in points.coords:
        _attach(cube, coord.copy(), tuple(order.index(axis) for axis in spans))
    for variable in others:
        values, dims = _shape_for_cube(variable, points, order)
        cube.add_ancillary_variable(
            AncillaryVariable(values, **_add_variable_name(variable.metadata)), dims
        )
    return cube


def realise(cube: Cube) -> Cube:
    """Compute the data and the ancillary variables together, as they share their work."""
    holders = [holder for holder in (cube, *cube.ancillary_variables()) if holder.has_lazy_data()]
    computed = da.compute(*(holder.core_data() for holder in holders))
    for holder, values in zip(holders, computed, strict=True):
        holder.data = values
    return cube


def _add_variable_name(metadata: Mapping[str, Any]) -> dict[str, Any]:
    name = str(metadata.get("standard_name") or metadata.get("long_name") or "unknown")
    usable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    # Iris derives a variable name when saving, but not from names that start oddly.
    return {**({} if usable[:1].isalpha() else {"var_name": f"value_{usable}"}), **metadata}


def _attach(cube: Cube, coord: Coord, dims: tuple[int, ...]) -> None:
    is_free = len(dims) == 1 and all(cube.coord_dims(taken) != dims for taken in cube.dim_coords)
    if isinstance(coord, DimCoord) and is_free:
        cube.add_dim_coord(coord, dims)
    else:
        cube.add_aux_coord(coord, dims)


def _fill_with_nan(data: Any, dtype: np.dtype[Any]) -> Any:
    values = np.asarray(np.ma.getdata(data), dtype)
    return np.where(data.mask, dtype.type(np.nan), values) if np.ma.is_masked(data) else values


def _mask_nan(data: Any) -> Any:
    missing = np.isnan(data) if data.dtype.kind == "f" else np.False_
    return np.ma.masked_array(data, missing) if missing.any() else data


def _shape_for_cube(
    variable: Variable, points: Points, order: list[Role]
) -> tuple[AnyArray, list[int]]:
    values = variable.values
    roles: list[Role] = [name for name in variable.axes if name != POINT]
    if POINT in variable.axes:
        if is_lazy(values) and len(points.shape) > 1:  # blocks of whole rows
            row = math.prod(points.shape[1:])
            values = values.rechunk({-1: max(1, values.chunksize[-1] // row) * row}, method="tasks")
        values = values.reshape(values.shape[:-1] + points.shape)
        roles += range(len(points.shape))
    values = values[(*(slice(None) if role in order else 0 for role in roles), ...)]
    dims = [order.index(role) for role in roles if role in order]
    values = values.transpose([int(position) for position in np.argsort(dims)])
    if is_lazy(values):
        meta = np.ma.empty((0,) * values.ndim, values.dtype)
        return da.map_blocks(_mask_nan, values, meta=meta), sorted(dims)
    return _mask_nan(values if values.flags.writeable else values.copy()), sorted(dims)
