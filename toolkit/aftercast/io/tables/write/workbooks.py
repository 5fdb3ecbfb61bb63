"""Write the columns of a table as an Excel workbook."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from aftercast.compute.arrays import Array
from aftercast.errors import DataError

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def write_workbook(columns: dict[str, Array], path: Path) -> None:
    """Write one sheet, in which text is stored as text, whatever it starts with."""
    count = len(next(iter(columns.values())))
    if count >= _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise DataError(
            f"A sheet holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns; this table has"
            f" {count:,} of {len(columns):,}. Try --wide, or write .csv or .parquet."
        )
    rows = [list(columns), *zip(*map(_values, columns.values()), strict=True)]
    for text in {cell for row in rows for cell in row if isinstance(cell, str)}:
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise DataError(f"A workbook cannot hold the control character in {text!r}. Use .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"
    for number, name in enumerate(columns, 1):
        letter = openpyxl.utils.get_column_letter(number)
        sheet.column_dimensions[letter].width = max(len(name) + 2, 24 if "time" in name else 12)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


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
        clock = "hh:mm:ss" if value.second else "hh:mm"
        cell.number_format = f'yyyy-mm-dd {clock} "{zone}"'
        return cell
    if isinstance(value, str) and value:
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"
        return cell
    return None if value == "" else value
