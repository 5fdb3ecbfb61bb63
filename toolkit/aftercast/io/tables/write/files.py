"""A cube as a file of rows, in the format that its name asks for."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.errors import FileError
from aftercast.io.tables.cells import guard_text
from aftercast.io.tables.write.tabulation import build_columns, build_document
from aftercast.io.text import PACKINGS

_ROWS_AT_ONCE = 100_000


def write_table(cube: Cube, path: Path, name: str, ending: str, wide: bool, zone: tzinfo) -> None:
    """Write a cube as a table. The file will be called `name`, and `ending` gives its format."""
    if ending == ".json":
        with _text_file(path, name) as stream:
            json.dump(build_document(cube, zone), stream)
        return
    columns = build_columns(cube, wide, zone)
    times = time_columns(cube, columns)
    if ending == ".parquet":
        _write_parquet(columns, times, zone, path)
    elif ending == ".xlsx":
        from aftercast.io.tables.write.workbooks import write_workbook

        moments = {key: np.array([*map(datetime.fromisoformat, columns[key])]) for key in times}
        write_workbook(columns | moments, path)
    else:
        with _text_file(path, name) as stream:
            write_csv(columns, stream, "\t" if ending == ".tsv" else ",")


def write_csv(columns: dict[str, Array], stream: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(stream, lineterminator="\n", delimiter=delimiter)
    writer.writerow(map(guard_text, columns))
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        parts = (_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns.values())
        writer.writerows(zip(*parts, strict=True))


@contextmanager
def _text_file(path: Path, name: str) -> Iterator[TextIO]:
    """Open a text file, packed without a time stamp so that a retried task writes the same."""
    packing, inner = Path(name).suffix.lower(), Path(name).stem
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("wb"))
        if packing == ".gz":
            stream = gzip.GzipFile(inner, "wb", 6, stream, mtime=0)
        elif packing == ".zip":
            member = zipfile.ZipInfo(inner if "." in inner else f"{inner}.csv")
            member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
            archive = stack.enter_context(zipfile.ZipFile(stream, "w"))
            stream = archive.open(member, "w", force_zip64=True)
        elif packing in PACKINGS:
            stream = (bz2 if packing == ".bz2" else lzma).open(stream, "wb")
        yield stack.enter_context(io.TextIOWrapper(stream, "utf-8", newline=""))


def time_columns(cube: Cube, columns: dict[str, Array]) -> list[str]:
    return [
        coord.name()
        for coord in cube.coords()
        if coord.units.is_time_reference() and coord.name() in columns
    ]


def build_frame(columns: dict[str, Array], times: list[str], zone: tzinfo) -> Any:
    import pandas as pd

    frame = pd.DataFrame({name: unmasked(values) for name, values in columns.items()})
    for name in times:
        frame[name] = pd.to_datetime(frame[name], format="ISO8601", utc=True).dt.tz_convert(zone)
    return frame


def _write_parquet(columns: dict[str, Array], times: list[str], zone: tzinfo, path: Path) -> None:
    frame = build_frame(columns, times, zone)
    try:
        frame.to_parquet(path, index=False)
    except ImportError as error:
        raise FileError("Writing Parquet needs PyArrow: install aftercast[parquet].") from error


def unmasked(values: Any) -> Array:
    return np.asarray(values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values)


def _cells(values: Array) -> list[str]:
    text = np.ma.getdata(values).astype(str)
    if values.dtype.kind in "SUO":
        return [guard_text(cell) for cell in text.tolist()]
    return list(np.where(np.ma.getmaskarray(values) | (text == "nan"), "", text).tolist())
