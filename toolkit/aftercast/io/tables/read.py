"""From a file, in whatever wrapping, to the variables of the tables that it holds."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from aftercast.compute.notes import warn
from aftercast.errors import FileError, prefix_errors
from aftercast.io.reading import Entry, Reading, is_auxiliary_file
from aftercast.io.tables.build.variables import frame_entries
from aftercast.io.tables.schema.sides import find_side, with_sides
from aftercast.io.tables.split.delimited import split
from aftercast.io.tables.split.outline import NoTableError
from aftercast.io.tables.split.preamble import Remarks, zone_in_prose
from aftercast.io.text import as_utf8, decode

_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def table_entries(path: Path, reading: Reading) -> list[Entry]:
    """List a file's variables. There are none if it has no rows, or none that were asked for."""
    return with_sides(list(_entries(path.read_bytes(), path, _partitions(path), reading)))


def _entries(
    content: bytes, path: Path, labels: dict[str, str], reading: Reading
) -> Iterator[Entry]:
    if unpack := next(
        (unpacker for mark, unpacker in _UNPACKERS.items() if content.startswith(mark)), None
    ):
        yield from _entries(unpack(content), path.with_suffix(""), labels, reading)
    elif content.startswith(b"PK\x03\x04"):
        yield from _zipped(content, path, labels, reading)
    elif content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF", b"GRIB")):
        raise FileError("NetCDF and GRIB have to be unpacked first.")
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError("it is an old or encrypted workbook. Save it as .xlsx or CSV.")
    elif content.startswith(b"PAR1"):
        yield from frame_entries(_parquet(content), reading, labels=labels)
    elif path.suffix.lower() == ".json":
        frame = _records(decode(content, reading.encoding, path))
        yield from frame_entries(frame, reading, labels=labels)
    else:
        frame, remarks = split(as_utf8(content, reading.encoding, path), reading)
        del content
        yield from frame_entries(frame, reading, remarks, labels)


def _partitions(path: Path) -> dict[str, str]:
    """Read the folders such as `station_id=A`, each of which stands for a column."""
    labels = {}
    for name in path.absolute().parts[-2::-1]:
        if not (match := re.fullmatch(r"(\w+)=(.*)", name)):
            break
        labels[match[1]] = "" if match[2] == _NO_PARTITION else unquote(match[2])
    diagnostics = (
        folder.split("=", 1) for folder in path.parts[:-1] if folder.startswith("diagnostic=")
    )
    return dict(diagnostics) | labels


def _zipped(
    content: bytes, path: Path, labels: dict[str, str], reading: Reading
) -> Iterator[Entry]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        if "xl/workbook.xml" in names:
            yield from _workbook(content, path, labels, reading)
            return
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise FileError("it is a document, but no Excel workbook. Save it as .xlsx or CSV.")
        for name in [
            member for member in names if not any(map(is_auxiliary_file, member.split("/")))
        ] or names:
            with prefix_errors(name):
                entries = list(_entries(archive.read(name), path / name, labels, reading))
            yield from (replace(entry, part=name) for entry in entries)


def _workbook(
    content: bytes, path: Path, labels: dict[str, str], reading: Reading
) -> Iterator[Entry]:
    from aftercast.io.tables.split.workbooks import read_sheets

    tables: dict[str, tuple[pd.DataFrame, Remarks]] = {}
    prose = {}
    for name, text in read_sheets(content):
        try:
            with prefix_errors(f"sheet {name}"):
                tables[name] = split(text, reading, ",")
        except NoTableError:
            prose[name] = text.decode().splitlines()
    if not tables:
        raise NoTableError("no sheet has a header row with a time or site column. See --columns.")
    for name in (name for name, lines in prose.items() if any(line.strip(',"') for line in lines)):
        warn(f"The sheet {name} of {path} holds no table, and is passed over.")
    zone = zone_in_prose([line for lines in prose.values() for line in lines])
    for name, (frame, remarks) in tables.items():
        with prefix_errors(f"sheet {name}"):
            entries = frame_entries(
                frame.rename_axis("row"),
                reading,
                replace(remarks, zone=remarks.zone or zone),
                labels | {"sheet": name},
            )
        for entry in entries:
            yield replace(entry, part=f"sheet {name}", side=entry.side or find_side(name))


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except ImportError as error:
        raise FileError("reading Parquet needs PyArrow: install aftercast[parquet].") from error
    return frame.reset_index(drop=not any(frame.index.names))


def _records(text: str) -> pd.DataFrame:
    """Read a JSON list with an object for each row, which is how IMPROVER keeps its sites."""
    try:
        sites = json.loads(text)
    except json.JSONDecodeError as error:
        raise FileError(f"line {error.lineno} is not valid JSON ({error.msg}).") from error
    if not isinstance(sites, list) or not all(isinstance(site, dict) for site in sites):
        raise FileError("expected a JSON list with one object for each site or row.")
    frame = pd.DataFrame(sites)
    numeric = frame.select_dtypes("number").columns
    positions = [name for name in numeric if name.endswith(("itude", "_coordinate"))]
    return frame.astype(dict.fromkeys(positions, "float32"))  # IMPROVER takes no other
