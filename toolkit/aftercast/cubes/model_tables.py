"""Any stored model as figures to print or draw, and as the rows of a table."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from iris.coords import AncillaryVariable
from iris.cube import Cube

from aftercast.cubes.layout import Variable
from aftercast.cubes.results import REMARK, SCORES, build_result
from aftercast.labels.attributes import CONTENT, METHOD, SUMMARY, TRAINED_FROM, TRAINED_UNTIL
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points

# These name a model's ancillary variables: its number of cases, and each feature's importance.
CASES = "training_cases"
_IMPORTANCE_PREFIX = "importance of "
# With more coefficients than this, the parts of one array, such as a curve's knots, share a row.
_MOST_ROWS = 20


@dataclass(frozen=True)
class _Summary:
    heading: str
    rows: Sequence[str]
    columns: Mapping[str, Any]
    remark: str = ""


def encode_summary(
    heading: str, rows: Sequence[str], columns: Mapping[str, Any], remark: str
) -> str:
    """Return the JSON for the SUMMARY attribute of a model that sums itself up."""
    rounded = {name: np.round(values, 6).tolist() for name, values in columns.items()}
    return json.dumps(asdict(_Summary(heading, rows, rounded, remark)))


def summary_of(model: Cube) -> Cube:
    """Sum up a model: its coefficients over all places and leads, or its features' importance."""
    if SUMMARY in model.attributes:
        summary = _Summary(**json.loads(model.attributes[SUMMARY]))
    elif _is_packed(model):
        summary = _summarise_importances(model)
    else:
        summary = _summarise_coefficients(model)
    variables = [
        Variable.named(name, np.array(values, float), (summary.heading,))
        for name, values in summary.columns.items()
    ]
    axes = {summary.heading: [label_coord(summary.heading, summary.rows)]}
    remark = f"{summary.remark}\n{_describe_training(model)}".strip()
    return build_result(variables, axes, Points(), {REMARK: remark})


def tabulate_model(model: Cube) -> Cube:
    """Return a result with a row for every coefficient, or for each packed row's figures."""
    if SUMMARY in model.attributes:
        return summary_of(model)
    table = model.copy(model.core_data())
    if _is_packed(model):
        table = model[..., 0]
        first_figure, *other_figures = table.ancillary_variables()
        table.remove_ancillary_variable(first_figure)
        table.data = first_figure.core_data()
        for figure in other_figures:
            figure.long_name = figure.name().replace(" ", "_")
    table.attributes.update(SCORES.marks)
    return table


def _is_packed(model: Cube) -> bool:
    """Say whether a model's data is bytes, so that only its ancillary variables can be shown."""
    return bool(model.dtype == np.uint8)


def _summarise_coefficients(model: Cube) -> _Summary:
    name_coords = [
        coord
        for coord in model.coords()
        if coord.name().endswith("_name") and coord.dtype.kind == "U"
        if coord.name() not in ("station_name", "site_name")
    ]
    values = np.ma.masked_invalid(model.data)
    if name_coords and (dims := model.coord_dims(name_coords[0])):
        heading, names = name_coords[0].name().removesuffix("_name"), name_coords[0].points.tolist()
        values = np.moveaxis(values, dims[0], 0).reshape(len(names), -1)
    else:
        heading, names, values = "variable", [model.name()], values.reshape(1, -1)
    if len(names) > _MOST_ROWS:
        names = [re.sub(r"(_\d+)+$", "", name) for name in names]

    rows = list(dict.fromkeys(names))
    values_by_row = [values[np.array(names) == row].compressed() for row in rows]
    statistics: dict[str, Any] = {"median": np.median, "least": np.min, "greatest": np.max}
    columns = {
        name: [statistic(known) if known.size else np.nan for known in values_by_row]
        for name, statistic in statistics.items()
    }
    return _Summary(heading, rows, columns)


def _summarise_importances(model: Cube) -> _Summary:
    case_counts = _read_figures(model.ancillary_variable(CASES))
    importances = {}
    for variable in model.ancillary_variables():
        if variable.name().startswith(_IMPORTANCE_PREFIX):
            weighted_mean = (_read_figures(variable) * case_counts).sum() / case_counts.sum()
            feature = variable.name().removeprefix(_IMPORTANCE_PREFIX)
            importances[feature] = np.ma.filled(weighted_mean, np.nan)
    rows = sorted(importances, key=importances.__getitem__, reverse=True)
    return _Summary("feature", rows, {"importance": [importances[row] for row in rows]})


def _describe_training(model: Cube) -> str:
    marks = model.attributes
    words = [marks.get(METHOD, marks[CONTENT]), "for", marks.get("diagnostic_name", model.name())]
    if model.ancillary_variables(CASES):
        case_count = _read_figures(model.ancillary_variable(CASES)).filled(0).sum()
        words.append(f"on {case_count:,.0f} cases")
    if TRAINED_FROM in marks:
        words.append(f"from {marks[TRAINED_FROM]}")
    if TRAINED_UNTIL in marks:
        words.append(f"until {marks[TRAINED_UNTIL]}")
    return f"Trained: {' '.join(words)}."


def _read_figures(variable: AncillaryVariable) -> Any:
    return np.ma.masked_invalid(variable.data).ravel()
