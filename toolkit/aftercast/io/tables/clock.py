"""Times and durations in table cells."""

import re
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
from dateutil import parser

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.unit_names import parse_units
from aftercast.errors import DataError, OptionError
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import numbers, refuse, texts
from aftercast.io.tables.columns import split_header
from aftercast.times import DAY, HOUR, seconds, timestamp

_YEAR_LAST = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_MIDNIGHT = re.compile(r"(?<=[ T])24:00")


def stamps(column: pd.Series, reading: Reading) -> Array:
    """Seconds since 1970. Offsets are honoured, and none means UTC."""
    if column.dtype.kind == "M":
        if column.isna().any():
            refuse(column, column.isna(), "is no time.")
        utc = pd.to_datetime(column, utc=True).dt.tz_localize(None)
        return np.asarray(utc.dt.round("s").to_numpy("datetime64[s]").astype(np.int64))
    zone = split_header(column.name)[1]
    if zone and re.fullmatch(r"[A-Z]{1,3}T|(?i:local.*)|.*[+-]\d.*", zone) and zone != "GMT":
        raise DataError(f"the column {column.name} is not in UTC. Give each time its offset.")
    codes, values = pd.factorize(texts(column))
    day_first = _day_first(column, codes, list(values), reading)
    found = np.empty(len(values), np.int64)
    for at, text in enumerate(values):
        try:
            found[at] = _parse(text, day_first)
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            refuse(column, codes == at, "is not a time. Write it like 2024-01-21T06:00Z.")
    return np.asarray(found[codes])


def _parse(text: str, day_first: bool) -> int:
    text, late = _MIDNIGHT.subn("00:00", " ".join(text.split()))
    try:
        return timestamp(text) + late * DAY
    except OptionError:
        if not re.search(r"\d\D+\d", text) and not re.search(r"\d{8}", text):
            raise  # a bare number: a spreadsheet's day count, or seconds
    match = _YEAR_LAST.match(text)
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    text = re.sub(r"\s*(?:UTC|GMT)\s*(?=[+-]\d)", " ", text)
    if re.search(r"\d\s*(?!UTC|GMT)[A-Z]{2,4}T$", text):
        raise ValueError(text)  # EST, IST and the like each name several zones
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = (
            parser.parse(text, dayfirst=bool(match) and day_first, default=default)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    if first != second or (match and first.day != int(match[1 if day_first else 3])):
        raise ValueError(text)  # part of the date is missing, or day and month were swapped
    return timestamp(first) + late * DAY


def _day_first(column: pd.Series, codes: Array, values: list[str], reading: Reading) -> bool:
    matches = {at: match for at, text in enumerate(values) if (match := _YEAR_LAST.match(text))}
    if reading.date_order or not matches:
        return reading.date_order == "dmy"
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in matches.values())
    month_first = any(int(match[3]) > 12 for match in matches.values())
    differing = [at for at, match in matches.items() if int(match[1]) != int(match[3])]
    if differing and day_first == month_first:
        problem = "could be day first or month first. Say which with --date-order dmy or mdy."
        refuse(column, codes == differing[0], problem)
    return day_first


def time_of_day(column: pd.Series) -> Array:
    """Seconds since midnight, from `6`, `0600` or `06:00`."""
    codes, values = pd.factorize(texts(column))
    found = np.empty(len(values), np.int64)
    for at, text in enumerate(values):
        text = f"{text}:00" if text.isdecimal() and len(text) < 3 else text
        text = f"{text[:-2]}:{text[-2:]}" if text.isdecimal() else text
        try:
            found[at] = _parse(f"1970-01-01 {text or '?'}", False)
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            refuse(column, codes == at, "is not a time of day. Write it like 06:00.")
    return np.asarray(found[codes])


def durations(column: pd.Series, reading: Reading) -> Array:
    """Seconds; 0 where missing."""
    if column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds().fillna(0).round().to_numpy(np.int64))
    text = texts(column)
    if text.str.contains(r"[A-Za-z:]").any():
        codes, values = pd.factorize(text)
        found = [_duration(column, codes == at, each) for at, each in enumerate(values)]
        return np.array(found)[codes]
    values = np.nan_to_num(numbers(column, reading))
    name, units = split_header(column.name)
    units = units or reading.lead_units or ("h" if re.search(r"hours?$|_h$", name) else None)
    if units is None and values.any():
        if values.max() >= HOUR / 4:
            refuse(column, values > 0, "has no units. Put them in the header, or use --lead-units.")
        warn(f"The column {column.name} has no units and is read as hours. See --lead-units.")
    unit = parse_units(units or "h")
    if not unit.is_time():
        raise DataError(f"the column {column.name} should be in hours or seconds, not {unit}.")
    return np.rint(values * unit.convert(1.0, "s")).astype(np.int64)


def _duration(column: pd.Series, where: Array, text: str) -> int:
    try:
        return seconds(text or "0")
    except OptionError:
        try:
            clock = text + ":00" * (text.count(":") == 1)
            return round(pd.Timedelta(clock).total_seconds())
        except ValueError:
            refuse(column, where, "is not a duration. Write it like 6h or 90min.")
