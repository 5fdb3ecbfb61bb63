"""What each column of a table is for, going by its header."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from aftercast.errors import DataError, OptionError, suggest_spelling
from aftercast.io.reading import Reading
from aftercast.io.tables.dialects import find_dialect
from aftercast.io.tables.schema.headers import parse_header, slug

# For each role its usual names, best first.
_NAMES = {
    "time": "time datetime date_time timestamp valid time_stamp unixtime unix_time epoch dt "
    "localtime hhmm time_of_day",
    "valid_time": "valid_time validity_time validtime valid_datetime obs_time observation_time "
    "valid_date validdate valid_dttm validitydate validitytime valid_hour obs_date target_time "
    "target_datetime target_date target_hour delivery_time delivery_date delivery_hour",
    "date": "date yyyymmdd yyyymmddhh yyyymmddhhmm",
    "year": "year yyyy",
    "month": "month",
    "day": "day",
    "day_of_year": "day_of_year doy dayofyear yday jday julian_day",
    "hour": "hour hour_ending",
    "minute": "minute",
    "second": "second",
    "timezone": "timezone time_zone tz tz_cd utc_offset utc_offset_seconds",
    "run": "forecast_reference_time run run_time reftime reference_time init init_time "
    "initial_time issue_time base_time issue_datetime issued issued_at fcdate fcst_dttm run_date "
    "init_date issue_date base_date datadate cycle run_hour init_hour issue_hour datatime",
    "lead": "forecast_period lead lead_time leadtime step lead_hours lead_h lead_time_hours "
    "forecast_hour fhour",
    "period": "period",
    "site": "station_id station site_id site stationid stid stn id location location_id "
    "station_number icao sid",
    "wmo_id": "wmo_id wmo",
    "met_office_site_id": "met_office_site_id",
    "site_name": "station_name site_name name",
    "latitude": "latitude lat projection_y_coordinate",
    "longitude": "longitude lon long lng projection_x_coordinate",
    "altitude": "altitude alt elevation elev station_altitude",
    "height": "height",
    "member": "realization realisation member ensemble_member number ens ensemble",
    "percentile": "percentile",
    "quantile": "quantile quantile_level",
    "threshold": "threshold",
    "relation": "relation",
    "distribution": "distribution",
    "flag": "status_flag",
    "value": "value",
    "forecast": "forecast fcst",
    "observation": "ob_value observation observed obs",
    "variable": "cf_name variable parameter diagnostic",
    "experiment": "experiment",
    "model": "model model_name fcst_model",
    "units": "units unit",
    "ignore": "spot_index blend_time index flag_meanings",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_PREFERENCE = {name: rank for rank, name in enumerate(_ROLES)}
# These mean a part of a date only in this order: alone, DD is a wind direction and mm is rain.
_SHORT_PARTS = {
    "year": "yy yr",
    "month": "mm mo mon mn",
    "day": "dd dy da",
    "hour": "hh hr",
    "minute": "mm mn mi min",
    "second": "ss sec",
}

VALUE_ROLES = ("value", "forecast", "observation")
# Any of these gives a table its times.
DATE_ROLES = ("time", "valid_time", "date", "year", "run")
TIME_ROLES = (*DATE_ROLES, "month", "day", "day_of_year", "hour", "minute", "second", "timezone")
NAME_ROLES = ("site", "met_office_site_id", "wmo_id", "site_name")
POSITION_ROLES = ("latitude", "longitude", "altitude")
SITE_ROLES = (*NAME_ROLES, *POSITION_ROLES)
# By role, the positions of its columns, best first.
Roles = dict[str, list[int]]


def assign_roles(headers: Sequence[object], reading: Reading) -> list[str | None]:
    """Return the role of each column, or None, from the user's mapping or its usual name."""
    mapped = read_column_mapping(reading)
    names = [parse_header(header).name for header in headers]
    roles = [mapped_role(header, mapped) or _usual_role(header) for header in headers]
    if "distribution" in names and "location" in names:
        roles[names.index("location")] = None
    parts = list(_SHORT_PARTS)
    for position, name in enumerate(names):
        before = roles[position - 1] if position else None
        before = "day" if before in ("date", "day_of_year") else before
        if before in parts[:-1]:
            part = parts[parts.index(before) + 1]
        else:
            part = (
                "year"
                if set(names[position + 1 : position + 2]) & {"mm", "mo", "month", "doy"}
                else ""
            )
        if roles[position] is None and name in _SHORT_PARTS.get(part, "").split():
            roles[position] = part
    roles_of_the_run = find_dialect(headers, roles).roles_of_the_run
    return [
        "run" if role in roles_of_the_run and name not in mapped else role
        for role, name in zip(roles, names, strict=True)
    ]


