"""Results on standard output: a table, JSON or CSV."""

import html
import json
import math
import sys
import textwrap
from datetime import UTC, tzinfo
from typing import Any

import click
import numpy as np
from iris.cube import Cube

from aftercast.cli.description import describe
from aftercast.cli.text import printable
from aftercast.cli.writing import Writing
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.content import CONTENT
from aftercast.cubes.layout import realise
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.results import COLUMNS, REMARK, is_result
from aftercast.io.loading import load
from aftercast.io.saving import save
from aftercast.io.tables import tabulation
from aftercast.io.tables.writing import write_csv
from aftercast.plugin import Plugin

_MOST_SHOWN = 1000
_NOT_SAVED = "Nothing was saved. Add -o FILE to keep this result."


def deliver(cube: Cube, plugin: Any, writing: Writing) -> None:
    """Save the result, or print it; both if a format is named. A plugin's table is printed."""
    output, format = writing.output, writing.format
    if is_result(cube):
        realise(cube)
    if output:
        was_lazy = cube.has_lazy_data()
        save(cube, output, **writing.saving)
        if was_lazy and CONTENT in cube.attributes and not is_result(cube):
            cube = load(output, lazy=True)  # or a report would compute it all again
    if isinstance(plugin, Plugin) and (remark := plugin.remark(cube)):
        click.echo(printable(remark), err=bool(format))
    if isinstance(plugin, Plugin) and (report := plugin.tabulate(cube)) is not None:
        cube, format = report, format or "table"
        if not output:
            warn(_NOT_SAVED)
    if format == "json":
        click.echo(json.dumps(tabulation.document_of(cube, writing.zone)))
    elif format == "csv" or (writing.wide and not (output or format)):
        write_csv(tabulation.table_of(cube, writing.wide, writing.zone), sys.stdout)
    elif is_result(cube) and (format or not output):
        click.echo(as_table(cube, writing.zone))
    elif format or not output:
        click.echo(with_summary(cube))
        if not output:
            warn(_NOT_SAVED)


def with_summary(cube: Cube, variable: str = "") -> str:
    """What was understood of a cube, and for a model what it has learnt."""
    text = describe(cube, variable)
    if CONTENT not in cube.attributes or is_result(cube):
        return text
    return f"{text}\n\n{as_table(summary_of(cube))}"


def as_table(cube: Cube, zone: tzinfo = UTC) -> str:
    remark = "\n".join(textwrap.fill(each, 96, break_on_hyphens=False) for each in _remarks(cube))
    return f"{_laid_out(cube, zone, 'simple')}\n\n{remark}".rstrip()


def as_html(cube: Cube) -> str:
    """Of scores or a model; nothing for scores of every case, which are too many to read."""
    cube = cube if is_result(cube) else summary_of(cube)
    if math.prod(cube.shape) > _MOST_SHOWN:
        return ""
    return _laid_out(cube, UTC, "html") + "".join(
        f"<p>{html.escape(v)}</p>" for v in _remarks(cube)
    )


def _remarks(cube: Cube) -> list[str]:
    return [printable(line) for line in str(cube.attributes.get(REMARK, "")).splitlines()]


def _laid_out(cube: Cube, zone: tzinfo, style: str) -> str:
    from tabulate import tabulate

    units = "" if cube.units in ("1", "unknown", "no_unit") else f" [{cube.units}]"
    labels = tabulation.label_columns(cube, zone)
    values = tabulation.value_columns(cube, cube.name() + units)
    if across := cube.attributes.get(COLUMNS):  # the last dimension
        headings = [str(each) for each in cube.coord(across).points]
        own = {tabulation.label_values(coord)[0] for coord in cube.coords(dimensions=cube.ndim - 1)}
        labels = {name: each[:: len(headings)] for name, each in labels.items() if name not in own}
        main = next(iter(values.values()))
        values = {name: main[at :: len(headings)] for at, name in enumerate(headings)}
    for name in ("latitude", "longitude", "altitude"):
        if any(each.dtype.kind == "U" and "time" not in key for key, each in labels.items()):
            labels.pop(name, None)
    columns = {name: _texts(each, "g") for name, each in labels.items()}
    columns |= {name: _texts(each, "#.5g") for name, each in values.items()}
    table = tabulate(
        zip(*columns.values(), strict=True),
        [printable(name) for name in columns],
        style,
        disable_numparse=True,
        colalign=[
            "left" if each.dtype.kind == "U" else "right" for each in (labels | values).values()
        ],
    )
    return str(table)


def _texts(values: Array, style: str) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return format(value, style).rstrip(".")
        return "-" if value is None else printable(str(value))

    return [text(each) for each in np.ma.asarray(values).tolist()]
