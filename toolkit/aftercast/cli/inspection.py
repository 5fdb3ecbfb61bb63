"""The commands that only read: `inspect` and `convert`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import click

from aftercast.cli.description import describe
from aftercast.compute.notes import warn
from aftercast.cubes.unit_names import parse_units
from aftercast.io.loading import load, load_all
from aftercast.io.reading import Reading
from aftercast.io.saving import save
from aftercast.options import Between


def inspect(*, inputs: Sequence[str], reading: Reading) -> None:
    """Say what was understood of some files: form, runs, leads, members, places, units, gaps."""
    settings = asdict(reading)
    cubes = (
        [load(inputs, **settings)]
        if reading.variable or reading.name
        else load_all(inputs, **settings)
    )
    click.echo("\n\n".join(map(describe, cubes)))


def convert(
    *,
    inputs: Sequence[str],
    reading: Reading,
    output: Path,
    compression_level: Annotated[int, Between(0, 9)] = 0,
) -> None:
    """Join files of any supported kind, and write them as NetCDF, CSV or Parquet.

    Args:
        output: The file to write. Its ending, .nc, .csv or .parquet, chooses the format.
        compression_level: Of NetCDF output, from 0 (none) to 9.
    """
    cube = load(inputs, **asdict(reading))
    if reading.units and cube.units != parse_units(reading.units):
        warn(f"The result is in {cube.units}: --units is only for files that state none.")
    save(cube, output, compression_level=compression_level)
