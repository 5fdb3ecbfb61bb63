"""The variables of a NetCDF file, read through Iris."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
from iris.coords import AncillaryVariable, AuxCoord
from iris.cube import Cube
from iris.fileformats.netcdf.loader import CHUNK_CONTROL, load_cubes

from aftercast.cubes.content import CONTENT, READ_ON_DEMAND
from aftercast.cubes.field import Field
from aftercast.cubes.layout import realise
from aftercast.cubes.quantities import usual_name
from aftercast.cubes.timing import LEAD_NAMES, RUN_NAMES, VALID_NAMES
from aftercast.cubes.unit_names import known_units
from aftercast.errors import FileError
from aftercast.io.ragged import ragged_variables, read_ragged
from aftercast.io.reading import Entry, Reading

IMPROVER_COEFFICIENTS = "IMPROVER EMOS coefficients"

_BLOCK_BYTES = 48 * 2**20
# Opening the file takes far longer than reading one row of a model.
_ROWS_PER_READ = 12
_POSITIONS = ("lat", "lon", "latitude", "longitude")
_SITE_LABELS = ("alt", "altitude", "elevation", "station_altitude", "station_id", "wmo_id")


def netcdf_entries(path: Path, reading: Reading) -> list[Entry]:
    _check_length(path)
    cubes = _cubes(path)
    ragged = ragged_variables(path) if cubes and "featureType" in cubes[0].attributes else []
    series = [cube for cube in cubes if cube.var_name in ragged and not _is_label(cube)]
    cubes = series or _variables(path, cubes)
    repeated = Counter(usual_name(cube.name()) for cube in cubes)
    entries = []
    for cube in cubes:
        key = usual_name(cube.name())
        key = str(cube.var_name) if repeated[key] > 1 or "paramid" in key else key
        names = tuple(filter(None, (cube.var_name, cube.standard_name, cube.long_name)))
        read = partial(read_ragged, path, cube, reading) if series else partial(_read, path, cube)
        entries.append(Entry(key, names, read, 4 * math.prod(cube.shape)))
    return entries


@contextmanager
def _quietly() -> Iterator[None]:
    # Iris remarks on metadata that plays no part here.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _cubes(path: Path) -> list[Cube]:
    with _quietly():
        cubes = load_cubes(str(path.resolve()))
        return sorted(cubes, key=lambda cube: str(cube.var_name))  # Iris's order varies


def _check_length(path: Path) -> None:
    """The library reads zeros beyond the end of a classic file that was cut short."""
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
    with netCDF4.Dataset(path) as dataset:
        names = [*dataset.dimensions, *dataset.variables]
        header = 32 + sum(8 + len(name) for name in names)
        holders: list[Any] = [dataset, *dataset.variables.values()]
        for holder in holders:
            texts = [text for text in vars(holder).values() if isinstance(text, str)]
            header += sum(12 + len(name) for name in holder.ncattrs()) + sum(map(len, texts))
        data = sum(each.size * each.dtype.itemsize for each in dataset.variables.values())
    if path.stat().st_size < header + data:
        raise FileError("the file is cut short. Copy it again.")


def _variables(path: Path, cubes: list[Cube]) -> list[Cube]:
    """Without what only describes other variables, which is attached to them instead."""
    by_name = {cube.name(): cube for cube in cubes}
    if "emos_coefficient_beta" in by_name:
        return [_bundled(by_name)]
    if len(cubes) < 2:
        return cubes
    labels = [cube for cube in cubes if _is_label(cube)]
    data = [cube for cube in cubes if all(cube is not label for label in labels)]
    data = [cube for cube in data if cube.ndim] or data or cubes
    if labels:
        with netCDF4.Dataset(path) as dataset:
            dims = {name: variable.dimensions for name, variable in dataset.variables.items()}
        for cube in data:
            for label in labels:
                _attach_label(cube, label, dims[str(cube.var_name)], dims[str(label.var_name)])
    return data


def _is_label(cube: Cube) -> bool:
    names = {cube.standard_name, (cube.var_name or "").lower()}
    return bool(
        cube.dtype.kind in "SUO"
        or names & {*_POSITIONS, *RUN_NAMES, *LEAD_NAMES, *VALID_NAMES}
        or (cube.ndim == 1 and (names & set(_SITE_LABELS) or "cf_role" in cube.attributes))
    )


def _attach_label(cube: Cube, label: Cube, dims: tuple[str, ...], spans: tuple[str, ...]) -> None:
    values = label.data
    if label.dtype == "S1" and spans and spans[-1] not in dims:
        values = netCDF4.chartostring(values)
    spans = spans[: values.ndim]  # newer releases of Iris have joined the letters already
    if set(spans) <= set(dims) and not cube.coords(label.name()) and cube is not label:
        coord = AuxCoord(
            values.astype(str) if values.dtype.kind in "SO" else values,
            label.standard_name,
            label.long_name,
            label.var_name,
            label.units,
            attributes=dict(label.attributes.locals),
        )
        cube.add_aux_coord(coord, [dims.index(name) for name in spans])


def _bundled(cubes: dict[str, Cube]) -> Cube:
    """IMPROVER's four coefficient cubes as one: beta, with the others as ancillary variables."""
    beta = cubes["emos_coefficient_beta"]
    own = [coord for name in ("predictor_index", "realization") for coord in beta.coords(name)]
    shared = [dim for dim in range(beta.ndim) if all((dim,) != beta.coord_dims(c) for c in own)]
    for name in ("alpha", "gamma", "delta"):
        if (part := cubes.get(f"emos_coefficient_{name}")) is None:
            raise FileError(f"these IMPROVER coefficients lack emos_coefficient_{name}.")
        variable = AncillaryVariable(part.data, long_name=name, units=part.units)
        beta.add_ancillary_variable(variable, shared)
    beta.attributes[CONTENT] = IMPROVER_COEFFICIENTS
    return beta


