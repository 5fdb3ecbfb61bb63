"""Each table row's place."""

from typing import Any

import numpy as np
import pandas as pd
from iris.coords import AuxCoord, Coord, DimCoord

from aftercast.compute.arrays import Array
from aftercast.io.tables.cells import read_texts, refuse
from aftercast.io.tables.parse.numbers import parse_numbers
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.columns import POSITION_ROLES, SITE_ROLES
from aftercast.io.tables.schema.headers import parse_header
from aftercast.labels.coord_names import MET_OFFICE_ID, label_coord
from aftercast.labels.points import FROM_REMARKS, Placed, Points
from aftercast.labels.unit_names import parse_units

_IDENTIFIERS = {
    "site": "station_id",
    MET_OFFICE_ID: MET_OFFICE_ID,
    "wmo_id": "wmo_id",
    "site_name": "station_name",
}
_DIGITS = {"wmo_id": 5, MET_OFFICE_ID: 8}


def parse_places(table: TableRows) -> tuple[Points, Array]:
    """Return the sites in order of appearance, and each row's site."""
    rows, which = table.distinct((*SITE_ROLES, "height"))
    names = {
        name: read_texts(rows.get(role))
        for role, name in _IDENTIFIERS.items()
        if role in rows.roles
    }
    where = {role: _measure(rows, role) for role in POSITION_ROLES if role in rows.roles}
    key = pd.Series("", rows.frame.index, object)
    for column in names.values():
        key = key.mask(key == "", column)
    if (key == "").any() and "latitude" in where:
        positions = [pd.Series(values, key.index).astype(str) for values in where.values()]
        key = key.mask(key == "", positions[0].str.cat(positions[1:], sep=" ", na_rep=""))
    if names and (key == "").any():
        refuse(next(iter(names.values())), key == "", "names no site.")
    site, distinct = pd.factorize(key)
    site = site.astype(np.int32)
    coords = [Placed(coord, ()) for coord in _one_height(rows)]
    if not names and not where:
        return Points((), tuple(coords)), site[which]
    columns: list[Coord] = [
        DimCoord(np.arange(distinct.size, dtype=np.int32), long_name="spot_index", units="1")
    ]
    for name, column in names.items():
        labels = column.mask(column == "").groupby(site).first().fillna("None").to_numpy(str)
        if digits := _DIGITS.get(name):
            labels = np.array([text.zfill(digits) if text.isdecimal() else text for text in labels])
        marks = {"unique_site_identifier": "true"} if name == MET_OFFICE_ID else {}
        columns.append(label_coord(name, labels, attributes=marks))
    columns += [_position(rows.get(role), role, values, site) for role, values in where.items()]
    if all(column.name in rows.remarks.places for column in rows.all(*SITE_ROLES)):
        for coord in columns[1:]:
            coord.attributes.update(FROM_REMARKS)
    placed = (*coords, *(Placed(coord, (0,)) for coord in columns))
    return Points((distinct.size,), placed, 1), site[which]


def _position(column: pd.Series, role: str, values: Array, site: Array) -> Coord:
    first: Any = np.ma.masked_invalid(
        pd.Series(values).groupby(site).first().to_numpy(values.dtype)
    )
    first = first if first.mask.any() else first.data
    if "projection" in (name := parse_header(column.name).name):
        return AuxCoord(first, name, units="m")
    if role == "altitude":
        return AuxCoord(first, role, units="m", attributes={"positive": "up"})
    return AuxCoord(first, role, units="degrees")


def _measure(rows: TableRows, role: str) -> Array:
    column = rows.get(role)
    values, header = parse_numbers(column, rows.reading), parse_header(column.name)
    values = np.where(np.isin(values, (-999, -9999, -99999)), np.nan, values)
    units = header.units or rows.remarks.column_units.get(column.name)
    if role in ("altitude", "height") and units:
        return np.asarray(parse_units(units).convert(values, "m"))
    limit = {"latitude": 90, "longitude": 360}.get(role)
    if limit and "projection" not in header.name and (outside := np.abs(values) > limit).any():
        refuse(column, outside, f"is not a {role} in degrees.")
    return values


def _one_height(rows: TableRows) -> list[Coord]:
    heights = np.unique(_measure(rows, "height")) if "height" in rows.roles else np.empty(0)
    if heights.size != 1 or np.isnan(heights[0]):
        return []
    return [
        DimCoord(heights.astype(np.float32), "height", units="m", attributes={"positive": "up"})
    ]
