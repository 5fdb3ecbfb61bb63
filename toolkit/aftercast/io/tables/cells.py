"""Numbers and text in table cells. What could mean two things is an error that names the option."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.io.reading import Reading

_MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "missing", "#n/a", "<na>"}
_MISSING_NUMBER = {"m", "-", "--", "---", "–", "—", ".", "?", "/", "//", "///", "////", "\\n"}
_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"


def refuse(column: pd.Series, bad: object, problem: str) -> NoReturn:
    """Raise for the first row where `bad` holds."""
    at = int(np.argmax(np.asarray(bad)))
    counted = column.index.name
    where = f"{counted} {column.index[at]}" if counted in ("line", "row") else f"row {at + 1}"
    raise DataError(f"{where}, column {column.name}: {str(column.iloc[at])[:60]!r} {problem}")


def texts(column: pd.Series) -> pd.Series:
    """Trimmed text, empty where missing."""
    codes, values = pd.factorize(column)

    def clean(value: object) -> str:
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        text = str(int(value) if whole else value).strip()  # type: ignore[call-overload]
        text = re.sub(r"^'(?=['=+\-@\d])", "", text)  # the guard against spreadsheet formulas
        text = re.sub(r'^="(.*)"$', r"\1", text)
        return "" if text.lower() in _MISSING else text

    cleaned = np.array([*map(clean, values), ""], object)
    return pd.Series(cleaned[codes], column.index, object, column.name)


def numbers(column: pd.Series, reading: Reading) -> Array:
    """Floats, NaN where missing."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(
            np.float32 if column.dtype == np.float32 else float, na_value=np.nan
        )
    else:
        values = _parsed(column, reading)
    marks = pd.to_numeric(pd.Series(list(reading.missing), dtype=object), errors="coerce")
    return np.where(
        np.isin(values, marks.to_numpy(values.dtype)) | np.isinf(values), np.nan, values
    )


def is_numeric(column: pd.Series) -> bool:
    """Whether this could be a column of values, and not of remarks or dates."""
    if column.dtype.kind in "mMb" or pd.api.types.is_numeric_dtype(column):
        return column.dtype.kind not in "mMb"
    text = texts(column.iloc[:: 1 + len(column) // 2000])
    text = text[~text.str.lower().isin({"", *_MISSING_NUMBER})]
    return bool(text.empty or text.str.match(r"[+\-−(]?[.,]?\d").mean() >= 0.5)


def _parsed(column: pd.Series, reading: Reading) -> Array:
    """Each distinct cell is read once, at its first row, which is the row that an error names."""
    if column.index.name != "line":
        column = column.set_axis(pd.RangeIndex(1, len(column) + 1, name="row"))
    codes, _ = pd.factorize(column, use_na_sentinel=False)
    distinct = column.iloc[np.unique(codes, return_index=True)[1]]
    text = _plain_numbers(distinct, reading)
    values = pd.to_numeric(text, errors="coerce").to_numpy(float)
    if (bad := np.isnan(values) & (text != "")).any():
        refuse(distinct, bad, "is not a number. If it means missing, say so with --missing.")
    return values[codes]


def _plain_numbers(column: pd.Series, reading: Reading) -> pd.Series:
    text = texts(column)
    marks = {*_MISSING_NUMBER, *(mark.lower() for mark in reading.missing)}
    text = text.mask(text.str.lower().isin(marks), "").str.replace("−", "-")
    text = text.str.replace(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", regex=True)
    decimal = {"point": ".", "comma": ","}.get(reading.decimal or "") or _decimal_mark(column, text)
    other = "," if decimal == "." else "."
    grouped = text.str.contains(other, regex=False)
    pattern = _THOUSANDS % re.escape(other) + rf"(?:{re.escape(decimal)}\d*)?"
    if (bad := grouped & ~text.str.fullmatch(pattern)).any():
        refuse(column, bad, f"does not go with {decimal!r} as the decimal mark. See --decimal.")
    return text.str.replace(other, "", regex=False).str.replace(decimal, ".", regex=False)


def _decimal_mark(column: pd.Series, text: pd.Series) -> str:
    with_comma = text.str.contains(",", regex=False)
    if not with_comma.any():
        return "."
    commas = text[with_comma]
    if not commas.str.fullmatch(_THOUSANDS % "," + r"(?:\.\d*)?").all():
        return ","
    if text.str.contains(".", regex=False).any():
        return "."
    if column.attrs.get("delimiter") != ";":  # semicolons are used because the comma is taken
        refuse(column, with_comma, "has a decimal comma or a thousands mark. Say with --decimal.")
    return ","
