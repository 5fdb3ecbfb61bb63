"""`load`: from files of any supported kind to one cube in Aftercast's layout."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.cubes.quantities import usual_name
from aftercast.errors import DataError, listing
from aftercast.io.combine import combine
from aftercast.io.completion import completed
from aftercast.io.reading import Entry, Reading, reading_options
from aftercast.io.sources import Paths, blaming, entries_of

# Smaller inputs are read at once: that is quicker, and a bad file fails here and not later.
_LAZY_FROM_BYTES = 128 * 2**20
# The Dask configuration key that overrides it.
LAZY_SETTING = "aftercast.lazy-from-bytes"
# Files that some lazy cube may still read from.
lazy_sources: set[Path] = set()


def load(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> Cube:
    """Read one variable from NetCDF, GRIB, CSV or Parquet files, joined by their labels.

    Args:
        paths: A file, a glob, a folder, or a list of them.
        lazy: Leave the data of NetCDF files on disk. By default only above 128 MB.
        **reading: What the files leave unsaid, such as `variable` or `units`; the same as the
            reading options of the commands.
    """
    settings = reading_options(reading)
    return load_one(entries_of(paths, settings), settings, lazy)


def load_all(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> list[Cube]:
    """Read every variable of the files, as `predictors` options want them."""
    settings = replace(reading_options(reading), name=None)
    return [
        _joined(group, settings, lazy) for group in _grouped(entries_of(paths, settings)).values()
    ]


def load_companion(paths: Paths, settings: Reading) -> Cube:
    """For a command's other cubes, where `variable` need only settle a file with several."""
    entries = entries_of(paths, settings)
    single = len(_grouped(entries)) == 1
    return load_one(entries, replace(settings, variable=None) if single else settings, None)


def load_one(entries: list[Entry], settings: Reading, lazy: bool | None) -> Cube:
    groups = _grouped(entries)
    keys = list(groups)
    if (wanted := settings.variable) is not None:
        names = {key: {key, *(name for each in groups[key] for name in each.names)} for key in keys}
        keys = (
            [key for key in keys if key == wanted]
            or [key for key in keys if wanted in names[key]]
            or [key for key in keys if usual_name(wanted) in map(usual_name, names[key])]
        )
    elif len(keys) > 1:
        keys = [key for key in keys if groups[key][0].default] or keys
    if len(keys) != 1:
        shown = [
            key
            if key in (short := groups[key][0].names[:1]) or not short
            else f"{key} ({short[0]})"
            for key in keys or groups
        ]
        trouble = "holds several variables" if keys else f"has no variable {wanted!r}"
        raise DataError(
            f"{listing(dict.fromkeys(each.source for each in entries), 2)} {trouble}. "
            f"Choose with --variable from: {listing(shown, 100)}."
        )
    return _joined(groups[keys[0]], settings, lazy)


def _grouped(entries: list[Entry]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.key].append(entry)
    return groups


def _joined(entries: list[Entry], settings: Reading, lazy: bool | None) -> Cube:
    size = sum(entry.size for entry in entries)
    lazy = size > dask.config.get(LAZY_SETTING, _LAZY_FROM_BYTES) if lazy is None else lazy
    pieces = []
    for entry in entries:
        with blaming(entry.source):
            piece = entry.read(size if lazy else None)
            pieces.append(piece if isinstance(piece, Cube) else completed(piece, settings))
        if lazy and isinstance(last := pieces[-1], Field):  # Iris reads small variables at once
            pieces[-1] = replace(last, values=da.asarray(last.values))
        if lazy or isinstance(piece, Cube):
            lazy_sources.add(Path(entry.source).resolve())
    sources = [entry.source for entry in entries]
    if not any(isinstance(piece, Cube) for piece in pieces):
        return combine(pieces, sources).to_cube()
    if len(pieces) > 1:
        raise DataError(f"A model or a score is one file; found {listing(sources, 3)}.")
    assert isinstance(pieces[0], Cube)
    return pieces[0]
