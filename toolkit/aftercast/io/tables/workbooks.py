"""Excel workbooks. A sheet is read as the CSV that it would be saved as, with exact values."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from aftercast.compute.arrays import Array
from aftercast.errors import DataError, FileError
from aftercast.io.tables.formulas import guarded

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
# A cell holds no zone, but its format can show one.
_SHOWN_ZONE = re.compile(r'"(UTC|[+-]\d\d:\d\d)"')


def sheets(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and text of each visible sheet. A row stays one line."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "/worksheets/s" in name)
        if any(
            re.search(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>|</c>)', each)
            for each in parts
        ):
            raise FileError(
                "its formulas have no values yet. Open it in a spreadsheet and save it."
            )
    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True, keep_links=False)
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        rows = [list(map(_text, row)) for row in sheet.iter_rows(min_row=1, min_col=1)]
        for area in sheet.merged_cells.ranges:
            if area.min_col == area.max_col:  # one label for several rows
                for row in rows[area.min_row : area.max_row]:
                    row[area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(rows)
        yield sheet.title, stream.getvalue().encode()


def write_workbook(columns: dict[str, Array], path: Path) -> None:
    """Text is stored as text, whatever it starts with."""
    count = len(next(iter(columns.values())))
    if count >= _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise DataError(
            f"A sheet holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns; this table has"
            f" {count:,} of {len(columns):,}. Try --wide, or write .csv or .parquet."
        )
    rows = [list(columns), *zip(*map(_values, columns.values()), strict=True)]
    for text in {each for row in rows for each in row if isinstance(each, str)}:
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise DataError(f"A workbook cannot hold the control character in {text!r}. Use .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"
    for at, name in enumerate(columns, 1):
        letter = openpyxl.utils.get_column_letter(at)
        sheet.column_dimensions[letter].width = max(len(name) + 2, 24 if "time" in name else 12)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        zone = _SHOWN_ZONE.search(cell.number_format)
        rounded = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat() + (zone[1].replace("UTC", "Z") if zone else "")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"
    if isinstance(value, str):
        return value if cell.data_type == "e" else _as_typed(value)
    if isinstance(value, int | float) and re.search(r'(?<!["\\])%', cell.number_format):
        return f"{100 * value:.15g}%"
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def _as_typed(text: str) -> str:
    text = " ".join(text.splitlines())
    return guarded(text) if text[:1] in "'=" else text


def _values(values: Array) -> list[Any]:
    if values.dtype.kind != "f":
        return list(np.ma.asarray(values).tolist())
    # Through text, so that a single-precision 0.1 shows as 0.1.
    exact = np.ma.filled(values, np.nan).astype(str).astype(float)
    return list(np.ma.masked_invalid(exact).tolist())


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, datetime):
        cell = WriteOnlyCell(sheet, value.replace(tzinfo=None))
        zone = "UTC" if value.tzname() == "UTC" else value.isoformat()[-6:]
        cell.number_format = f'yyyy-mm-dd hh:mm{":ss" * bool(value.second)} "{zone}"'
        return cell
    if isinstance(value, str) and value:
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"
        return cell
    return None if value == "" else value
