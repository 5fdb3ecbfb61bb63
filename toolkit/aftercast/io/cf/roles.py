"""What each axis is for, where its name does not say: from the user, or from CF's other marks."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from aftercast.compute.notes import warn
from aftercast.cubes.form_marks import MEMBER_NAMES
from aftercast.errors import DataError, OptionError
from aftercast.io.cf.dataset import Labelled, Variable
from aftercast.io.cf.metadata import units_of
from aftercast.io.reading import Reading
from aftercast.labels.coord_names import X_NAMES, Y_NAMES
from aftercast.labels.timing import EPOCH, LEAD, LEAD_NAMES, RUN, RUN_NAMES, VALID, VALID_NAMES
from aftercast.times import timestamp

YEAR = "year"

_POSITIONS = {
    "latitude": (r"degrees?[_ ]?n(orth)?", {"lat", "latitude", "xlat", "nav_lat"}),
    "longitude": (r"degrees?[_ ]?e(ast)?", {"lon", "longitude", "xlong", "nav_lon"}),
}
_MAP_AXES = {"y": {"y", "northing", "rlat"}, "x": {"x", "easting", "rlon"}}
# Axes that come back under IMPROVER's names, whatever they were called.
_RENAMED = {"run": RUN, "lead": LEAD, "member": "realization", "percentile": "percentile"}
_RENAMED |= {"time": "valid_time", "year": YEAR}
_COUNTED = ("member", "site", "y", "x", "level")
# These are the valid time if nothing else is.
_TIME_LIKE = {"xtime", "times", "date", "datetime", "t", "timestamp"}
_DATE_NAMES = {*RUN_NAMES, *VALID_NAMES}


def position_of(variable: Variable) -> str | None:
    """ "latitude" or "longitude", by units or by name."""
    if (standard := variable.text("standard_name")) in (*Y_NAMES, *X_NAMES) and len(standard) > 1:
        return standard if standard in _POSITIONS else None
    units, names = variable.text("units").lower(), variable.names
    found = (key for key, (unit, own) in _POSITIONS.items() if names & own or re.match(unit, units))
    return next(found, None)


def is_date(label: Variable) -> bool:
    return bool(units_of(label.attributes).is_time_reference())


def with_roles(variable: Labelled, reading: Reading) -> Labelled:
    """With labels whose names say what they are."""
    roles, data = reading.axis_roles, variable.data
    labels = [_as_date(each, roles.get(each.own_name)) for each in variable.labels]
    for dim, length in zip(data.dims, data.values.shape, strict=True):
        if all(each.own_name != dim for each in labels):
            labels = _for_bare_axis(dim, length, labels, roles.get(dim))
    chosen = {roles[each.own_name] for each in labels if each.own_name in roles}
    kind = variable.mapping.text("grid_mapping_name") if variable.mapping else ""
    labels = [
        _as_role(each, roles.get(each.own_name) or _evident_role(each, labels, chosen), kind)
        for each in labels
    ]
    labels = [_with_lead_units(each, reading) for each in labels]
    return replace(variable, labels=(*labels, *_start_of_wrf(variable, labels)))


def warn_of_unknown_axes(variable: Labelled, reading: Reading) -> None:
    data, labels = variable.data, variable.labels
    mapped = {
        dim for each in labels if len(each.dims) > 1 and position_of(each) for dim in each.dims
    }
    for dim, length in zip(data.dims, data.values.shape, strict=True):
        along = [each for each in labels if each.dims == (dim,)]
        if length == 1 or dim in reading.axis_roles:
            continue
        if not along and dim not in mapped and not any(dim in v.dims for v in labels if is_date(v)):
            warn(
                f"The axis {dim} of {data.name} has no coordinate, and is carried as {length} "
                f"independent points. Say what it is with --axes {dim}=member, or site or level."
            )
        elif along and all(is_date(each) and not each.names & _DATE_NAMES for each in along):
            warn(
                f"The axis {dim} of {data.name} holds dates of an unknown kind, and is carried as "
                f"independent points. Say which with --axes {dim}=run or --axes {dim}=time."
            )


def _as_date(label: Variable, role: str | None) -> Variable:
    """Times that are written as text, such as WRF's 2024-01-01_06:00:00."""
    if not (
        label.is_text and (role in ("run", "time") or label.names & (_DATE_NAMES | _TIME_LIKE))
    ):
        return label
    try:
        words = label.values.ravel().tolist()
        stamps = [timestamp(word.replace("_", "T")) if word.strip() else np.nan for word in words]
    except OptionError as error:
        if role or label.names & set(VALID_NAMES):
            raise DataError(f"in {label.name}, {error}") from None
        return label
    values = np.ma.masked_invalid(np.reshape(stamps, label.values.shape).astype(float))
    return replace(label, values=values, attributes={**label.attributes, "units": str(EPOCH)})


