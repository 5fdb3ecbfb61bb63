"""A cube as a long table: one row per value, one column per label."""

import csv
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from iris.coords import Coord
from iris.cube import Cube
from iris.util import broadcast_to_shape

from aftercast.compute.arrays import Array
from aftercast.cubes.content import CONTENT
from aftercast.cubes.form_marks import read_form
from aftercast.cubes.layout import realise
from aftercast.cubes.points import in_usual_units
from aftercast.cubes.results import is_result
from aftercast.cubes.timing import EPOCH, LEAD, VALID
from aftercast.errors import FileError, OptionError
from aftercast.times import HOUR, show_time

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def label_values(coord: Coord) -> tuple[str, Array]:
    """A coordinate's column heading and values, with times as text and leads in hours."""
    if coord.units.is_time_reference():
        stamps, index = np.unique(coord.units.convert(coord.points, EPOCH), return_inverse=True)
        texts = np.array([show_time(each) for each in stamps])
        return coord.name(), texts[index].reshape(coord.shape)
    if coord.name() == LEAD:
        return f"{LEAD} [h]", coord.units.convert(coord.points.astype(float), "s") / HOUR
    if coord.name() in ("altitude", "latitude", "longitude"):  # a table's are metres and degrees
        return coord.name(), in_usual_units(np.ma.filled(coord.points * 1.0, np.nan), coord)
    return "threshold" if coord.var_name == "threshold" else coord.name(), coord.points


def label_columns(cube: Cube) -> dict[str, Array]:
    """The labels of every value, flat. Scalar coordinates count only for a forecast."""
    columns = {}
    for coord in sorted(cube.coords(), key=lambda each: cube.coord_dims(each)[-1:]):
        dims = cube.coord_dims(coord)
        counts_sites = (
            coord.name() in ("spot_index", "site") and len(cube.coords(dimensions=dims)) > 1
        )
        if (dims or not is_result(cube)) and not (counts_sites and coord.dtype.kind == "i"):
            name, values = label_values(coord)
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


def table_of(cube: Cube) -> dict[str, Array]:
    """What `load` reads back as the same forecast."""
    columns = label_columns(cube)
    constants = {"units": str(cube.units)}
    if is_result(cube):
        columns |= value_columns(cube, "value")
    elif CONTENT in cube.attributes:
        raise OptionError(
            f"{cube.attributes[CONTENT]} can only be written as NetCDF. Use -o FILE.nc."
        )
    else:
        form, quantity, _ = read_form(cube)
        for time in cube.coords(VALID):
            if time.has_bounds():
                hours = np.ptp(time.units.convert(time.bounds, EPOCH), axis=-1) / HOUR
                columns["period [h]"] = spread_over(cube, hours, cube.coord_dims(time))
        columns |= value_columns(cube, quantity.name)
        constants = {
            "units": str(quantity.units),
            "relation": form.relation,
            "distribution": form.family_name,
        }
    rows = int(np.prod(cube.shape))
    return columns | {name: np.full(rows, text) for name, text in constants.items() if text}


def write_csv(columns: dict[str, Array], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def write_table(cube: Cube, path: Path, suffix: str) -> None:
    columns = table_of(cube)
    if suffix == ".csv":
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(columns, stream)
        return
    import pandas as pd

    frame = pd.DataFrame({name: _unmasked(values) for name, values in columns.items()})
    for coord in cube.coords():
        if coord.units.is_time_reference() and coord.name() in frame:
            frame[coord.name()] = pd.to_datetime(frame[coord.name()], format="ISO8601")
    try:
        frame.to_parquet(path, index=False)
    except ImportError as error:
        raise FileError("Writing Parquet needs PyArrow: install aftercast[parquet].") from error


def _unmasked(values: Any) -> Array:
    return np.asarray(values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values)


def _cells(values: Array) -> list[str]:
    text = np.ma.getdata(values).astype(str)
    if values.dtype.kind in "SUO":
        return [_inert(each) for each in text.tolist()]
    return list(np.where(np.ma.getmaskarray(values) | (text == "nan"), "", text).tolist())


def _inert(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe, which `load` drops."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
