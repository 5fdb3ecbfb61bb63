"""Names, units and cell methods, between CF attributes and Iris metadata."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from cf_units import Unit, suppress_errors
from iris.coords import CellMethod
from iris.std_names import STD_NAMES

from aftercast.io.cf.dataset import Variable, storable
from aftercast.labels.unit_names import Label, known_units

# Iris's attribute for units that it cannot parse.
INVALID_UNITS = "invalid_units"

# These tie a variable to others or to its storage, and are written afresh.
STRUCTURAL = {
    "standard_name",
    "long_name",
    "units",
    "calendar",
    "axis",
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
    "ancillary_variables",
    "cell_measures",
    "cell_methods",
    "formula_terms",
    "scale_factor",
    "add_offset",
    "missing_value",
}
_VARIABLE_NAME = re.compile(r"[a-zA-Z0-9][\w.+\-@]*")
_DEGREES = re.compile(r"degrees?[_ ]?(north|east|N|E)", re.IGNORECASE)
_CELL_METHOD = re.compile(r"((?:\w+:\s*)+)([^:(]+?)\s*(?:\((.*?)\))?\s*(?=\w+:|$)")
_DETAIL = re.compile(r"(interval|comment):\s*(.*?)\s*(?=interval:|comment:|$)")


def metadata_of(variable: Variable) -> dict[str, Any]:
    """The keywords that name a cube or a coordinate after a variable."""
    attributes = plain_attributes(variable.attributes)
    standard, long = variable.text("standard_name"), variable.text("long_name")
    if standard and standard not in STD_NAMES:
        attributes |= {"invalid_standard_name": standard} if long else {}
        standard, long = "", long or standard
    usable = bool(_VARIABLE_NAME.fullmatch(variable.own_name))
    is_label = variable.is_text and variable.text("units") != "1"
    units = Unit("no_unit") if is_label else units_of(variable.attributes)
    if units.is_unknown() and variable.text("units") not in ("", "unknown"):
        attributes[INVALID_UNITS] = variable.text("units")
        units = Label(variable.text("units"))
    return {
        "standard_name": standard or None,
        "long_name": long or (None if usable else variable.own_name),
        "var_name": variable.own_name if usable else None,
        "units": units,
        "attributes": attributes,
    }


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: storable(value)
        for key, value in attributes.items()
        if key not in STRUCTURAL and not key.startswith("_")
    }


def units_of(attributes: Mapping[str, Any]) -> Unit:
    return _units(str(attributes.get("units", "")).strip(), str(attributes.get("calendar", "")))


@lru_cache(maxsize=1024)
def _units(text: str, calendar: str) -> Unit:
    if " since " not in text.lower():
        return Unit("degrees") if _DEGREES.fullmatch(text) else known_units(text)
    try:
        with suppress_errors():
            return Unit(text, calendar.lower() or None)
    except ValueError:
        return Unit("unknown")


def parse_cell_methods(text: str, renamed: Mapping[str, str]) -> tuple[CellMethod, ...]:
    methods = []
    for names, method, details in _CELL_METHOD.findall(text):
        parts = _DETAIL.findall(details) or [("comment", details)] * bool(details)
        intervals, comments = (
            [said for key, said in parts if key == kind] for kind in ("interval", "comment")
        )
        coords = [renamed.get(name, name) for name in names.replace(":", " ").split()]
        methods.append(CellMethod(method.strip(), coords, intervals, comments))
    return tuple(methods)


def show_cell_method(method: CellMethod) -> str:
    details = [f"interval: {each}" for each in method.intervals]
    details += [f"comment: {each}" for each in method.comments]
    names = "".join(f"{name}: " for name in method.coord_names)
    return names + method.method + f" ({' '.join(details)})" * bool(details)
