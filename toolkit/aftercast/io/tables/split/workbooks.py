"""Excel workbooks. A sheet is read as the CSV that it would be saved as, with exact values."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from aftercast.errors import FileError
from aftercast.io.tables.cells import guard_text

# A cell holds no zone, but its format can show one.
_SHOWN_ZONE = re.compile(r'"(UTC|[+-]\d\d:\d\d)"')


def read_sheets(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the text of each visible sheet. A row stays one line."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "/worksheets/s" in name)
        if any(
            re.search(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>|</c>)', part)
            for part in parts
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
    return guard_text(text) if text[:1] in "'=" else text