def classify(headers: Sequence[object], reading: Reading) -> tuple[Roles, list[int]]:
    """Return the positions of the labelling columns by role, and those that may be values."""
    mapped, roles = read_column_mapping(reading), assign_roles(headers, reading)
    by_role: Roles = defaultdict(list)

    def rank(position: int) -> int:
        header = parse_header(headers[position])
        usual = _PREFERENCE.get(header.name, _PREFERENCE.get(header.without_zone, 999))
        return -1 if mapped_role(headers[position], mapped) else usual

    for position in sorted(range(len(headers)), key=rank):
        if (role := roles[position]) and role not in (*VALUE_ROLES, "ignore"):
            if any(slug(headers[position]) == slug(headers[other]) for other in by_role[role]):
                raise DataError(
                    f"the column {headers[position]} stands twice. Remove or rename one."
                )
            by_role[role].append(position)
    candidates = [
        position
        for position, role in enumerate(roles)
        if role in (None, *VALUE_ROLES) and not re.match(r"unnamed|$", slug(headers[position]))
    ]
    chosen = {
        position: role
        for position in candidates
        if (role := mapped_role(headers[position], mapped))
    }
    if "value" in chosen.values():
        candidates = [
            position
            for position in candidates
            if position in chosen or roles[position] == "observation"
        ]
    return dict(by_role), candidates


def mapped_role(header: object, mapped: dict[str, str]) -> str | None:
    return mapped.get(slug(header)) or mapped.get(parse_header(header).name)


def read_column_mapping(reading: Reading) -> dict[str, str]:
    """Return the user's roles by column. A pattern keeps its stars."""
    return _mapping(tuple(reading.columns))


def write_columns_option(reading: Reading, roles: dict[object, str]) -> str:
    """Write the option that adds these roles to those that were given, ready to be typed."""
    pairs = {pair.rpartition("=")[0].strip(): pair for pair in reading.columns}
    pairs = {slug(name): pair for name, pair in pairs.items()}
    for header, role in roles.items():
        name = "*" if header == "*" else typed_name(header)
        pairs[slug(name)] = f"{name}={role}"
    return f"--columns {quoted(','.join(pairs.values()))}"


def typed_name(header: object) -> str:
    base = parse_header(header).base
    return base if re.fullmatch(r"\w+", base) else slug(base)


def quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w=,.:/+-]+", word) else shlex.quote(word)


@lru_cache(maxsize=4096)
def _usual_role(header: object) -> str | None:
    parsed = parse_header(header)
    if parsed.name in _ROLES:
        return _ROLES[parsed.name]
    role = _ROLES.get(
        parsed.without_zone, "time" if slug(parsed.zone) == "utc" == parsed.name else ""
    )
    return role if role in TIME_ROLES else None


@lru_cache(maxsize=64)
def _mapping(pairs: tuple[str, ...]) -> dict[str, str]:
    mapping = {}
    for pair in pairs:
        column, _, role = (part.strip() for part in pair.rpartition("="))
        if role not in _NAMES and role not in _ROLES and (column in _NAMES or column in _ROLES):
            column, role = role, column  # written the other way round
        known = role if role in _NAMES else _ROLES.get(role)
        if not column or known is None:
            raise OptionError(
                f"--columns: expected COLUMN=ROLE with a role such as time, run, lead, site, "
                f"member or value; found {pair!r}.{suggest_spelling(role, _NAMES)}"
            )
        name = column.lower() if "*" in column else slug(column)
        mapping[name] = "valid_time" if known == "time" else known
    return mapping
