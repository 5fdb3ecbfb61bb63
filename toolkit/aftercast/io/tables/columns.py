"""What each column of a table is, going by its header."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from aftercast.errors import DataError, OptionError, listing, suggestion
from aftercast.io.reading import Reading

_NAMES = {
    "time": "time datetime date_time timestamp time_utc datetime_utc valid",
    "valid_time": "valid_time validity_time validtime valid_datetime obs_time observation_time",
    "date": "date valid_date",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "minute": "minute",
    "run": "forecast_reference_time run run_time reftime reference_time init init_time "
    "initial_time issue_time base_time cycle",
    "lead": "forecast_period lead lead_time leadtime step lead_hours lead_h lead_time_hours "
    "forecast_hour fhour",
    "period": "period",
    "site": "station_id station site_id site stationid stid stn id location location_id "
    "station_number icao",
    "wmo_id": "wmo_id wmo",
    "site_name": "station_name site_name name",
    "latitude": "latitude lat projection_y_coordinate",
    "longitude": "longitude lon long lng projection_x_coordinate",
    "altitude": "altitude alt elevation elev station_altitude",
    "height": "height",
    "member": "realization realisation member ensemble_member number ens ensemble",
    "percentile": "percentile",
    "threshold": "threshold",
    "relation": "relation",
    "distribution": "distribution",
    "flag": "status_flag",
    "value": "value forecast ob_value observation observed obs",
    "variable": "cf_name variable parameter diagnostic",
    "experiment": "experiment",
    "units": "units unit",
    "ignore": "spot_index blend_time index",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_WITH_UNITS = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_MEMBER = re.compile(r"(?:(.+?)_)??(?:member|mem|ens|realization|m|e|r|pf)_?(\d+)|()(\d+)")
_NUMBERED = re.compile(r"(.+)_(\d+)")
_PERCENTILE = re.compile(r"(?:(.+?)_)??(?:p|q|percentile)_?(\d+(?:_\d+)?)")
_CONTROL = re.compile(r"(?:(.+?)_)?(?:control|ctrl|ctr|cf)")


def split_header(header: object) -> tuple[str, str | None]:
    """`Wind Speed [kt]` gives `wind_speed` and `kt`."""
    text = str(header).strip()
    with_units = _WITH_UNITS.fullmatch(text)
    name, units = (with_units[1], with_units[2] or with_units[3]) if with_units else (text, None)
    return re.sub(r"\W+", "_", name.lower()).strip("_"), units


def role_of(header: object, reading: Reading) -> str | None:
    name = split_header(header)[0]
    return _mapping(reading).get(name, _ROLES.get(name))


def _mapping(reading: Reading) -> dict[str, str]:
    mapping = {}
    for pair in reading.columns:
        column, _, role = (part.strip() for part in pair.rpartition("="))
        if role not in _NAMES and role not in _ROLES and (column in _NAMES or column in _ROLES):
            column, role = role, column  # written the other way round
        known = role if role in _NAMES else _ROLES.get(role)
        if not column or known is None:
            raise OptionError(
                f"--columns: expected COLUMN=ROLE with a role such as time, run, lead, site, "
                f"member or value; found {pair!r}.{suggestion(role, _NAMES)}"
            )
        mapping[split_header(column)[0]] = "valid_time" if known == "time" else known
    return mapping


@dataclass
class Series:
    """The columns of one variable: a single one, or one per member or percentile."""

    name: str
    kind: str = "values"
    columns: dict[float, int] = field(default_factory=dict)


def classify(headers: list[object], reading: Reading) -> tuple[dict[str, int], list[Series]]:
    """The position of each labelling column, and the candidates for values."""
    names = [split_header(header)[0] for header in headers]
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise DataError(f"the column {listing(sorted(twice))} stands twice. Remove or rename one.")
    mapped, preference = _mapping(reading), list(_ROLES)
    roles: dict[str, int] = {}
    rest = []
    for at in sorted(range(len(names)), key=lambda at: _rank(names[at], mapped, preference)):
        role = role_of(headers[at], reading)
        if role == "site" and names[at] == "location" and "distribution" in names:
            role = None
        if role in (None, "value") and names[at] and not names[at].startswith("unnamed"):
            rest.append(at)
        elif role:
            roles.setdefault(role, at)
    if chosen := [at for at in rest if mapped.get(names[at]) == "value"]:
        rest = chosen
    generic = {at for at in rest if role_of(headers[at], reading) == "value" and len(rest) == 1}
    return roles, _series({at: "" if at in generic else names[at] for at in sorted(rest)})


def _rank(name: str, mapped: dict[str, str], preference: list[str]) -> int:
    return -1 if name in mapped else preference.index(name) if name in preference else 999


def _series(names: dict[int, str]) -> list[Series]:
    found: list[Series] = []
    left = dict(names)
    for kind, pattern in (
        ("percentiles", _PERCENTILE),
        ("members", _MEMBER),
        ("members", _NUMBERED),
    ):
        groups: dict[str, dict[float, int]] = defaultdict(dict)
        for at, name in left.items():
            if match := pattern.fullmatch(name):
                digits = match[match.lastindex or 0]
                groups[match[1] or ""][float(digits.replace("_", "."))] = at
        for prefix, columns in groups.items():
            counted = min(columns) <= 1 and max(columns) - min(columns) == len(columns) - 1
            if len(columns) < 2 or (pattern is _NUMBERED and not counted):
                continue  # wind_10 and wind_100 are two variables
            for at, name in left.items():
                control = _CONTROL.fullmatch(name)
                if kind == "members" and control and (control[1] or "") == prefix:
                    columns[max(columns) + 1 if 0 in columns else 0] = at
            found.append(Series(prefix, kind, dict(sorted(columns.items()))))
            left = {at: name for at, name in left.items() if at not in columns.values()}
    return found + [Series(name, columns={0: at}) for at, name in left.items()]
