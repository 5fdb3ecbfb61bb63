"""Recognise coordinates by the names that people and weather centres give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from iris.coords import AuxCoord, Coord

# An axis by name, or one of the points' axes by number.
Role = str | int
# In order of preference. `site` often only counts the sites, so it is a last resort.
MET_OFFICE_ID = "met_office_site_id"
IDENTIFIERS: tuple[str, ...] = ("station_id", "site_id", "wmo_id", MET_OFFICE_ID)
IDENTIFIERS += ("station", "stid", "id", "station_name")
LAST_RESORTS = ("site", "location")
Y_NAMES = ("projection_y_coordinate", "grid_latitude", "y", "latitude")
X_NAMES = ("projection_x_coordinate", "grid_longitude", "x", "longitude")
_SHORT_NAMES = {"lat": "latitude", "lon": "longitude", "long": "longitude", "alt": "altitude"}
_HEIGHTS = ("altitude", "height")


def first_named(coords: Sequence[Coord], names: Sequence[str]) -> Coord | None:
    """The coordinate with the earliest of these names, as any of its own and in any case."""
    spelt = [(coord, _names(coord)) for coord in coords]
    return next((coord for name in names for coord, own in spelt if name in own), None)


def is_marked_identifier(coord: Coord) -> bool:
    marks = coord.attributes
    return "unique_site_identifier" in marks or marks.get("cf_role") == "timeseries_id"


def is_site_label(coord: Coord) -> bool:
    names = (*IDENTIFIERS, *_SHORT_NAMES, *_SHORT_NAMES.values())
    return is_marked_identifier(coord) or first_named([coord], names) is not None


def standardised(coord: Coord) -> Coord:
    """With the standard name, units and direction that CF wants of a position."""
    has_direction = coord.standard_name not in _HEIGHTS or "positive" in coord.attributes
    if coord.standard_name and has_direction and not coord.units.is_unknown():
        return coord  # shared, since nothing changes it and `assemble` copies
    coord = coord.copy()
    if not coord.standard_name:
        for name in _names(coord):
            name = name.removeprefix("station_")
            if (name := _SHORT_NAMES.get(name, name)) in _SHORT_NAMES.values():
                coord.standard_name = name
    if coord.standard_name in ("latitude", "longitude") and coord.units.is_unknown():
        coord.units = "degrees"
    if coord.standard_name in _HEIGHTS:
        coord.attributes.setdefault("positive", "up")
    return coord


def _names(coord: Coord) -> list[str]:
    return [name.lower() for name in (coord.standard_name, coord.long_name, coord.var_name) if name]


def label_coord(name: str, values: Any, units: Any = "1", **metadata: Any) -> Coord:
    """A coordinate with a name of our own. Text has no units."""
    values = np.atleast_1d(values)
    units = "no_unit" if values.dtype.kind == "U" else units
    return AuxCoord(values, long_name=name, units=units, **metadata)
