"""IMPROVER's stored models, each of several variables, as one cube that a method can translate."""

import numpy as np
from iris.coords import AncillaryVariable, AuxCoord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.content import IMPROVER_COEFFICIENTS, IMPROVER_TABLES
from aftercast.cubes.layout import POINT, Variable, assemble, to_plain_array
from aftercast.errors import FileError
from aftercast.io.cf.building import build_cube
from aftercast.io.cf.decoding import decoded
from aftercast.io.cf.variables import Contents
from aftercast.io.reading import Entry
from aftercast.labels.attributes import CONTENT, TIDIED
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import RELATION_ATTRIBUTE
from aftercast.labels.points import Points

_COEFFICIENT, _TABLE = "emos_coefficient_", "reliability_calibration_table"
_ROWS = ("observation_count", "sum_of_forecast_probabilities", "forecast_count")


def model_entry(contents: Contents) -> Entry | None:
    readers = {f"{_COEFFICIENT}beta": _coefficients, _TABLE: _tables}
    name = next((each.name for each in contents.data if each.name in readers), None)
    return None if name is None else Entry(name, (), lambda _: readers[name](_cubes(contents)))


def _cubes(contents: Contents) -> dict[str, Cube]:
    return {each.name: build_cube(contents.labelled(each), decoded) for each in contents.data}


def _coefficients(cubes: dict[str, Cube]) -> Cube:
    """IMPROVER's four coefficient cubes as one: beta, with the others as ancillary variables."""
    beta = cubes[f"{_COEFFICIENT}beta"]
    own = [coord for name in ("predictor_index", "realization") for coord in beta.coords(name)]
    shared = [dim for dim in range(beta.ndim) if all((dim,) != beta.coord_dims(c) for c in own)]
    for name in ("alpha", "gamma", "delta"):
        if (part := cubes.get(_COEFFICIENT + name)) is None:
            raise FileError(f"these IMPROVER coefficients lack {_COEFFICIENT}{name}.")
        variable = AncillaryVariable(part.data, long_name=name, units=part.units)
        beta.add_ancillary_variable(variable, shared)
    beta.attributes[CONTENT] = IMPROVER_COEFFICIENTS
    return beta


def _tables(cubes: dict[str, Cube]) -> Cube:
    """(threshold, row, bin, places), filled up with empty bins. Tidied ones are a variable each."""
    first = cubes[_TABLE]
    thresholds, tables, points = zip(*map(_table, cubes.values()), strict=True)
    labels = np.concatenate([each.points for each in thresholds])
    if np.unique(labels).size < labels.size:
        raise FileError(
            "these reliability tables were tidied point by point. Give the tables from"
            " construct-reliability-tables: they are tidied when they are applied."
        )
    bins, order = max(each.shape[2] for each in tables), np.argsort(labels)
    filled = [np.pad(v, [(0, 0), (0, 0), (0, bins - v.shape[2]), (0, 0)]) for v in tables]
    axes = {
        "threshold": [AuxCoord.from_coord(thresholds[0]).copy(labels[order])],
        "row": [label_coord("table_row_name", _ROWS)],
        "bin": [label_coord("bin", np.arange(bins, dtype=np.int32))],
    }
    axes["threshold"][0].var_name = "threshold"
    values = np.nan_to_num(np.concatenate(filled)[order])
    marks = {**first.attributes, CONTENT: IMPROVER_TABLES, TIDIED: int(len(cubes) > 1)}
    return assemble([Variable.named(_TABLE, values, (*axes, POINT))], axes, points[0], marks)


def _table(cube: Cube) -> tuple[AuxCoord, Array, Points]:
    threshold = next((v for v in cube.coords() if RELATION_ATTRIBUTE in v.attributes), None)
    if threshold is None or not (cube.coords("table_row_name") and cube.coords("probability_bin")):
        raise FileError("this reliability table lacks its thresholds, rows or bins.")
    names = [str(each).strip() for each in cube.coord("table_row_name").points]
    if set(names) != set(_ROWS):
        raise FileError(f"the rows of a reliability table are {', '.join(_ROWS)}.")
    coords = [threshold, cube.coord("table_row_name"), cube.coord("probability_bin")]
    leading = [next(iter(cube.coord_dims(each)), None) for each in coords]
    points, dims = Points.from_cube(cube, [v for v in leading if v is not None], coords)
    values = to_plain_array(cube.data, range(cube.ndim), leading, dims)
    return threshold, values[:, [names.index(each) for each in _ROWS]], points
