"""A cube as a DataFrame that remembers its labels, and the way back."""

import json
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.content import CONTENT
from aftercast.cubes.results import is_result
from aftercast.io.cf.building import cube_of
from aftercast.io.cf.dataset import Dataset, Variable, as_json
from aftercast.io.cf.decoding import decoded
from aftercast.io.cf.encoding import IS_DATA, dataset_of
from aftercast.io.cf.variables import Contents
from aftercast.io.tables.tabulation import table_of
from aftercast.io.tables.writing import frame_of, time_columns, unmasked

# Text, since pandas copies `attrs` at every step, and stores them in Parquet as JSON.
_KEY = "aftercast"


def frame_with_labels(cube: Cube, wide: bool) -> pd.DataFrame:
    frame = _frame(cube, wide)
    if is_result(cube) or CONTENT not in cube.attributes:
        dataset = dataset_of(cube, single_precision=False)
        variables = [
            [v.name, v.dims, v.values.shape, v.values.dtype.str, _labels(v), v.attributes]
            for v in dataset.variables.values()
        ]
        frame.attrs[_KEY] = json.dumps([wide, dataset.attributes, variables], default=as_json)
    return frame


def cube_from_labels(frame: pd.DataFrame) -> Cube | None:
    """None unless it has the rows and columns that it was made with, in any order."""
    if _KEY not in frame.attrs:
        return None
    wide, attributes, variables = json.loads(frame.attrs[_KEY])
    cube = _without_values(attributes, variables)
    holders = [cube, *cube.ancillary_variables()]
    ends = np.cumsum([np.prod(each.shape, dtype=int) for each in holders])
    places, other = (_frame(_numbered(cube, ends, start), wide) for start in (0, 1))
    cells = [name for name in places if not places[name].equals(other[name])]
    keys = [name for name in places if name not in cells]
    # A wide table has one column for a figure that is the same all the way across.
    beside = [each.name() for each in holders[1:]]
    sources = [
        name if name in frame else max(filter(name.startswith, beside), key=len, default=name)
        for name in cells
    ]
    if len(frame) != len(places) or set(frame) - {"flag_meanings"} != {*keys, *sources}:
        return None
    ours, theirs = (pd.util.hash_pandas_object(v[keys], index=False) for v in (places, frame))
    if not (ours.is_unique and ours.isin(theirs).all()):
        return None
    values = np.full(ends[-1], np.nan)
    rows = frame[sources].to_numpy(float, na_value=np.nan)[pd.Index(theirs).get_indexer(ours)]
    values[places[cells].to_numpy(int)] = rows
    for holder, own in zip(holders, np.split(values, ends[:-1]), strict=True):
        gaps = np.isnan(own)
        own = np.where(gaps, 0, own).astype(holder.dtype)
        holder.data = (np.ma.masked_array(own, gaps) if gaps.any() else own).reshape(holder.shape)
    return cube


def _numbered(cube: Cube, ends: Array, start: int) -> Cube:
    """With positions in place of its values, so that its table shows where each cell belongs."""
    copy = cube.copy()
    holders, numbers = [copy, *copy.ancillary_variables()], np.arange(ends[-1], dtype=float) + start
    for holder, own in zip(holders, np.split(numbers, ends[:-1]), strict=True):
        holder.data, holder.var_name = own.reshape(holder.shape), None
    return copy


def _frame(cube: Cube, wide: bool) -> pd.DataFrame:
    columns = table_of(cube, wide)
    return frame_of(columns, time_columns(cube, columns), UTC)


def _labels(variable: Variable) -> Any:
    return None if IS_DATA in variable.attributes else unmasked(variable.values)


def _without_values(attributes: dict[str, Any], described: list[Any]) -> Cube:
    variables = {}
    for name, dims, shape, dtype, labels, own in described:
        values = np.zeros(shape, dtype) if labels is None else np.array(labels)
        if values.dtype.kind != "f" or not np.isnan(values).any() or "f" in dtype:
            values = values.astype(dtype)
        variables[name] = Variable(name, tuple(dims), values.reshape(shape), own)
    contents = Contents(Dataset(variables, attributes), ())
    return cube_of(contents.labelled(next(iter(variables.values()))), decoded)
