"""Lists of reports, each with its own time and place: CF's points and ragged time series."""

from dataclasses import replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note, warn
from aftercast.cubes.form_marks import MEMBER_NAMES
from aftercast.errors import DataError, list_some
from aftercast.io.cf.dataset import Labelled, Variable
from aftercast.io.cf.roles import is_date, position_of
from aftercast.labels.coord_names import IDENTIFIERS
from aftercast.labels.timing import LEAD_NAMES, RUN_NAMES, VALID_NAMES

_MOST_CELLS = 10**9


def as_array(variable: Labelled) -> Labelled:
    """With an axis of times and one of sites in place of an axis of samples, if it has one."""
    variable = _flattened(variable)
    sample, site_dim, owner = _owners(variable)
    if not sample:
        return variable
    along = [each for each in variable.labels if each.dims == (sample,)]
    along = [each for each in along if "instance_dimension" not in each.attributes]
    times = [each for each in along if _is_time(each)]
    used = ~np.any([np.ma.getmaskarray(each.values) for each in times], axis=0)
    data = variable.data
    values = np.moveaxis(np.ma.asanyarray(data.values[...]), data.dims.index(sample), 0)
    if owner is not None:
        used &= owner >= 0
    note(
        np.ma.count(values[~used]),
        f"values of {data.name} have no time and are left out",
        singular=f"value of {data.name} has no time and is left out",
    )
    values, along = values[used], [_taken(each, used, sample) for each in along]

    groups = {
        f"{sample}_time": [each for each in along if _is_time(each)],
        f"{sample}_member": [each for each in along if each.names & set(MEMBER_NAMES)],
    }
    axes = {dim: _codes(group, len(values)) for dim, group in groups.items() if group}
    rest = [each for each in along if not any(each in group for group in groups.values())]
    keys = [each for each in rest if _is_identifier(each)] or list(filter(position_of, rest))
    axes[site_dim] = _codes(keys, len(values)) if owner is None else owner[used]
    groups[site_dim] = _of_sites(rest, axes[site_dim], data.name) if owner is None else []
    if owner is not None and (others := [each.name for each in rest if each.name != sample]):
        warn(f"{data.name} is read without {list_some(others)}, which go by report.")

    labels = [each for each in variable.labels if sample not in each.dims]
    labels = [each for each in labels if "sample_dimension" not in each.attributes]
    for dim, codes in axes.items():
        first = np.unique(codes, return_index=True)[1]
        labels += [_taken(each, first, dim) for each in groups[dim]]
    lengths = {dim: v.values.shape[0] for v in labels for dim in v.dims[:1] if dim in axes}
    shape = tuple(lengths.get(dim, int(codes.max()) + 1) for dim, codes in axes.items())
    table = _scattered(values, tuple(axes.values()), shape, data.name)
    dims = (*axes, *(dim for dim in data.dims if dim != sample))
    if variable.ancillaries:
        warn(f"{data.name} is read without its ancillary variables.")
    data = replace(data, dims=dims, values=table)
    return replace(variable, data=data, labels=tuple(labels), ancillaries=())


def _is_time(label: Variable) -> bool:
    named = label.names & {*RUN_NAMES, *VALID_NAMES}
    return bool((named and is_date(label)) or label.names & set(LEAD_NAMES))


def _is_identifier(label: Variable) -> bool:
    return "cf_role" in label.attributes or bool(label.names & set(IDENTIFIERS))


