"""A cube as a DataFrame that remembers its labels, and the way back."""

import json
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.results import is_result
from aftercast.io.cf.building import build_cube
from aftercast.io.cf.dataset import Dataset, Variable, as_json
from aftercast.io.cf.decoding import decoded
from aftercast.io.cf.encoding import IS_DATA, dataset_of
from aftercast.io.cf.variables import Contents
from aftercast.io.tables.write.files import build_frame, time_columns, unmasked
from aftercast.io.tables.write.tabulation import build_columns
from aftercast.labels.attributes import CONTENT

# Text, since pandas copies `attrs` at every step, and stores them in Parquet as JSON.
_KEY = "aftercast"


def frame_with_labels(cube: Cube, wide: bool) -> pd.DataFrame:
    frame = _frame(cube, wide)
    if is_result(cube) or CONTENT not in cube.attributes:
        dataset = dataset_of(cube, single_precision=False)
        variables = [
            [
                variable.name,
                variable.dims,
                variable.values.shape,
                variable.values.dtype.str,
                _labels(variable),
                variable.attributes,
            ]
            for variable in dataset.variables.values()
        ]
        frame.attrs[_KEY] = json.dumps([wide, dataset.attributes, variables], default=as_json)
    return frame


def cube_from_labels(frame: pd.DataFrame) -> Cube | None:
    """Restore a frame's cube, if it still has its rows and columns, in any order."""
    if _KEY not in frame.attrs:
        return None
    wide, attributes, variables = json.loads(frame.attrs[_KEY])
    cube = _without_values(attributes, variables)
    holders = [cube, *cube.ancillary_variables()]
    ends = np.cumsum([np.prod(holder.shape, dtype=int) for holder in holders])
    places, other = (_frame(_numbered(cube, ends, start), wide) for start in (0, 1))
    cells = [name for name in places if not places[name].equals(other[name])]
    keys = [name for name in places if name not in cells]
    # A wide table has one column for a figure that is the same all the way across.
    beside = [holder.name() for holder in holders[1:]]
    sources = [
        name if name in frame else max(filter(name.startswith, beside), key=len, default=name)
        for name in cells
    ]
    if len(frame) != len(places) or set(frame) - {"flag_meanings"} != {*keys, *sources}:
        return None
    ours, theirs = (
        pd.util.hash_pandas_object(table[keys], index=False) for table in (places, frame)
    )
    if not (ours.is_unique and ours.isin(theirs).all()):
        return None
    values = np.full(ends[-1], np.nan)
    rows = frame[sources].to_numpy(float, na_value=np.nan)[pd.Index(theirs).get_indexer(ours)]
    values[places[cells].to_numpy(int)] = rows
    for holder, part in zip(holders, np.split(values, ends[:-1]), strict=True):
        gaps = np.isnan(part)
        part = np.where(gaps, 0, part).astype(holder.dtype)
        holder.data = (np.ma.masked_array(part, gaps) if gaps.any() else part).reshape(holder.shape)
    return cube


def _numbered(cube: Cube, ends: Array, start: int) -> Cube:
    """Put positions in place of a cube's values, so its table shows where each cell belongs."""
    copy = cube.copy()
    holders, numbers = [copy, *copy.ancillary_variables()], np.arange(ends[-1], dtype=float) + start
    for holder, part in zip(holders, np.split(numbers, ends[:-1]), strict=True):
        holder.data, holder.var_name = part.reshape(holder.shape), None
    return copy


def _frame(cube: Cube, wide: bool) -> pd.DataFrame:
    columns = build_columns(cube, wide)
    return build_frame(columns, time_columns(cube, columns), UTC)


def _labels(variable: Variable) -> Any:
    return None if IS_DATA in variable.attributes else unmasked(variable.values)


def _without_values(attributes: dict[str, Any], described: list[Any]) -> Cube:
    variables = {}
    for name, dims, shape, dtype, labels, variable_attributes in described:
        values = np.zeros(shape, dtype) if labels is None else np.array(labels)
        if values.dtype.kind != "f" or not np.isnan(values).any() or "f" in dtype:
            values = values.astype(dtype)
        variables[name] = Variable(name, tuple(dims), values.reshape(shape), variable_attributes)
    contents = Contents(Dataset(variables, attributes), ())
    return build_cube(contents.labelled(next(iter(variables.values()))), decoded)