def _read(path: Path, cube: Cube, lazy_bytes: int | None) -> Field | Cube:
    if READ_ON_DEMAND in cube.attributes:
        *outer, last, row = _dimension_names(path, cube)
        rows = _ROWS_PER_READ if cube.ndim > 3 else 1  # of places; never of leads
        return _rechunked(path, cube, dict.fromkeys(outer, 1) | {last: rows, row: -1})
    if lazy_bytes is None:
        realise(cube)
    if CONTENT in cube.attributes:
        return cube
    field = Field.unscreened(cube)
    if lazy_bytes and field.points.place_axes and len(field.order) == cube.ndim:
        field = Field.unscreened(_by_places(path, cube, field, lazy_bytes))
    if "invalid_units" in field.attributes:
        units = known_units(field.attributes["invalid_units"])
        kept = {key: value for key, value in field.attributes.items() if key != "invalid_units"}
        field = replace(field, quantity=field.quantity.in_units(units), attributes=kept)
    return field


def _by_places(path: Path, cube: Cube, field: Field, total_bytes: int) -> Cube:
    """Read again in strips of places, so that no strip needs the whole archive in memory."""
    names, dim = _dimension_names(path, cube), field.order.index(field.points.extra_axes)
    rows = min(max(1, cube.shape[dim] * _BLOCK_BYTES // total_bytes), cube.shape[dim])
    return _rechunked(path, cube, dict.fromkeys(names, -1) | {names[dim]: rows})


def _dimension_names(path: Path, cube: Cube) -> tuple[str, ...]:
    with netCDF4.Dataset(path) as dataset:
        return tuple(dataset[str(cube.var_name)].dimensions)


def _rechunked(path: Path, cube: Cube, chunks: dict[str, int]) -> Cube:
    with CHUNK_CONTROL.set(None, **chunks):
        cubes = _variables(path, _cubes(path))
    return next(each for each in cubes if each.var_name == cube.var_name)
