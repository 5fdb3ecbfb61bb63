"""Numbers and text in table cells. What could mean two things is an error that names the option."""

import re
from collections.abc import Sequence
from typing import NoReturn
from unicodedata import normalize

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.errors import DataError, FileError, listing
from aftercast.io.reading import Reading
from aftercast.io.tables.formulas import unguarded

MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "missing", "#n/a", "<na>"}
MISSING_NUMBER = {"m", "-", "--", "---", "–", "—", ".", "?", "/", "//", "///", "////", "\\n"}
# A date, or a time of day, at the start of a cell.
DATE_LIKE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\d\d?\2\d\d|\d\d?[ -]?[A-Za-z]{3}[ -]?\d\d"
)
CLOCK_LIKE = re.compile(r"\d\d?:\d\d")

_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
_TRACE = r"t|tr|trace|<\s*0[.,]\d+"
# One letter or a few signs after a number. Not those that could be thousands or millions.
_FLAGGED = r"^(?P<number>[+-]?[\d.,]*\d)\s*(?P<flag>[a-dfhijln-zA-FHIJLN-Z%]|e|[*#?!]+)$"


def refuse(
    column: pd.Series, bad: object, problem: str, kind: type[DataError] = DataError
) -> NoReturn:
    """Raise for the first row where `bad` holds. A FileError is damage, which no option mends."""
    at = int(np.argmax(np.asarray(bad)))
    cell = column.iloc[at]
    shown = f"{cell:.10g}" if isinstance(cell, float | np.floating) else str(cell)[:60]
    raise kind(f"{column.index.name} {column.index[at]}, column {column.name}: {shown!r} {problem}")


def distinct(*columns: pd.Series | Array) -> tuple[Array, Array]:
    """Each row's number among the different rows, and where each of those first stands.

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


def texts(column: pd.Series) -> pd.Series:
    """Trimmed text, empty where missing."""
    codes, values = pd.factorize(column)
    cleaned = np.array([*map(_clean, values.tolist()), ""], object)
    return pd.Series(cleaned[codes], column.index, object, column.name)


def sample_of(column: pd.Series) -> list[str]:
    """Some cells that are not missing, from all over the column."""
    text = texts(column.iloc[:: 1 + len(column) // 2000]).tolist()
    return [each for each in text if each and each.lower() not in MISSING_NUMBER]


def numbers(
    column: pd.Series, reading: Reading, units: str | None = None, rain: bool = False
) -> Array:
    """Floats, NaN where missing. `rain` says that a cell may hold a trace."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(
            np.float32 if column.dtype == np.float32 else float, na_value=np.nan
        )
    else:
        which, first = distinct(column)
        values = _parsed(column.iloc[first], np.bincount(which), reading, units, rain)[which]
    gaps = np.isinf(values)
    for mark in pd.to_numeric(pd.Series(list(reading.missing), dtype=object), errors="coerce"):
        gaps |= values == values.dtype.type(mark)
    return np.where(gaps, np.nan, values) if gaps.any() else values


def is_numeric(column: pd.Series) -> bool:
    """Whether this could be a column of values, and not of remarks or times."""
    if column.dtype.kind in "mMb" or pd.api.types.is_numeric_dtype(column):
        return column.dtype.kind not in "mMb"
    cells = [each for each in sample_of(column) if not re.fullmatch(_TRACE, each.lower())]
    figures = [
        each
        for each in cells
        if re.match(r"[+\-−(]?[.,]?\d", each) and not DATE_LIKE.match(each) and ":" not in each
    ]
    return 2 * len(figures) >= len(cells)


def _clean(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    text = str(int(value) if whole else value).strip()  # type: ignore[call-overload]
    text = unguarded(text) if text[:1] in "'=" else text
    return "" if text.lower() in MISSING else normalize("NFC", text)


def _parsed(
    cells: pd.Series, uses: Array, reading: Reading, units: str | None, rain: bool
) -> Array:
    text = texts(cells)
    marks = {*MISSING_NUMBER, *(mark.lower() for mark in reading.missing)}
    text = text.mask(text.str.lower().isin(marks), "")
    odd = (text != "") & ~text.str.fullmatch(r"[+-]?[\d.,]+")
    if odd.any():
        text[odd] = _without_marks(cells[odd], text[odd], uses[odd], reading.missing, units, rain)
    text = _with_points(cells, text, reading)
    values = pd.to_numeric(text, errors="coerce").to_numpy(float)
    if (bad := np.isnan(values) & (text != "")).any():
        problem = "is not a number. If it means missing, say so with --missing."
        refuse(cells, bad, problem, FileError)
    return values


def _without_marks(
    cells: pd.Series,
    text: pd.Series,
    uses: Array,
    missing: Sequence[str],
    units: str | None,
    rain: bool,
) -> Array:
    """Without traces, flags, spaces between thousands, and units that repeat the column's."""
    text = text.str.replace("−", "-")
    text = text.str.replace(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", regex=True)
    if rain:
        traces = text.str.lower().str.fullmatch(_TRACE).to_numpy(bool)
        note(uses[traces].sum(), "traces of precipitation are read as 0")
        text = text.mask(traces, "0")
    if units:
        text = text.str.replace(rf"(?<=\d)\s*{re.escape(units)}$", "", regex=True)
    parts = text.str.extract(_FLAGGED)
    flagged, unwanted = parts["flag"].notna(), parts["flag"].isin(missing)
    if (measured := parts["flag"].isin(["%", "C", "F", "W"]) & ~unwanted).any():
        refuse(cells, measured, "has units or a flag of its own. Put units in the header alone.")
    if (kept := flagged & ~unwanted).any():
        flags = sorted(set(parts["flag"][kept]))
        note(
            uses[kept].sum(),
            f"values in {cells.name} carry a flag ({listing(flags)}) and are used; --missing FLAG"
            " leaves such values out",
        )
    return np.asarray(text.mask(flagged, parts["number"]).mask(unwanted, ""))


def _with_points(cells: pd.Series, text: pd.Series, reading: Reading) -> pd.Series:
    if (coded := text.str.match(r"[+-]?0\d{2,},|[+-]\d{4,},\w$|\d+,\w+,\D")).any():
        refuse(cells, coded, "holds a value and a code. Give each a column of its own.")
    decimal = {"point": ".", "comma": ","}.get(reading.decimal or "") or _decimal_mark(cells, text)
    other = "," if decimal == "." else "."
    grouped = text.str.contains(other, regex=False)
    pattern = _THOUSANDS % re.escape(other) + rf"(?:{re.escape(decimal)}\d*)?"
    if grouped.any() and (bad := grouped & ~text.str.fullmatch(pattern)).any():
        refuse(cells, bad, f"does not go with {decimal!r} as the decimal mark. See --decimal.")
    return text.str.replace(other, "", regex=False).str.replace(decimal, ".", regex=False)


def _decimal_mark(cells: pd.Series, text: pd.Series) -> str:
    with_comma = text.str.contains(",", regex=False)
    if not with_comma.any():
        return "."
    commas = text[with_comma]
    if not commas.str.fullmatch(_THOUSANDS % "," + r"(?:\.\d*)?").all():
        return ","
    if text.str.contains(".", regex=False).any():
        return "."
    if cells.attrs.get("delimiter") != ";":  # semicolons are used because the comma is taken
        refuse(cells, with_comma, "has a decimal comma or a thousands mark. Say with --decimal.")
    return ","
