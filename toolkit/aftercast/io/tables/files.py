"""From a table file to a frame whose index holds line numbers."""

import csv
import io
import json
from pathlib import Path

import pandas as pd

from aftercast.errors import FileError
from aftercast.io.reading import Entry, Reading
from aftercast.io.tables.columns import role_of
from aftercast.io.tables.records import frame_entries
from aftercast.io.text import decode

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
    if path.suffix.lower() == ".json":
        return frame_entries(_site_list(text), reading)
    return frame_entries(_split(text, reading), reading)


def _site_list(text: str) -> pd.DataFrame:
    """As IMPROVER keeps them."""
    try:
        sites = json.loads(text)
    except json.JSONDecodeError as error:
        raise FileError(f"line {error.lineno} is not valid JSON ({error.msg}).") from error
    if not isinstance(sites, list) or not all(isinstance(each, dict) for each in sites):
        raise FileError("expected a JSON list with one object for each site.")
    frame = pd.DataFrame(sites)
    numeric = frame.select_dtypes("number").columns
    positions = [name for name in numeric if name.endswith(("itude", "_coordinate"))]
    return frame.astype(dict.fromkeys(positions, "float32"))  # IMPROVER takes no other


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
