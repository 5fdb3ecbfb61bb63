"""Any stored model as figures to print or draw, and as the rows of a table."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from iris.coords import AncillaryVariable
from iris.cube import Cube

from aftercast.cubes.content import CONTENT, READ_ON_DEMAND
from aftercast.cubes.layout import Variable
from aftercast.cubes.results import REMARK, SCORES, result_cube
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points

METHOD = "aftercast_method"
TRAINED_FROM, TRAINED_UNTIL = "aftercast_trained_from", "aftercast_trained_until"
CASES = "training_cases"
# JSON, on a model that sums itself up.
SUMMARY = "aftercast_summary"
# On a model that has made a choice, and on its forecasts: what was tried, and what was chosen.
CHOICE = "aftercast_choice"
_IMPORTANCE = "importance of "
# With more, the parts of one array, such as the knots of a curve, share a row.
_MOST_ROWS = 20


def summary_text(heading: str, rows: Sequence[str], columns: Mapping[str, Any], remark: str) -> str:
    figures = {name: np.round(values, 6).tolist() for name, values in columns.items()}
    return json.dumps({"heading": heading, "rows": rows, "columns": figures, "remark": remark})


def summary_of(model: Cube) -> Cube:
    """Its coefficients over all places, leads and cycles; or its features' importance."""
    remark = ""
    if SUMMARY in model.attributes:
        heading, rows, columns, remark = json.loads(model.attributes[SUMMARY]).values()
    elif READ_ON_DEMAND in model.attributes:
        heading, rows, columns = _importances(model)
    else:
        heading, rows, columns = _coefficients(model)
    variables = [Variable.named(k, np.array(v, float), (heading,)) for k, v in columns.items()]
    remark = f"{remark}\n{_training(model)}".strip()
    return result_cube(
        variables, {heading: [label_coord(heading, rows)]}, Points(), {REMARK: remark}
    )


def rows_of(model: Cube) -> Cube:
    """A result with a value for each row: every coefficient, or each forest's figures."""
    if SUMMARY in model.attributes:
        return summary_of(model)
    cube, others = model.copy(model.core_data()), []
    if READ_ON_DEMAND in model.attributes:
        cube = model[..., 0]
        first, *others = cube.ancillary_variables()
        cube.remove_ancillary_variable(first)
        cube.data = first.core_data()
    for variable in others:
        variable.long_name = variable.name().replace(" ", "_")
    cube.attributes.update(SCORES.marks)
    return cube


def _coefficients(model: Cube) -> tuple[str, list[str], dict[str, Any]]:
    named = [
        each for each in model.coords() if each.name().endswith("_name") and each.dtype.kind == "U"
    ]
    named = [each for each in named if each.name() not in ("station_name", "site_name", "name")]
    values = np.ma.masked_invalid(model.data)
    if named and (dims := model.coord_dims(named[0])):
        heading, rows = named[0].name().removesuffix("_name"), named[0].points.tolist()
        values = np.moveaxis(values, dims[0], 0).reshape(len(rows), -1)
    else:
        heading, rows, values = "variable", [model.name()], values.reshape(1, -1)
    names = np.array([re.sub(r"(_\d+)+$", "", v) if len(rows) > _MOST_ROWS else v for v in rows])
    rows = list(dict.fromkeys(names.tolist()))
    known = [values[names == each].compressed() for each in rows]
    figures: dict[str, Any] = {"median": np.median, "least": np.min, "greatest": np.max}
    return (
        heading,
        rows,
        {name: [how(v) if v.size else np.nan for v in known] for name, how in figures.items()},
    )


def _importances(model: Cube) -> tuple[str, list[str], dict[str, Any]]:
    cases = _figures(model.ancillary_variable(CASES))
    found = {
        each.name().removeprefix(_IMPORTANCE): np.ma.filled(
            (_figures(each) * cases).sum() / cases.sum(), np.nan
        )
        for each in model.ancillary_variables()
        if each.name().startswith(_IMPORTANCE)
    }
    rows = sorted(found, key=found.__getitem__, reverse=True)
    return "feature", rows, {"importance": [found[each] for each in rows]}


def _training(model: Cube) -> str:
    marks = model.attributes
    words = [
        f"{marks.get(METHOD, marks[CONTENT])} for {marks.get('diagnostic_name', model.name())}"
    ]
    if model.ancillary_variables(CASES):
        words.append(f"on {_figures(model.ancillary_variable(CASES)).filled(0).sum():,.0f} cases")
    words += [f"from {marks[TRAINED_FROM]}"] if TRAINED_FROM in marks else []
    words += [f"until {marks[TRAINED_UNTIL]}"] if TRAINED_UNTIL in marks else []
    return f"Trained: {' '.join(words)}."


def _figures(variable: AncillaryVariable) -> Any:
    return np.ma.masked_invalid(variable.data).ravel()
