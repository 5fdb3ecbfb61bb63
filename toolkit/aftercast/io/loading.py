"""`load`: from files of any supported kind to one cube in Aftercast's layout."""

import glob
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.cubes.quantities import usual_name
from aftercast.cubes.timing import Timing
from aftercast.cubes.unit_names import parse_units
from aftercast.errors import (
    AftercastError,
    DataError,
    FileError,
    OptionError,
    first_line,
    listing,
    naming,
    suggestion,
)
from aftercast.io.combine import combine
from aftercast.io.netcdf import netcdf_entries
from aftercast.io.reading import Entry, Reading
from aftercast.times import seconds, timestamp

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Smaller inputs are read at once: that is quicker, and a bad file fails here and not later.
_LAZY_FROM_BYTES = 128 * 2**20
# The Dask configuration key that overrides it.
LAZY_SETTING = "aftercast.lazy-from-bytes"
# Files that some lazy cube may still read from.
lazy_sources: set[Path] = set()


class NoSuchFileError(FileError):
    """Nothing is there; perhaps not yet."""


def load(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> Cube:
    """Read one variable from NetCDF, GRIB, CSV or Parquet files, joined by their labels.

    Args:
        paths: A file, a glob, a folder, or a list of them.
        lazy: Leave the data of NetCDF files on disk. By default only above 128 MB.
        **reading: What the files leave unsaid, such as `variable` or `units`; the same as the
            reading options of the commands.
    """
    settings = reading_options(reading)
    return load_one(_entries(paths, settings), settings, lazy)


def load_all(paths: Paths, *, lazy: bool | None = None, **reading: Any) -> list[Cube]:
    """Read every variable of the files, as `predictors` options want them."""
    settings = replace(reading_options(reading), name=None)
    return [
        _joined(group, settings, lazy) for group in _grouped(_entries(paths, settings)).values()
    ]


def load_companion(paths: Paths, settings: Reading) -> Cube:
    """For a command's other cubes, where `variable` need only settle a file with several."""
    entries = _entries(paths, settings)
    single = len(_grouped(entries)) == 1
    return load_one(entries, replace(settings, variable=None) if single else settings, None)


def reading_options(given: dict[str, Any]) -> Reading:
    known = [each.name for each in fields(Reading)]
    for name in given.keys() - set(known):
        raise OptionError(f"There is no reading option {name!r}.{suggestion(name, known)}")
    return Reading(**given)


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
        with _blaming(entry.source):
            piece = entry.read(size if lazy else None)
            pieces.append(piece if isinstance(piece, Cube) else _completed(piece, settings))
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


def _completed(field: Field, settings: Reading) -> Field:
    """With what the user said, the usual name, and no further axis of length one."""
    quantity, timing, points = field.quantity, field.timing, field.points
    if settings.units and quantity.units.is_unknown():
        quantity = quantity.in_units(parse_units(settings.units))
    usual = usual_name(quantity.name)
    if "standard_name" in replace(quantity, name=usual).metadata.keys() - quantity.metadata.keys():
        quantity = replace(quantity, name=usual)
    quantity = replace(quantity, name=settings.name or quantity.name)
    if settings.assume_period and not timing.periods.any():
        timing = Timing.of(timing.runs, timing.leads, seconds(settings.assume_period), timing.kind)
    values, flags, order = field.values, field.flags, field.order
    if settings.assume_run and timing.kind in ("valid", "lead"):
        run = timestamp(settings.assume_run)
        if timing.kind == "valid":
            values, flags = (
                None if each is None else each.swapaxes(0, 1) for each in (values, flags)
            )
            timing = Timing.of(run, timing.runs - run, timing.periods.T)
            field = replace(field, tags=())
            order = tuple("lead" if role == "run" else role for role in order)
        timing = Timing.of(run, timing.leads, timing.periods)
    while 1 in points.shape[: points.extra_axes]:
        axis = points.shape.index(1)
        points = points.squeezed(axis)
        order = tuple(
            role - (role > axis) if isinstance(role, int) else role
            for role in order
            if role != axis
        )
    return replace(
        field,
        values=values,
        flags=flags,
        quantity=quantity,
        timing=timing,
        points=points,
        order=order,
    )


def _entries(paths: Paths, settings: Reading) -> list[Entry]:
    entries = []
    for path in _files(paths):
        with _blaming(str(path)):
            found = _reader(path)(path, settings)
            if not found:
                raise FileError("there is no data in it.")
        entries += [replace(entry, source=str(path)) for entry in found]
    return entries


def _files(paths: Paths) -> list[Path]:
    names = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise OptionError(f"Expected a file name or a list of them, found {type(paths).__name__}.")
    files = []
    for name in (os.path.expanduser(name) for name in names):
        found = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))
        if not found:
            raise NoSuchFileError(f"There is no file {name}.")
        for path in map(Path, found):
            inside = sorted(path.rglob("[!._]*")) if path.is_dir() else [path]
            if not (inside := [each for each in inside if not each.is_dir()]):
                raise NoSuchFileError(f"There is no file in {path}.")
            files += inside
    return list(dict.fromkeys(files))


def _reader(path: Path) -> Callable[[Path, Reading], list[Entry]]:
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise FileError("the file is empty.")
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return netcdf_entries
    if start.startswith(b"GRIB") or (b"GRIB" in start[:100] and b"\0" in start[:120]):
        from aftercast.io.grib import grib_entries

        return grib_entries
    if path.suffix.lower() in (".nc", ".nc4", ".grib", ".grib2", ".grb") and b"," not in start:
        raise FileError("it is neither NetCDF nor GRIB, whatever its name says.")
    from aftercast.io.tables.files import table_entries

    return table_entries


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Name the file in whatever goes wrong; a damaged one can make a library raise anything."""
    try:
        with naming(source):
            yield
    except AftercastError:
        raise
    except Exception as error:
        raise FileError(
            f"{source} cannot be read ({first_line(error)}). It may be damaged or cut short."
        ) from error
