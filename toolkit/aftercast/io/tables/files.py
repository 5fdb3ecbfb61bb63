"""From a table file to a frame whose index holds line numbers."""

import codecs
import csv
import io
import json
from pathlib import Path

import pandas as pd

from aftercast.compute.notes import warn
from aftercast.errors import FileError, OptionError
from aftercast.io.reading import Entry, Reading
from aftercast.io.tables.columns import role_of
from aftercast.io.tables.records import frame_entries

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TITLE_LINES = 200


def table_entries(path: Path, reading: Reading) -> list[Entry]:
    content = path.read_bytes()
    if content.startswith(b"PAR1"):
        try:
            frame = pd.read_parquet(io.BytesIO(content))
        except ImportError as error:
            raise FileError("reading Parquet needs PyArrow: install aftercast[parquet].") from error
        partitions = dict(
            part.split("=", 1) for part in path.parts[:-1] if part.startswith("diagnostic=")
        )
        return frame_entries(
            frame.reset_index(drop=not any(frame.index.names)).assign(**partitions), reading
        )
    text = decode(content, reading.encoding, path)
    if text.lstrip().startswith("[") and path.suffix.lower() == ".json":  # IMPROVER's site lists
        return frame_entries(pd.DataFrame(json.loads(text)), reading)
    return frame_entries(_split(text, reading), reading)


def decode(content: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if not marked and not encoding and start.count(0) > len(start) // 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise OptionError(f"--encoding: {encoding!r} is unknown. Try cp1252 or latin-1.") from None
    except UnicodeDecodeError as error:
        if chosen != "utf-8" or encoding or 0 in content:
            raise FileError(
                f"it is not NetCDF, GRIB, Parquet or text in {chosen}. Spreadsheets and archives "
                "have to be saved as CSV or unpacked first."
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{path} is not UTF-8 (line {line}) and is read as cp1252. Say otherwise with --encoding."
        )
        text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _split(text: str, reading: Reading) -> pd.DataFrame:
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter = _find_header(lines, reading)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    header = [name.strip() for name in next(reader)]
    header[0] = header[0].lstrip("# ")
    rows = {}
    for row in reader:
        cells = [cell.strip() for cell in row]
        if (
            not any(cells)
            or cells[0].startswith("#")
            or cells[0].lstrip("\ufeff") == header[0] != ""
        ):
            continue
        number = start + reader.line_num
        cut_off = len(cells) < len(header) and number == len(lines) and not text.endswith("\n")
        if any(cells[len(header) :]) or cut_off:
            raise FileError(
                f"line {number} has {len(cells)} fields where the header has {len(header)}. "
                + ("It may be cut short." if cut_off else "Quote values that hold the separator.")
            )
        rows[number] = (cells + [""] * len(header))[: len(header)]
    frame = pd.DataFrame(list(rows.values()), list(rows), header, dtype=object)
    frame.attrs["delimiter"] = delimiter
    return frame.rename_axis("line")


def _find_header(lines: list[str], reading: Reading) -> tuple[int, str]:
    """The line and separator that give the most columns that we know."""
    best = (0, 0, 0, ",")
    for at, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t| ":
            cells = next(
                csv.reader([line.strip("\n#")], delimiter=delimiter, skipinitialspace=True), []
            )
            known = len({role_of(cell, reading) for cell in cells} - {None, "ignore"})
            if delimiter == " " and any(mark in line for mark in ",;\t|"):
                continue
            below = next((each for each in lines[at + 1 : at + 9] if each.strip()), "")
            fits = len(cells) == 1 or delimiter in below.strip()  # a title is no header
            if fits and (known, -at) > best[:2]:
                best = (known, -at, at, delimiter)
    if not best[0]:
        raise FileError(
            "it is not NetCDF, GRIB or Parquet, and has no header row with a time or site "
            "column. Name the columns with --columns, such as --columns Datum=time."
        )
    return best[2], best[3]
