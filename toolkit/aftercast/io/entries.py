"""The variables of a CF dataset, each ready to be read as a field or as a stored model."""

import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, is_lazy
from aftercast.cubes.field import Field
from aftercast.cubes.form_marks import find_thresholded_members
from aftercast.cubes.from_cube import find_place_dims
from aftercast.cubes.layout import realise
from aftercast.io.cf.building import build_cube
from aftercast.io.cf.bundles import decode_bundle
from aftercast.io.cf.checksums import verify_checksum
from aftercast.io.cf.dataset import Dataset, Labelled, Variable
from aftercast.io.cf.decoding import decoded
from aftercast.io.cf.private_group import restore_from_private_group
from aftercast.io.cf.reforecasts import with_real_runs
from aftercast.io.cf.roles import warn_of_unknown_axes, with_roles
from aftercast.io.cf.samples import as_array
from aftercast.io.cf.variables import Contents
from aftercast.io.improver.models import model_entry
from aftercast.io.reading import Entry, Reading
from aftercast.labels.attributes import BUNDLE, CONTENT, READ_ON_DEMAND
from aftercast.labels.quantities import usual_name

_BLOCK_BYTES = 48 * 2**20
# Opening the file takes far longer than reading one row of a model.
_ROWS_PER_READ = 12


def dataset_entries(dataset: Dataset, reading: Reading) -> list[Entry]:
    """List what a dataset holds. A stored model is first compared with its checksum."""
    dataset = verify_checksum(dataset)
    if BUNDLE in dataset.attributes[""]:
        return [Entry("model", ("model",), lambda _lazy_bytes: decode_bundle(dataset))]
    contents = Contents(restore_from_private_group(dataset), reading.axis_roles)
    if model := model_entry(contents):
        return [model]
    entries = []
    for variable in contents.data:
        described = [variable.text("standard_name"), variable.text("long_name")]
        names = tuple(filter(None, (*described, variable.own_name)))
        quantity = usual_name(variable.own_name if "paramId" in names[0] else names[0])
        read = partial(_read, contents, variable, reading)
        entries.append(Entry(variable.name, names, read, 4 * variable.size, quantity=quantity))
    return entries


def _read(
    contents: Contents, variable: Variable, reading: Reading, lazy_bytes: int | None
) -> Field | Cube:
    marks = contents.dataset.attributes_for(variable) | dict(variable.attributes)
    if READ_ON_DEMAND in marks:
        *outer, last, _ = variable.dims
        rows = _ROWS_PER_READ if len(variable.dims) > 3 else 1  # of places; never of leads
        chunks = dict.fromkeys(outer, 1) | {last: rows}
        return build_cube(contents.labelled(variable, _lazily(variable, chunks)), decoded)
    if lazy_bytes is None:
        labelled = contents.labelled(variable, variable.values[...])
    else:
        labelled = contents.labelled(variable, _lazily(variable, None))
    if CONTENT in marks:
        cube = build_cube(labelled, partial(_decoded, lazy_bytes is not None, None))
        return cube if lazy_bytes is not None else realise(cube)
    labelled = with_real_runs(with_roles(labelled, reading))
    ordinary = labelled.data.dims
    labelled = as_array(labelled)
    warn_of_unknown_axes(labelled, reading)
    cube = build_cube(labelled, partial(_decoded, lazy_bytes is not None, None))
    if lazy_bytes is None:
        realise(cube)
    elif labelled.data.dims == ordinary and not is_lazy(variable.values):
        cube = _in_strips(labelled, variable, cube, lazy_bytes)
    return Field.unscreened(cube)


def _decoded(lazy: bool, chunks: dict[str, int] | None, variable: Variable) -> Variable:
    return decoded(variable, _lazily(variable, chunks) if lazy else None)


def _lazily(variable: Variable, chunks: dict[str, int] | None) -> AnyArray:
    """In chunks of these lengths, whole along other dimensions; or as Dask likes."""
    values = variable.values
    if is_lazy(values):  # as its store or its owner cut it
        return values
    lengths: Any = "auto" if chunks is None else [chunks.get(dim, -1) for dim in variable.dims]
    name, meta = f"read-{uuid.uuid4().hex}", np.empty((0,) * len(values.shape), values.dtype)
    return da.from_array(values, lengths, name, fancy=False, meta=meta)


def _in_strips(labelled: Labelled, stored: Variable, cube: Cube, total_bytes: int) -> Cube:
    """Cut along the places, so that no strip needs the whole archive in memory."""
    dims = find_place_dims(cube) if find_thresholded_members(cube) is None else []
    if not dims or not total_bytes:
        return cube
    length = cube.shape[dims[0]]
    chunks = {stored.dims[dims[0]]: min(max(1, length * _BLOCK_BYTES // total_bytes), length)}
    decode = partial(_decoded, True, chunks)
    return build_cube(replace(labelled, data=decode(stored)), decode)
