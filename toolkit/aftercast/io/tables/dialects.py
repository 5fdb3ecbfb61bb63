"""The rules that hold only for one maker's tables. A new maker is one more entry of DIALECTS."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.io.tables.cells import read_texts, sample_cells


@dataclass(frozen=True)
class CodedColumns:
    """This says how to read columns whose cells are more than plain numbers."""

    # It returns the units of a coded column, and nothing for any other column.
    find_units: Callable[[pd.Series], str]
    decode: Callable[[pd.Series], Array]


@dataclass(frozen=True)
class Dialect:
    """A dialect is how one maker's tables differ from the usual. By default they do not."""

    name: str
    # It is given a table's headers, and the roles that those would usually have.
    recognises: Callable[[Sequence[str], Collection[str | None]], bool]
    # Columns of these roles give the run, and not the valid time.
    roles_of_the_run: tuple[str, ...] = ()
    lead_units: Literal["h"] | None = None
    # This matches the header of a probability of being at or below its group "number".
    probability_header: re.Pattern[str] | None = None
    # Beside NAME_member01 and the rest, a column that is called just NAME is the control.
    has_bare_control: bool = False
    # These columns need state no units, and a later row of theirs replaces an earlier one.
    lenient_columns: tuple[str, ...] = ()
    coded_columns: CodedColumns | None = None


_ISD_UNITS = {"TMP": "degC", "DEW": "degC", "SLP": "hPa"}
# A cell has tenths of the unit, a comma and a quality code.
_ISD_CELL = r"^([+-]\d{4}|\d{5}),(\w)$"
_ISD_REJECTED_CODES = list("2367")
_ISD_MISSING = (9999, 99999)


def _find_isd_units(column: pd.Series) -> str:
    cells = sample_cells(column) if column.name in _ISD_UNITS else []
    is_coded = cells and all(re.match(_ISD_CELL, cell) for cell in cells)
    return _ISD_UNITS[str(column.name)] if is_coded else ""


def _decode_isd(column: pd.Series) -> Array:
    parts = read_texts(column).str.extract(_ISD_CELL)
    tenths = parts[0].astype(float).to_numpy()
    is_rejected = parts[1].isin(_ISD_REJECTED_CODES).to_numpy()
    note(
        is_rejected.sum(),
        f"values in {column.name} are marked as suspect, and are left out",
        singular=f"value in {column.name} is marked as suspect, and is left out",
    )
    return np.where(is_rejected | np.isin(tenths, _ISD_MISSING), np.nan, tenths / 10)


def _is_verif(headers: Sequence[str], _roles: Collection[str | None]) -> bool:
    return {"obs", "fcst", "leadtime"} <= set(headers) and bool({"date", "unixtime"} & set(headers))


def _is_improver(_headers: Sequence[str], roles: Collection[str | None]) -> bool:
    return "wmo_id" in roles and ("forecast" in roles or "observation" in roles)


def _is_open_meteo(headers: Sequence[str], _roles: Collection[str | None]) -> bool:
    return any(re.search(r"member[\W_]*\d", header, re.IGNORECASE) for header in headers)


def _is_isd(headers: Sequence[str], _roles: Collection[str | None]) -> bool:
    return bool(_ISD_UNITS.keys() & set(headers))


# The first that recognises a table is its dialect.
DIALECTS = (
    Dialect(
        "WFRT's verif",
        _is_verif,
        roles_of_the_run=("date", "time", "hour"),
        lead_units="h",
        probability_header=re.compile(r"p(?P<number>-?[\d.]+)"),
    ),
    Dialect("Open-Meteo", _is_open_meteo, has_bare_control=True),
    Dialect("IMPROVER", _is_improver, lenient_columns=("ob_value", "forecast")),
    Dialect(
        "NOAA's Integrated Surface Database",
        _is_isd,
        coded_columns=CodedColumns(_find_isd_units, _decode_isd),
    ),
    Dialect("any other table", lambda _headers, _roles: True),
)


def find_dialect(headers: Sequence[object], roles: Collection[str | None]) -> Dialect:
    """Return the dialect of a table that has these headers, with these roles."""
    names = [str(header) for header in headers]
    return next(dialect for dialect in DIALECTS if dialect.recognises(names, roles))
