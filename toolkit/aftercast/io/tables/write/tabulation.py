"""A cube as the columns of a table: long, with a row for each value, or wide."""

from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from iris.coords import Coord
from iris.cube import Cube
from iris.util import broadcast_to_shape

from aftercast.compute.arrays import Array
from aftercast.cubes.form_marks import read_form
from aftercast.cubes.layout import read_ancillary, realise
from aftercast.cubes.model_tables import tabulate_model
from aftercast.cubes.results import is_result
from aftercast.io.cf.bundles import tabulate_bundle
from aftercast.labels.attributes import COLUMNS, CONTENT, LAYOUT
from aftercast.labels.flags import FLAG_NAME, Flag
from aftercast.labels.points import in_usual_units
from aftercast.labels.timing import EPOCH, LEAD, VALID
from aftercast.times import HOUR, show_time

# The labels that a wide table spreads over columns, and how those columns' names start.
_ACROSS = {"realization": "member", "percentile": "percentile", "threshold": "threshold"}


def label_values(coord: Coord, zone: tzinfo = UTC) -> tuple[str, Array]:
    """A coordinate's column heading and values, with times as text and leads in hours."""
    if coord.units.is_time_reference():
        stamps, index = np.unique(coord.units.convert(coord.points, EPOCH), return_inverse=True)
        texts = np.array([show_time(each, zone) for each in stamps])
        return coord.name(), texts[index].reshape(coord.shape)
    if coord.name() == LEAD:
        return f"{LEAD} [h]", coord.units.convert(coord.points.astype(float), "s") / HOUR
    if coord.name() in ("altitude", "latitude", "longitude"):  # a table's are metres and degrees
        return coord.name(), in_usual_units(np.ma.filled(coord.points * 1.0, np.nan), coord)
    return "threshold" if coord.var_name == "threshold" else coord.name(), coord.points


def label_columns(cube: Cube, zone: tzinfo = UTC) -> dict[str, Array]:
    """The labels of every value, flat. Scalar coordinates count only for a forecast."""
    columns = {}
    for coord in sorted(cube.coords(), key=lambda each: cube.coord_dims(each)[-1:]):
        dims = cube.coord_dims(coord)
        counts_sites = (
            coord.name() in ("spot_index", "site") and len(cube.coords(dimensions=dims)) > 1
        )
        if (dims or not is_result(cube)) and not (counts_sites and coord.dtype.kind == "i"):
            name, values = label_values(coord, zone)
            columns[name] = spread_over(cube, values, dims)
    return columns


def value_columns(cube: Cube, heading: str) -> dict[str, Array]:
    columns: dict[str, Array] = {heading: np.ma.ravel(realise(cube).data)}
    for variable in cube.ancillary_variables():
        dims = cube.ancillary_variable_dims(variable)
        columns[variable.name()] = spread_over(cube, variable.data, dims)
    return columns


def spread_over(cube: Cube, values: Array, dims: tuple[int, ...]) -> Array:
    if not dims:
        return np.ma.repeat(np.ma.ravel(values), int(np.prod(cube.shape)))
    return np.ma.ravel(broadcast_to_shape(values, cube.shape, dims))


def build_columns(cube: Cube, wide: bool = False, zone: tzinfo = UTC) -> dict[str, Array]:
    """Return the columns that `load` reads back as the same forecast."""
    if LAYOUT in cube.attributes:
        return tabulate_bundle(cube)
    cube = tabulate_model(cube) if CONTENT in cube.attributes and not is_result(cube) else cube
    columns, value, name = label_columns(cube, zone), "value", cube.name()
    constants = {"units": str(cube.units)}
    if is_result(cube):
        columns |= value_columns(cube, "value")
    else:
        form, quantity, _ = read_form(cube)
        for time in cube.coords(VALID):
            if time.has_bounds():
                hours = np.ptp(time.units.convert(time.bounds, EPOCH), axis=-1) / HOUR
                columns["period [h]"] = spread_over(cube, hours, cube.coord_dims(time))
        value = name = quantity.name
        columns |= value_columns(cube, name)
        constants = {
            "units": str(quantity.units),
            "relation": form.relation,
            "distribution": form.family_name,
        }
    rows = int(np.prod(cube.shape))
    columns |= {key: np.full(rows, text) for key, text in constants.items() if text}
    columns = _widened(cube, columns, value, name) if wide else columns
    if any(variable.var_name == FLAG_NAME for variable in cube.ancillary_variables()):
        columns["flag_meanings"] = _flags_in_words(columns["status_flag"])
    return columns


