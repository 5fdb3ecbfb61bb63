"""From names and globs to the variables that their files hold."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from aftercast.errors import AftercastError, FileError, OptionError, first_line, naming
from aftercast.io.netcdf import netcdf_entries
from aftercast.io.reading import Entry, Reading

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class NoSuchFileError(FileError):
    """Nothing is there; perhaps not yet."""


def entries_of(paths: Paths, settings: Reading) -> list[Entry]:
    entries = []
    for path in _files(paths):
        with blaming(str(path)):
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
def blaming(source: str) -> Iterator[None]:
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
