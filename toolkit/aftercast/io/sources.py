"""From names and globs to the variables that their files hold."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

from aftercast.compute.notes import merge_notes, warn
from aftercast.compute.progress import with_progress
from aftercast.errors import (
    AftercastError,
    FileError,
    OptionError,
    first_line,
    list_some,
    prefix_errors,
)
from aftercast.io.entries import dataset_entries
from aftercast.io.netcdf.reading import HELD_BYTES, read_dataset
from aftercast.io.reading import Entry, Reading, is_auxiliary_file
from aftercast.io.zarr.stores import is_store, read_store

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Format = Literal["netcdf", "zarr", "grib", "table"]

# The most that all files together may leave in memory before any variable is chosen.
_HELD_BYTES = 2**30


class NoSuchFileError(FileError):
    """Nothing is there; perhaps not yet."""


class Damaged:
    """This collects the files that `skip_damaged` leaves out."""

    def __init__(self, skipping: bool, count: int) -> None:
        self._skipping = skipping
        self._remedy = " --skip-damaged leaves such files out." if count > 1 else ""
        self._errors: list[FileError] = []

    @contextmanager
    def forgiven(self, source: str) -> Iterator[None]:
        try:
            with blaming(source):
                yield
        except FileError as error:
            if not self._skipping:
                error.args = (f"{error}{self._remedy}",)
                raise
            self._errors.append(error)

    def report(self, any_left: bool) -> None:
        if self._errors and not any_left:
            raise self._errors[0]
        for error in self._errors:
            warn(f"Skipped {error}")


def entries_of(paths: Paths, settings: Reading) -> list[Entry]:
    files, entries, gribs = files_of(paths), [], []
    held_bytes, damaged = (
        min(HELD_BYTES, _HELD_BYTES // len(files)),
        Damaged(settings.skip_damaged, len(files)),
    )
    with merge_notes():
        for path in with_progress(files, "Opening"):
            # A shell hands over all that a pattern matches, whatever it is.
            failures = (
                Damaged(True, 1) if len(files) > 1 and is_auxiliary_file(path.name) else damaged
            )
            with failures.forgiven(str(path)):
                if (kind := _format_of(path)) == "grib":
                    gribs.append(path)
                    continue
                file_entries = _entries(path, kind, settings, held_bytes)
                entries += [
                    replace(entry, source=str(path), paths=(path,)) for entry in file_entries
                ]
    entries += _grib_entries(gribs, damaged) if gribs else []
    damaged.report(bool(entries))
    settings.conditions.require_values()
    if not entries:
        raise NoSuchFileError(f"There are no rows of data in {list_some(files, 3)}.")
    return entries


def files_of(paths: Paths) -> list[Path]:
    """List the files that some names, patterns and folders stand for. A Zarr store is one."""
    names = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise OptionError(f"Expected a file name or a list of them, found {type(paths).__name__}.")
    files = []
    for name in (os.path.expanduser(name) for name in names):
        if not (found := [Path(name)] if os.path.exists(name) else _matches(name)):
            raise NoSuchFileError(f"There is no file {name}.")
        if not (inside := [file for path in found for file in _within(path)]):
            raise NoSuchFileError(f"There is no file in {name}.")
        files += inside
    return list(dict.fromkeys(files))


def _matches(pattern: str) -> list[Path]:
    """List the files that match, without auxiliary ones unless the pattern spells them out."""
    found = list(map(Path, sorted(glob.glob(pattern, recursive=True))))
    spelt = set(Path(pattern).parts)
    data = [path for path in found if not any(map(is_auxiliary_file, set(path.parts) - spelt))]
    return data or (found if is_auxiliary_file(Path(pattern).name.replace("*", "x")) else [])


def _within(path: Path) -> Iterator[Path]:
    if not path.is_dir() or is_store(path):
        yield path
        return
    for child in sorted(path.iterdir()):
        if not is_auxiliary_file(child.name):
            yield from _within(child)


def _format_of(path: Path) -> Format:
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise FileError("the file is empty.")
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "netcdf"
    if start.startswith(b"GRIB") or (b"GRIB" in start[:100] and b"\0" in start[:120]):
        return "grib"
    if path.suffix.lower() in (".nc", ".nc4", ".grib", ".grib2", ".grb") and b"," not in start:
        raise FileError("it is neither NetCDF nor GRIB, whatever its name says.")
    return "table"


def _entries(path: Path, kind: Format, settings: Reading, held_bytes: int) -> list[Entry]:
    if kind == "table":
        from aftercast.io.tables.read import table_entries

        return table_entries(path, settings)
    dataset = read_store(path) if kind == "zarr" else read_dataset(path, held_bytes)
    if not (found := dataset_entries(dataset, settings)):
        raise FileError("there is no data in it.")
    return found


def _grib_entries(paths: list[Path], damaged: Damaged) -> list[Entry]:
    """List the variables of all GRIB files at once: a message may stand in any of them."""
    source = list_some(paths, 2)
    with prefix_errors(source):
        from aftercast.io.grib.index import Index
        from aftercast.io.grib.variables import grib_entries

    index = Index()
    for path in with_progress(paths, "Listing messages"):
        with damaged.forgiven(str(path)):
            if not index.add(path):
                raise FileError("there is no data in it.")
    return [replace(entry, source=source, paths=tuple(paths)) for entry in grib_entries(index)]


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Name the file in whatever goes wrong; a damaged one can make a library raise anything."""
    try:
        with prefix_errors(source):
            yield
    except (AftercastError, Warning):  # the caller may have made warnings into errors
        raise
    except Exception as error:
        raise FileError(
            f"{source} cannot be read ({first_line(error)}). It may be damaged or cut short."
        ) from error
