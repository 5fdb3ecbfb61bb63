"""Numbers in table cells. What could mean two things is an error that names the option."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.errors import FileError, list_some
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import (
    MISSING_NUMBER,
    TRACE,
    distinct,
    read_texts,
    refuse,
)

_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
# One letter or a few signs after a number. Not those that could be thousands or millions.
_FLAGGED = r"^(?P<number>[+-]?[\d.,]*\d)\s*(?P<flag>[a-dfhijln-zA-FHIJLN-Z%]|e|[*#?!]+)$"


def parse_numbers(
    column: pd.Series, reading: Reading, units: str | None = None, rain: bool = False
) -> Array:
    """Return a column as floats, with NaN for missing. With `rain`, a cell may be a trace."""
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


def _parsed(
    cells: pd.Series, uses: Array, reading: Reading, units: str | None, rain: bool
) -> Array:
    text = read_texts(cells)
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
    """Take off traces, flags, spaces between thousands, and units that repeat the column's."""
    text = text.str.replace("−", "-")
    text = text.str.replace(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", regex=True)
    if rain:
        traces = text.str.lower().str.fullmatch(TRACE).to_numpy(bool)
        note(
            uses[traces].sum(),
            "traces of precipitation are read as 0",
            singular="trace of precipitation is read as 0",
        )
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
            f"values in {cells.name} carry a flag ({list_some(flags)}) and are used; --missing FLAG"
            " leaves such values out",
            singular=f"value in {cells.name} carries a flag ({list_some(flags)}) and"
            " is used; --missing FLAG leaves it out",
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
