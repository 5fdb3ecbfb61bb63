"""The numbers of a variable's columns, in one unit."""

import re

import numpy as np
import pandas as pd
from cf_units import Unit

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.cubes.screening import without_codes
from aftercast.errors import DataError
from aftercast.io.tables.cells import numbers, refuse, sample_of, texts
from aftercast.io.tables.headers import header_of
from aftercast.io.tables.rows import Rows
from aftercast.labels.quantities import Quantity
from aftercast.labels.unit_names import is_unit, stated_units, without_scale

# NOAA's Integrated Surface Database writes tenths, a comma and a quality code.
_ISD_UNITS = {"TMP": "degC", "DEW": "degC", "SLP": "hPa"}
_ISD_CELL = r"^([+-]\d{4}|\d{5}),(\w)$"
_ISD_REJECTED = list("2367")


def measures(
    rows: Rows, columns: list[pd.Series], name: str, convertible: bool, optional: bool
) -> tuple[Quantity, Array]:
    """(row, column). The units are the header's, else the first row's, else the option's.

    Args:
        convertible: The values are of the quantity itself, not parameters or probabilities.
        optional: The format has no units, so that none need be stated.
    """
    stated = [_stated(rows, column) for column in columns]
    few, which = rows.distinct(["units"])
    words = _units_by_row(few, which, stated, name, optional)
    rain = Quantity(name, Unit("mm")).is_precipitation or any(
        is_unit(word) and stated_units(word).is_convertible("m")
        for word in (*words, *stated)
        if word
    )
    values = np.stack(
        [
            _numbers(rows, each, own or words[0], rain)
            for each, own in zip(columns, stated, strict=True)
        ],
        axis=1,
    )
    if not words[0]:
        return Quantity(name, Unit("unknown")), values
    if "units" in rows.roles and not any(stated) and not rows.reading.units:
        _check_blank_units(rows, values)
    first = stated_units(words[0])
    quantity = Quantity(name, without_scale(first)[1] if convertible else first)
    for word in dict.fromkeys(words) if convertible else ():
        these = slice(None) if len(set(words)) == 1 else (np.array(words) == word)[which]
        for at, own in enumerate(stated):
            factor, units = without_scale(stated_units(own or word))
            part = values[these, at] * factor if factor != 1 else values[these, at]
            clean = without_codes(part, quantity.in_units(units), f"values of {name}")
            values[these, at] = quantity.units_from(units, "another row")(clean)
    return quantity, values


def _stated(rows: Rows, column: pd.Series) -> str:
    """Brackets may hold a remark. Units that the table or the user states elsewhere then win."""
    if _is_isd(column):
        return _ISD_UNITS[str(column.name)]
    said = header_of(column.name).units or ""
    other = rows.remarks.column_units.get(str(column.name), "")
    if said and not is_unit(said) and (other or "units" in rows.roles):
        said = ""
    return said or other


def _units_by_row(
    few: Rows, which: Array, stated: list[str], name: str, optional: bool
) -> list[str]:
    """For each distinct cell of the units column."""
    cells = texts(few.get("units")).tolist() if "units" in few.roles else [""]
    if header := next(filter(None, stated), ""):
        alone = len(few.others()) <= len(stated) and "variable" not in few.roles
        if (
            alone
            and len(cells) == 1
            and cells[0]
            and stated_units(cells[0]) != stated_units(header)
        ):
            refuse(few.get("units"), [True], f"contradicts the header's {header}.")
        return [header] * len(cells)
    fallback = few.remarks.units or few.reading.units or next(filter(None, cells), "")
    if not fallback and not optional:
        of = "" if name == "unknown" else f" of {name}"
        raise DataError(
            f"the units{of} are not stated. Add a units column, write the header like "
            f"'{of[4:] or 'value'} [m s-1]', or give --units."
        )
    return [each or fallback for each in cells]


def _check_blank_units(rows: Rows, values: Array) -> None:
    few, which = rows.distinct(["units"])
    cells = texts(few.get("units")).to_numpy()
    if (
        len(set(cells) - {""}) > 1
        and (blank := (cells == "")[which] & ~np.isnan(values).all(axis=1)).any()
    ):
        refuse(rows.get("units"), blank, "gives no units, and other rows differ in theirs.")


def _is_isd(column: pd.Series) -> bool:
    cells = sample_of(column) if column.name in _ISD_UNITS else []
    return bool(cells) and all(re.match(_ISD_CELL, each) for each in cells)


def _numbers(rows: Rows, column: pd.Series, units: str, rain: bool) -> Array:
    if _is_isd(column):
        parts = texts(column).str.extract(_ISD_CELL)
        tenths, rejected = (
            parts[0].astype(float).to_numpy(),
            parts[1].isin(_ISD_REJECTED).to_numpy(),
        )
        note(rejected.sum(), f"values in {column.name} are marked as suspect, and are left out")
        return np.where(rejected | np.isin(tenths, (9999, 99999)), np.nan, tenths / 10)
    values = numbers(column, rows.reading, units, rain).astype(float, copy=False)
    if (trace := rows.remarks.traces.get(str(column.name))) is not None:
        note((values == trace).sum(), f"traces in {column.name} are read as 0")
        return np.where(values == trace, 0.0, values)
    return values
