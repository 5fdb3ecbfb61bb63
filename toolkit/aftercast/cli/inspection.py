"""The commands that only read: `inspect` and `convert`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import click

from aftercast.cli.description import describe
from aftercast.compute.notes import warn
from aftercast.cubes.unit_names import parse_units
from aftercast.errors import DataError, FileError
from aftercast.io.choosing import chosen, variables_of
from aftercast.io.loading import joined, load
from aftercast.io.reading import Reading
from aftercast.io.saving import save
from aftercast.io.sources import entries_of
from aftercast.options import Between


def inspect(*, inputs: Sequence[str], reading: Reading) -> None:
    """Say what was understood of some files: form, runs, leads, members, places, units, gaps."""
    entries = entries_of(inputs, reading)
    variables = variables_of(entries)
    if reading.variable or reading.name or len(variables) == 1:
        click.echo(describe(joined(chosen(entries, reading.variable), reading, None)))
        return
    paragraphs, refusals = [], []
    for name, parts in variables.items():
        try:
            paragraphs.append(describe(joined(parts, reading, None), name))
        except DataError as error:  # the other variables can still be used
            refusals.append(error)
    if not paragraphs or any(isinstance(each, FileError) for each in refusals):
        raise max(refusals, key=lambda each: isinstance(each, FileError))
    click.echo("\n\n".join(paragraphs))
    for refusal in refusals:
        warn(str(refusal))


def convert(
    *,
    inputs: Sequence[str],
    reading: Reading,
    output: Path,
    compression_level: Annotated[int, Between(0, 9)] = 0,
) -> None:
    """Join files of any supported kind, and write them as NetCDF, Zarr, CSV or Parquet.

    Args:
        output: The file to write. Its ending, .nc, .zarr, .csv or .parquet, chooses the format.
        compression_level: Of NetCDF output, from 0 (none) to 9.
    """
    cube = load(inputs, **asdict(reading))
    if reading.units and cube.units != parse_units(reading.units):
        warn(f"The result is in {cube.units}: --units is only for files that state none.")
    save(cube, output, compression_level=compression_level)
