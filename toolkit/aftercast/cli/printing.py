"""Results on standard output: a table, JSON or CSV."""

import json
import sys
from typing import Any

import click
from iris.cube import Cube

from aftercast.cli.description import describe
from aftercast.cli.writing import Writing
from aftercast.compute.notes import warn
from aftercast.cubes.layout import realise
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.results import is_result
from aftercast.errors import make_printable
from aftercast.io.display import format_as_text
from aftercast.io.loading import load
from aftercast.io.saving import save
from aftercast.io.tables.write import tabulation
from aftercast.io.tables.write.files import write_csv
from aftercast.labels.attributes import CONTENT
from aftercast.plugin import Plugin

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
        click.echo(make_printable(remark), err=bool(format))
    if isinstance(plugin, Plugin) and (report := plugin.tabulate(cube)) is not None:
        cube, format = report, format or "table"
        if not output:
            warn(_NOT_SAVED)
    if format == "json":
        click.echo(json.dumps(tabulation.build_document(cube, writing.zone)))
    elif format == "csv" or (writing.wide and not (output or format)):
        write_csv(tabulation.build_columns(cube, writing.wide, writing.zone), sys.stdout)
    elif is_result(cube) and (format or not output):
        click.echo(format_as_text(cube, writing.zone))
    elif format or not output:
        click.echo(with_summary(cube))
        if not output:
            warn(_NOT_SAVED)


def with_summary(cube: Cube, variable: str = "") -> str:
    """Describe what was understood of a cube, and for a model what it has learnt."""
    text = describe(cube, variable)
    if CONTENT not in cube.attributes or is_result(cube):
        return text
    return f"{text}\n\n{format_as_text(summary_of(cube))}"
