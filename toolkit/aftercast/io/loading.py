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
from aftercast.io.choosing import chosen, variables_of, warn_of_other_names
from aftercast.io.combine import combine
from aftercast.io.completion import completed
from aftercast.io.reading import Entry, Reading, reading_options
from aftercast.io.sources import Paths, blaming, entries_of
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
    """Read one variable from NetCDF, Zarr, GRIB, CSV or Parquet files, joined by their labels.

    Args:
        paths: A file, a glob, a folder, or a list of them.
        lazy: Leave the data on disk, unless it is in tables. By default only above 128 MB.
        **reading: What the files leave unsaid, such as `variable` or `units`; the same as the
            reading options of the commands.
    """
    settings = reading_options(reading)
    return joined(chosen(entries_of(paths, settings), settings.variable), settings, lazy)


def load_all(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> list[Cube]:
    """Read every variable of the files, as `predictors` options want them."""
    settings = replace(reading_options(reading), name=None)
    variables = variables_of(entries_of(paths, settings))
    return [joined(entries, settings, lazy) for entries in variables.values()]


def load_companion(paths: Paths, settings: Reading) -> Cube:
    """For a command's other cubes, where `variable` need only settle a file with several."""
    entries = entries_of(paths, settings)
    wanted = None if len(variables_of(entries)) == 1 else settings.variable
    return joined(chosen(entries, wanted), settings, None)


def joined(entries: list[Entry], settings: Reading, lazy: bool | None) -> Cube:
    """The entries of one variable, read and put together."""
    warn_of_other_names(entries)
    size = sum(entry.size for entry in entries)
    if lazy is None:
        small = size < _SMALL_FILE_BYTES * len(entries)
        lazy = size > dask.config.get(LAZY_SETTING, _LAZY_FROM_BYTES) * (16 if small else 1)
    pieces = []
    with noted_together():
        for entry in with_progress(entries, "Reading"):
            with blaming(entry.source):
                piece = entry.read(size if lazy else None)
                if lazy and isinstance(piece, Field):
                    piece = replace(piece, values=da.asarray(piece.values))
                pieces.append(piece if isinstance(piece, Cube) else completed(piece, settings))
            if lazy or isinstance(piece, Cube):
                lazy_sources.update(path.resolve() for path in entry.paths)
    sources = [entry.source for entry in entries]
    if not any(isinstance(piece, Cube) for piece in pieces):
        return combine(pieces, sources).to_cube()
    if len(pieces) > 1:
        raise DataError(f"A model or a score is one file; found {listing(sources, 3)}.")
    assert isinstance(pieces[0], Cube)
    return pieces[0]