def _widened(cube: Cube, columns: dict[str, Array], value: str, name: str) -> dict[str, Array]:
    """Give each member, percentile or threshold a column, named as `load` knows them."""
    across = cube.coords(cube.attributes.get(COLUMNS, "")) if COLUMNS in cube.attributes else []
    across += [each for each in cube.coords() if label_values(each)[0] in _ACROSS]
    if not across or (not cube.coord_dims(across[0]) and is_result(cube)):
        return columns
    heading, labels = label_values(across[0])
    dims = cube.coord_dims(across[0])

    def by_label(values: Array) -> Array:
        shaped = values.reshape(cube.shape)
        return (np.moveaxis(shaped, dims[0], -1) if dims else shaped).reshape(-1, labels.size)

    prefix = columns["relation"][0] if "relation" in columns else _ACROSS.get(heading, "")
    names = [
        "_".join(filter(None, [prefix, str(each).removesuffix(".0")]))
        for each in labels.astype(str)
    ]
    own = {label_values(each)[0] for each in cube.coords(dimensions=dims)} if dims else {heading}
    wide: dict[str, Array] = {}
    for key, values in columns.items():
        table = by_label(values)
        if key == value:
            wide |= dict(zip(names, table.T, strict=True))
            wide["variable"] = np.full(len(table), name)
        elif key in (*own, "relation"):
            continue
        elif is_result(cube) and np.ma.filled(table != table[:, :1], False).any():
            wide |= {f"{key}_{each}": part for each, part in zip(names, table.T, strict=True)}
        elif not dims or not any(dims[0] in cube.coord_dims(each) for each in cube.coords(key)):
            wide[key] = table[:, 0]
    return wide


def _flags_in_words(flags: Array) -> Array:
    values, which = np.unique(np.ma.filled(flags, 0).astype(int), return_inverse=True)
    words = [" ".join(str(bit.name).lower() for bit in Flag(int(value))) for value in values]
    return np.array(words)[which]


def build_document(cube: Cube, zone: tzinfo = UTC) -> dict[str, Any]:
    """Return a cube as a document for JSON."""
    realise(cube)
    document = {"name": cube.name(), "value": _nested(cube.data), "units": str(cube.units)}
    for variable in cube.ancillary_variables():
        document[variable.name()] = _nested(read_ancillary(cube, variable)[0])
    document.setdefault("count", int(np.ma.count(cube.data)))
    coords = [coord for coord in cube.coords() if cube.coord_dims(coord) or not is_result(cube)]
    labels = [label_values(coord, zone) for coord in coords]
    names: dict[tuple[int, ...], str] = {}
    for coord, (name, _) in zip(coords, labels, strict=True):
        names.setdefault(cube.coord_dims(coord), name)
    document["dimensions"] = [names.get((dim,)) for dim in range(cube.ndim)]
    document["coordinates"] = {name: _nested(values) for name, values in labels}
    return document


def _nested(values: Any) -> Any:
    """Return nested lists, with None for whatever JSON has no number for."""
    values = np.ma.asarray(values)
    if values.dtype.kind == "f":
        values = np.ma.masked_array(
            values.data, np.ma.getmaskarray(values) | ~np.isfinite(values.data)
        )
    return values.tolist()
