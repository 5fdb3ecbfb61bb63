"""The numbers of a variable's columns, in one unit."""

import numpy as np
import pandas as pd
from cf_units import Unit

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.cubes.screening import remove_codes
from aftercast.errors import DataError
from aftercast.io.tables.cells import read_texts, refuse
from aftercast.io.tables.parse.numbers import parse_numbers
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.headers import parse_header
from aftercast.labels.quantities import Quantity
from aftercast.labels.unit_names import is_unit, stated_units, without_scale


def parse_values(
    rows: TableRows, columns: list[pd.Series], name: str, convertible: bool, optional: bool
) -> tuple[Quantity, Array]:
    """Return the columns' quantity, and their values as (row, column) in its units.

    The units are the header's, or else the first row's, or else the option's.

    Args:
        convertible: The values are of the quantity itself, not parameters or probabilities.
        optional: The format has no units, so that none need be stated.
    """
    stated = [_find_column_units(rows, column) for column in columns]
    distinct_rows, which = rows.distinct(["units"])
    words = _units_by_row(distinct_rows, which, stated, name, optional)
    rain = Quantity(name, Unit("mm")).is_precipitation or any(
        is_unit(word) and stated_units(word).is_convertible("m")
        for word in (*words, *stated)
        if word
    )
    values = np.stack(
        [
            _read_numbers(rows, column, column_units or words[0], rain)
            for column, column_units in zip(columns, stated, strict=True)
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
        selected = slice(None) if len(set(words)) == 1 else (np.array(words) == word)[which]
        for position, column_units in enumerate(stated):
            factor, units = without_scale(stated_units(column_units or word))
            part = (
                values[selected, position] * factor if factor != 1 else values[selected, position]
            )
            clean = remove_codes(part, quantity.in_units(units), name)
            values[selected, position] = quantity.units_from(units, "another row")(clean)
    return quantity, values


def _find_column_units(rows: TableRows, column: pd.Series) -> str:
    """Return the units that are stated for a whole column, or nothing.

    Brackets may hold a mere remark. Units that are stated elsewhere then win.
    """
    if (coded := rows.dialect.coded_columns) and (units := coded.find_units(column)):
        return units
    in_header = parse_header(column.name).units or ""
    in_remarks = rows.remarks.column_units.get(str(column.name), "")
    if in_header and not is_unit(in_header) and (in_remarks or "units" in rows.roles):
        in_header = ""
    return in_header or in_remarks


def _units_by_row(
    distinct_rows: TableRows, which: Array, stated: list[str], name: str, optional: bool
) -> list[str]:
    """Return the units for each distinct cell of the units column."""
    cells = (
        read_texts(distinct_rows.get("units")).tolist() if "units" in distinct_rows.roles else [""]
    )
    if header := next(filter(None, stated), ""):
        alone = len(distinct_rows.others()) <= len(stated) and "variable" not in distinct_rows.roles
        if (
            alone
            and len(cells) == 1
            and cells[0]
            and stated_units(cells[0]) != stated_units(header)
        ):
            refuse(distinct_rows.get("units"), [True], f"contradicts the header's {header}.")
        return [header] * len(cells)
    fallback = (
        distinct_rows.remarks.units or distinct_rows.reading.units or next(filter(None, cells), "")
    )
    if not fallback and not optional:
        of_name = "" if name == "unknown" else f" of {name}"
        raise DataError(
            f"the units{of_name} are not stated. Add a units column, write the header like "
            f"'{of_name[4:] or 'value'} [m s-1]', or give --units."
        )
    return [cell or fallback for cell in cells]


def _check_blank_units(rows: TableRows, values: Array) -> None:
    distinct_rows, which = rows.distinct(["units"])
    cells = read_texts(distinct_rows.get("units")).to_numpy()
    if (
        len(set(cells) - {""}) > 1
        and (blank := (cells == "")[which] & ~np.isnan(values).all(axis=1)).any()
    ):
        refuse(rows.get("units"), blank, "gives no units, and other rows differ in theirs.")


def _read_numbers(rows: TableRows, column: pd.Series, units: str, rain: bool) -> Array:
    if (coded := rows.dialect.coded_columns) and coded.find_units(column):
        return coded.decode(column)
    values = parse_numbers(column, rows.reading, units, rain).astype(float, copy=False)
    if (trace := rows.remarks.traces.get(str(column.name))) is not None:
        note(
            (values == trace).sum(),
            f"traces in {column.name} are read as 0",
            singular=f"trace in {column.name} is read as 0",
        )
        return np.where(values == trace, 0.0, values)
    return values
