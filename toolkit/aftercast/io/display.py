"""Scores, comparisons and models as tables for people to read, on a terminal or in a notebook."""

import html
import math
import textwrap
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.results import REMARK, is_result
from aftercast.errors import make_printable
from aftercast.labels.attributes import COLUMNS, CONTENT

_MOST_VALUES_IN_A_NOTEBOOK = 1000
_LINE_WIDTH = 96


class TabledCube(Cube):
    """This is a cube like any other, except that Jupyter shows it as a table."""

    def _repr_html_(self) -> str:
        return format_as_html(self) or str(super()._repr_html_())  # type: ignore[no-untyped-call]


def show_as_table(cube: Cube) -> Cube:
    """Make a score or a model show as a table in a notebook. Other cubes are left as they are."""
    if CONTENT in cube.attributes and type(cube) is Cube:
        cube.__class__ = TabledCube
    return cube


def format_as_text(result: Cube, zone: tzinfo = UTC) -> str:
    """Lay out a result as a plain table, with its remarks below."""
    remarks = [
        textwrap.fill(remark, _LINE_WIDTH, break_on_hyphens=False)
        for remark in _list_remarks(result)
    ]
    return "\n".join([_format_table(result, zone, "simple"), "", *remarks]).rstrip()


def format_as_html(cube: Cube) -> str:
    """Lay out a result or a model as HTML. Return nothing if it has too many values to read."""
    result = cube if is_result(cube) else summary_of(cube)
    if math.prod(result.shape) > _MOST_VALUES_IN_A_NOTEBOOK:
        return ""
    paragraphs = [f"<p>{html.escape(remark)}</p>" for remark in _list_remarks(result)]
    return "".join([_format_table(result, UTC, "html"), *paragraphs])


def _list_remarks(result: Cube) -> list[str]:
    return [make_printable(line) for line in str(result.attributes.get(REMARK, "")).splitlines()]


def _format_table(result: Cube, zone: tzinfo, style: str) -> str:
    # Every plugin imports this module, and few print a table.
    from tabulate import tabulate

    from aftercast.io.tables.write import tabulation

    units = "" if result.units in ("1", "unknown", "no_unit") else f" [{result.units}]"
    labels = tabulation.label_columns(result, zone)
    values = tabulation.value_columns(result, result.name() + units)
    if heading_coord := result.attributes.get(COLUMNS):  # it lies along the last dimension
        headings = [str(heading) for heading in result.coord(heading_coord).points]
        step = len(headings)
        labels = {name: column[::step] for name, column in labels.items()}
        for coord in result.coords(dimensions=result.ndim - 1):
            labels.pop(tabulation.label_values(coord)[0], None)
        main_values = next(iter(values.values()))
        values = {heading: main_values[start::step] for start, heading in enumerate(headings)}

    has_names = any(
        column.dtype.kind == "U" and "time" not in name for name, column in labels.items()
    )
    if has_names:  # a site's name says enough
        for name in ("latitude", "longitude", "altitude"):
            labels.pop(name, None)

    columns = {name: _format_cells(column, "g") for name, column in labels.items()}
    columns |= {name: _format_cells(column, "#.5g") for name, column in values.items()}
    table = tabulate(
        zip(*columns.values(), strict=True),
        [make_printable(name) for name in columns],
        style,
        disable_numparse=True,
        colalign=[
            "left" if column.dtype.kind == "U" else "right" for column in (labels | values).values()
        ],
    )
    return str(table)


def _format_cells(column: Array, number_format: str) -> list[str]:
    def format_cell(value: Any) -> str:
        if isinstance(value, float):
            return format(value, number_format).rstrip(".")
        return "-" if value is None else make_printable(str(value))

    return [format_cell(value) for value in np.ma.asarray(column).tolist()]