def _for_bare_axis(
    dim: str, length: int, labels: list[Variable], role: str | None
) -> list[Variable]:
    """Labels for a dimension that has no variable of its own name."""
    along = [each for each in labels if each.dims == (dim,)]
    if role is None:
        numbered = any(each.names & set(MEMBER_NAMES) for each in labels)
        if numbered or dim.lower() not in MEMBER_NAMES:
            return labels
    elif role not in _COUNTED:
        if len(along) != 1:
            raise DataError(
                f"--axes {dim}={role}: the axis has no values of its own. Name the variable that "
                "holds them."
            )
        return [_as_role(each, role, "") if each is along[0] else each for each in labels]
    if role == "site" and len(texts := [each for each in along if each.is_text]) == 1:
        return [_as_role(each, role, "") if each is texts[0] else each for each in labels]
    counter = {"long_name": "site"} if role == "site" else {}
    return [*labels, Variable(dim, (dim,), np.arange(length, dtype=np.int32), counter)]


def _evident_role(label: Variable, labels: list[Variable], chosen: set[str]) -> str | None:
    role = position_of(label)
    if is_date(label):
        dates = [each for each in labels if is_date(each)]
        likely = [each for each in dates if each.names & _TIME_LIKE or each.text("axis") == "T"]
        if likely[:1] == [label] and not any(each.names & set(VALID_NAMES) for each in dates):
            led = any(each.names & set(LEAD_NAMES) for each in labels)
            role = None if led or label.names & set(RUN_NAMES) else "time"
    elif not role and len(label.dims) == 1 and not label.text("standard_name"):
        name, axis = label.own_name.lower(), label.text("axis").lower()
        role = next((key for key, names in _MAP_AXES.items() if name in names or axis == key), None)
    return None if role in chosen else role


def _as_role(label: Variable, role: str | None, mapping: str) -> Variable:
    attributes = dict(label.attributes)
    if role in _RENAMED:
        attributes = {
            k: v for k, v in attributes.items() if k not in ("standard_name", "long_name")
        }
        return replace(label, name=_RENAMED[role], attributes=attributes)
    if role == "site" and attributes.get("long_name") != "site":
        attributes["cf_role"] = "timeseries_id"
    elif role in (*_POSITIONS, "altitude"):
        attributes["standard_name"] = role
    elif role in _MAP_AXES:
        attributes |= _map_axis(label, role, mapping)
    return replace(label, attributes=attributes)


def _map_axis(label: Variable, role: str, mapping: str) -> Mapping[str, str]:
    angle = "latitude" if role == "y" else "longitude"
    if mapping.endswith("latitude_longitude"):
        name = f"grid_{angle}" if mapping.startswith("rotated") else angle
        return {"standard_name": name, "units": label.text("units") or "degrees"}
    if label.names & {role}:
        return {}
    if mapping or units_of(label.attributes).is_convertible("m"):
        return {"standard_name": f"projection_{role}_coordinate"}
    return {"long_name": role}


def _with_lead_units(label: Variable, reading: Reading) -> Variable:
    if label.names & set(LEAD_NAMES) and reading.lead_units and not label.text("units"):
        return replace(label, attributes={**label.attributes, "units": reading.lead_units})
    return label


def _start_of_wrf(variable: Labelled, labels: list[Variable]) -> list[Variable]:
    start = variable.file_attributes.get("SIMULATION_START_DATE")
    timed = any(each.names & {"valid_time", VALID} for each in labels)
    if not (start and timed) or any(each.names & set(RUN_NAMES) for each in labels):
        return []
    return [_as_date(Variable(RUN, (), np.array(str(start))), "run")]
