"""`load`: from files of any supported kind to one cube in Aftercast's layout."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
from iris.cube import Cube

from aftercast.compute.notes import merge_notes
from aftercast.compute.progress import with_progress
from aftercast.cubes.field import Field
from aftercast.errors import DataError, list_some
from aftercast.io.choosing import chosen, observed_side, variables_of, warn_of_other_names
from aftercast.io.combine import combine
from aftercast.io.completion import completed
from aftercast.io.display import show_as_table
from aftercast.io.issue_times import warn_of_jitter, with_steady_cycles
from aftercast.io.reading import Entry, Reading, reading_options
from aftercast.io.sources import Damaged, Paths, entries_of
from aftercast.labels.attributes import ORIGIN
from aftercast.labels.conflicts import preferring_later
from aftercast.labels.origins import Origin, find_origin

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
    """Read a command's INPUT. That is done after its other files."""
    entries = entries_of(paths, settings)
    settings.conditions.require_columns()
    return joined(chosen(entries, settings.variable), settings, lazy)


def load_predictors(paths: Paths, settings: Reading, lazy: bool | None = None) -> list[Cube]:
    return predictors_of(entries_of(paths, settings), settings, lazy)


def predictors_of(entries: list[Entry], settings: Reading, lazy: bool | None) -> list[Cube]:
    """Read every variable, except a table's observed column, which would give the answer away."""
    cubes = []
    for parts in variables_of([entry for entry in entries if entry.side != "observation"]).values():
        cubes.append(cube := joined(parts, replace(settings, name=None), lazy))
        if parts[0].side and cube.name() == "unknown":  # as today's table, with no observed column
            cube.rename(parts[0].names[0])
    return cubes


def load_companion(paths: Paths, settings: Reading, observed: bool = False) -> Cube:
    """Read one of a command's other cubes, where `variable` only settles a file with several."""
    entries, wanted = entries_of(paths, settings), settings.variable
    if observed:
        entries, wanted = observed_side(entries, wanted)
    wanted = None if len(variables_of(entries)) == 1 else wanted
    return joined(chosen(entries, wanted), settings, None)


def joined(entries: list[Entry], settings: Reading, lazy: bool | None) -> Cube:
    """Read the entries of one variable, and put them together."""
    warn_of_other_names(entries)
    size = sum(entry.size for entry in entries)
    if lazy is None:
        small = size < _SMALL_FILE_BYTES * len(entries)
        lazy = size > dask.config.get(LAZY_SETTING, _LAZY_FROM_BYTES) * (16 if small else 1)
    with preferring_later(settings.prefer_later):
        sources, pieces = _pieces(entries, settings, size if lazy else None)
        if any(isinstance(piece, Cube) for piece in pieces):
            if len(pieces) > 1:
                raise DataError(f"A model or a score is one file; found {list_some(sources, 3)}.")
            assert isinstance(pieces[0], Cube)
            return show_as_table(pieces[0])
        field = combine(pieces, sources)
    if field.timing.kind == "forecast":
        field = replace(field, timing=with_steady_cycles(field.timing))
        warn_of_jitter(field.timing.runs)
    if all(entry.read_by_time and entry.paths for entry in entries):
        tables = frozenset((entry.paths[0].resolve(), entry.part) for entry in entries)
        origin = Origin(entries[0].key, tables, find_origin(field.attributes).lacks_zone)
        field = field.with_attributes(**{ORIGIN: origin})
    return field.to_cube()


def _pieces(
    entries: list[Entry], settings: Reading, lazy_bytes: int | None
) -> tuple[list[str], list[Any]]:
    sources, pieces, damaged = [], [], Damaged(settings.skip_damaged, len(entries))
    with merge_notes():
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
