"""The text of a table's cells, as every step of the reading needs it."""

import re
from typing import NoReturn
from unicodedata import normalize

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.errors import DataError

MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "missing", "#n/a", "<na>"}
MISSING_NUMBER = {"m", "-", "--", "---", "–", "—", ".", "?", "/", "//", "///", "////", "\\n"}
# A date, or a time of day, at the start of a cell.
DATE_LIKE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\d\d?\2\d\d|\d\d?[ -]?[A-Za-z]{3}[ -]?\d\d"
)
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
CLOCK_LIKE = re.compile(r"\d\d?:\d\d")

TRACE = r"t|tr|trace|<\s*0[.,]\d+"


def refuse(
    column: pd.Series, bad: object, problem: str, kind: type[DataError] = DataError
) -> NoReturn:
    """Raise for the first row where `bad` holds. A FileError is damage, which no option mends."""
    row = int(np.argmax(np.asarray(bad)))
    cell = column.iloc[row]
    shown = f"{cell:.10g}" if isinstance(cell, float | np.floating) else str(cell)[:60]
    raise kind(
        f"{column.index.name} {column.index[row]}, column {column.name}: {shown!r} {problem}"
    )


def distinct(*columns: pd.Series | Array) -> tuple[Array, Array]:
    """Return each row's number among the different rows, and where each first stands.

    Cells are read once, at their first row, which is then the row that an error names.
    """
    key, size = None, 1
    for column in columns:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, count = column.array.codes, len(column.dtype.categories)  # type: ignore[union-attr]
        else:
            codes, values = pd.factorize(column)
            count = len(values)
        if key is not None and size * (count + 1) > 2**62:
            key, size = pd.factorize(key)[0], len(key)
        key = codes if key is None else (key.astype(np.int64) + 1) * (count + 1) + codes
        size = (size + 1) * (count + 1)
    assert key is not None
    if size > len(key):  # too many possible rows for a place each
        key, size = pd.factorize(key)[0], len(key)
    first = np.full(size + 1, len(key), np.int32)
    np.minimum.at(first, key, np.arange(len(key), dtype=np.int32))
    order = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(key))]
    number = np.empty(size + 1, np.int32)
    number[order] = np.arange(order.size)
    return number[key], first[order].astype(np.intp)


def read_texts(column: pd.Series) -> pd.Series:
    """Return a column as trimmed text, empty where it is missing."""
    codes, values = pd.factorize(column)
    cleaned = np.array([*map(_clean, values.tolist()), ""], object)
    return pd.Series(cleaned[codes], column.index, object, column.name)


def sample_cells(column: pd.Series) -> list[str]:
    """Return some cells that are not missing, from all over the column."""
    text = read_texts(column.iloc[:: 1 + len(column) // 2000]).tolist()
    return [cell for cell in text if cell and cell.lower() not in MISSING_NUMBER]


def is_numeric(column: pd.Series) -> bool:
    """Say whether this could be a column of values, and not of remarks or times."""
    if column.dtype.kind in "mMb" or pd.api.types.is_numeric_dtype(column):
        return column.dtype.kind not in "mMb"
    cells = [cell for cell in sample_cells(column) if not re.fullmatch(TRACE, cell.lower())]
    figures = [
        cell
        for cell in cells
        if re.match(r"[+\-−(]?[.,]?\d", cell) and not DATE_LIKE.match(cell) and ":" not in cell
    ]
    return 2 * len(figures) >= len(cells)


def _clean(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    text = str(int(value) if whole else value).strip()  # type: ignore[call-overload]
    text = unguard_text(text) if text[:1] in "'=" else text
    return "" if text.lower() in MISSING else normalize("NFC", text)


def guard_text(text: str) -> str:
    """Keep a spreadsheet from taking this text for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unguard_text(text: str) -> str:
    """Undo `guarded`, and also the guards that others put around numbers, as in ="007"."""
    return re.sub(r'^="(.*)"$', r"\1", re.sub(r"^'(?=['=+\-@\d])", "", text))
