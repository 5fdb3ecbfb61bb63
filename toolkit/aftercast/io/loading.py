"""`load`: from files of any supported kind to one cube in Aftercast's layout."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
from iris.cube import Cube

from aftercast.compute.notes import noted_together
from aftercast.cubes.field import Field
from aftercast.errors import DataError, listing
from aftercast.io.choosing import chosen, observed_side, variables_of, warn_of_other_names
from aftercast.io.combine import combine
from aftercast.io.completion import completed
from aftercast.io.issue_times import warn_of_jitter, with_steady_cycles
from aftercast.io.reading import Entry, Reading, reading_options
from aftercast.io.sources import Damaged, Paths, entries_of
from aftercast.labels.conflicts import preferring_later
from aftercast.notebook import shown_as_table
from aftercast.origins import NO_ZONE, remember_column, remember_no_zone
from aftercast.progress import with_progress

# Smaller inputs are read at once: that is quicker, and a bad file fails here and not later.
_LAZY_FROM_BYTES = 128 * 2**20
# Every strip of places opens every file again, so small files are read at once for longer.
_SMALL_FILE_BYTES = 2**20
# The Dask configuration key that overrides it.
LAZY_SETTING = "aftercast.lazy-from-bytes"
# Files that some lazy cube may still read from.
lazy_sources: set[Path] = set()


def load(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> Cube:
    """Read one variable from NetCDF, Zarr, GRIB or table files, joined by their labels.

    Args:
        paths: A file, a glob, a folder, or a list of them.
        lazy: Leave the data on disk, unless it is in tables. By default only above 128 MB.
        **reading: What the files leave unsaid, such as `variable` or `units`; the same as the
            reading options of the commands.
    """
    return load_input(paths, reading_options(reading), lazy)


def load_all(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> list[Cube]:
    """Read every variable of the files, as `predictors` options want them."""
    settings = reading_options(reading)
    cubes = load_predictors(paths, settings, lazy)
    settings.conditions.require_columns()
    return cubes


def load_input(paths: Paths, settings: Reading, lazy: bool | None = None) -> Cube:
    """For a command's INPUT, which is read after its other files."""
    entries = entries_of(paths, settings)
    settings.conditions.require_columns()
    return joined(chosen(entries, settings.variable), settings, lazy)


def load_predictors(paths: Paths, settings: Reading, lazy: bool | None = None) -> list[Cube]:
    return predictors_of(entries_of(paths, settings), settings, lazy)


def predictors_of(entries: list[Entry], settings: Reading, lazy: bool | None) -> list[Cube]:
    """Never with a table's observed column, which would give the answer away."""
    cubes = []
    for own in variables_of([each for each in entries if each.side != "observation"]).values():
        cubes.append(cube := joined(own, replace(settings, name=None), lazy))
        if own[0].side and cube.name() == "unknown":  # as today's table, with no observed column
            cube.rename(own[0].names[0])
    return cubes


def load_companion(paths: Paths, settings: Reading, observed: bool = False) -> Cube:
    """For a command's other cubes, where `variable` need only settle a file with several."""
    entries, wanted = entries_of(paths, settings), settings.variable
    if observed:
        entries, wanted = observed_side(entries, wanted)
    wanted = None if len(variables_of(entries)) == 1 else wanted
    return joined(chosen(entries, wanted), settings, None)


def joined(entries: list[Entry], settings: Reading, lazy: bool | None) -> Cube:
    """The entries of one variable, read and put together."""
    warn_of_other_names(entries)
    size = sum(entry.size for entry in entries)
    if lazy is None:
        small = size < _SMALL_FILE_BYTES * len(entries)
        lazy = size > dask.config.get(LAZY_SETTING, _LAZY_FROM_BYTES) * (16 if small else 1)
    with preferring_later(settings.prefer_later):
        sources, pieces = _pieces(entries, settings, size if lazy else None)
        if any(isinstance(piece, Cube) for piece in pieces):
            if len(pieces) > 1:
                raise DataError(f"A model or a score is one file; found {listing(sources, 3)}.")
            assert isinstance(pieces[0], Cube)
            return shown_as_table(pieces[0])
        field = combine(pieces, sources)
    if field.timing.kind == "forecast":
        field = replace(field, timing=with_steady_cycles(field.timing))
        warn_of_jitter(field.timing.runs)
    cube = replace(
        field, attributes={k: v for k, v in field.attributes.items() if k != NO_ZONE}
    ).to_cube()
    if NO_ZONE in field.attributes:
        remember_no_zone(cube)
    if all(each.read_by_time and each.paths for each in entries):
        remember_column(cube, entries[0].key, [(v.paths[0].resolve(), v.part) for v in entries])
    return cube


def _pieces(
    entries: list[Entry], settings: Reading, lazy_bytes: int | None
) -> tuple[list[str], list[Any]]:
    sources, pieces, damaged = [], [], Damaged(settings.skip_damaged, len(entries))
    with noted_together():
        for entry in with_progress(entries, "Reading"):
            with damaged.forgiven(entry.whereabouts):
                piece = entry.read(lazy_bytes)
                if lazy_bytes is not None and isinstance(piece, Field):
                    piece = replace(piece, values=da.asarray(piece.values))
                pieces.append(piece if isinstance(piece, Cube) else completed(piece, settings))
                sources.append(entry.whereabouts)
                if lazy_bytes is not None or isinstance(piece, Cube):
                    lazy_sources.update(path.resolve() for path in entry.paths)
    damaged.report(bool(pieces))
    return sources, pieces