def _flattened(variable: Labelled) -> Labelled:
    """Stations that each have a row of their own times, as ragged time series."""
    data, labels = variable.data, variable.labels
    sites = next((v.dims[0] for v in labels if len(v.dims) == 1 and _is_identifier(v)), None)
    time = next((v for v in labels if _is_time(v) and sites in v.dims and len(v.dims) == 2), None)
    if time is None or sites is None:
        return variable
    step = time.dims[1 - time.dims.index(sites)]
    shape = tuple(time.values.shape[time.dims.index(dim)] for dim in (sites, step))

    def flat(values: Array, dims: tuple[str, ...]) -> Array:
        if sites not in dims:
            values, dims = np.ma.stack([values] * shape[0]), (sites, *dims)
        values = np.moveaxis(values, [dims.index(sites), dims.index(step)], [0, 1])
        return values.reshape(-1, *values.shape[2:])

    def by_sample(each: Variable) -> Variable:
        if step not in each.dims:
            return each
        dims = (step, *(dim for dim in each.dims if dim not in (sites, step)))
        bounds = None if each.bounds is None else flat(each.bounds, each.dims)
        values = flat(np.asanyarray(each.values), each.dims)
        return replace(each, dims=dims, values=values, bounds=bounds)

    owner = Variable("owner", (step,), np.arange(shape[0]).repeat(shape[1]))
    owner = replace(owner, attributes={"instance_dimension": sites})
    return replace(variable, data=by_sample(data), labels=(*map(by_sample, labels), owner))


def _owners(variable: Labelled) -> tuple[str, str, Array | None]:
    """The axis of samples, if any; that of the sites; and each sample's site if the file says."""
    for each in variable.labels:
        if "sample_dimension" in each.attributes:
            sample = each.text("sample_dimension")
            owner = np.repeat(np.arange(each.size), np.ma.filled(each.values, 0).astype(int))
            spare = variable.data.values.shape[variable.data.dims.index(sample)] - owner.size
            return sample, each.dims[0], np.append(owner, np.full(spare, -1))
        if "instance_dimension" in each.attributes:
            owner = np.ma.filled(np.ma.asarray(each.values).astype(int), -1)
            return each.dims[0], each.text("instance_dimension"), owner
    stated = str(variable.file_attributes.get("featureType", "")).lower() == "point"
    for time in (each for each in variable.labels if _is_time(each) and len(each.dims) == 1):
        along = [each for each in variable.labels if each.dims == time.dims]
        times = list(filter(_is_time, along))
        moves = any(map(position_of, along))
        repeats = moves and _codes(times, time.size).max() + 1 < time.size
        if any(map(_is_identifier, along)) or repeats or (stated and moves):
            return time.dims[0], f"{time.dims[0]}_site", None
    return "", "", None


def _taken(label: Variable, index: Array, dim: str) -> Variable:
    bounds = None if label.bounds is None else label.bounds[index]
    return replace(label, dims=(dim,), values=label.values[index], bounds=bounds)


def _codes(labels: list[Variable], size: int) -> Array:
    """The same number, from 0 in order of appearance, for samples whose labels are the same."""
    codes = np.zeros(size, np.int64)
    for each in labels:
        edges = [] if each.bounds is None else list(each.bounds.T)
        for column in (each.values, *edges):
            distinct, own = np.unique(np.ma.getdata(column), return_inverse=True)
            codes = np.unique(codes * distinct.size + own, return_inverse=True)[1]
    first = np.unique(codes, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(first))[codes])


def _of_sites(labels: list[Variable], site: Array, name: str) -> list[Variable]:
    """Those that have one value for each site."""
    first = np.unique(site, return_index=True)[1][site]
    steady = [v for v in labels if np.ma.allequal(v.values, v.values[first])]
    if others := [v.name for v in labels if v not in steady and not v.name.startswith(v.dims[0])]:
        moving = [v for v in labels if v not in steady and position_of(v)]
        fate = "its first position is used" if moving else "they are left out"
        warn(f"In {name}, {list_some(others)} differ between the reports of one site; {fate}.")
        steady += moving
    return steady


def _scattered(values: Array, where: tuple[Array, ...], shape: tuple[int, ...], name: str) -> Array:
    if np.prod(shape + values.shape[1:], dtype=float) > _MOST_CELLS:
        raise DataError(
            f"the reports of {name} have {shape[0]:,} times at {shape[-1]:,} places, too many for"
            " one array. Give the sites identifiers, or round the times."
        )
    values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
    values, where = values[known], tuple(each[known] for each in where)
    table = np.full(shape + values.shape[1:], np.nan, values.dtype)
    table[where] = values
    if not np.array_equal(table[where], values, equal_nan=True):
        raise DataError(f"{name} has two different values for one time and site. Remove one.")
    return table
