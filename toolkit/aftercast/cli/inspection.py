"""The commands that only read: `inspect` and `convert`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import click

from aftercast.cli.overwriting import Sources
from aftercast.cli.printing import with_summary
from aftercast.cli.writing import Writing
from aftercast.compute.notes import warn
from aftercast.errors import DataError, FileError
from aftercast.io.choosing import chosen, variables_of
from aftercast.io.loading import joined, load_input
from aftercast.io.reading import Reading
from aftercast.io.saving import Profile, save
from aftercast.io.sources import entries_of
from aftercast.labels.unit_names import stated_units, without_scale
from aftercast.options import Between


def inspect(*, inputs: Sequence[str], reading: Reading) -> None:
    """Say what was understood of some files: form, runs, leads, members, places, units, gaps."""
    entries = entries_of(inputs, reading)
    reading.conditions.require_columns()
    variables = variables_of(entries)
    if reading.variable or reading.name or len(variables) == 1:
        click.echo(with_summary(joined(chosen(entries, reading.variable), reading, None)))
        return
    paragraphs, refusals = [], []
    for name, parts in variables.items():
        try:
            paragraphs.append(with_summary(joined(parts, reading, None), name))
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
    wide: bool = False,
    output_timezone: str | None = None,
    profile: Profile | None = None,
) -> None:
    """Join files of any supported kind, and write them as NetCDF, Zarr or a table.

    Args:
        output: The file to write: NetCDF, unless it ends in .zarr, .csv, .tsv, .json, .xlsx,
            .parquet or .csv.gz.
        compression_level: Of NetCDF output, from 0 (none) to 9.
        wide: In a table, a column for each member, percentile or threshold.
        output_timezone: In a table, the zone of the times, such as Europe/Berlin.
        profile: `improver` writes a forecast in NetCDF as IMPROVER expects it. By default the
            environment's AFTERCAST_PROFILE, or `cf`.
    """
    writing = Writing(
        output=output,
        compression_level=compression_level,
        wide=wide,
        output_timezone=output_timezone,
        profile=profile,
    )
    cube = load_input(inputs, reading)
    if reading.units and cube.units != without_scale(stated_units(reading.units))[1]:
        warn(f"The result is in {cube.units}: --units is only for files that state none.")
    Sources({"INPUT": inputs}, reading, {}).check_result(output, cube)
    save(cube, output, **writing.saving)


convert.checks_its_output = True  # type: ignore[attr-defined]
