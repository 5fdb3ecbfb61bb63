"""Dates, times of day and durations in table cells, as a wall clock shows them."""

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from dateutil import parser

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import DataError, FileError, OptionError
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import DATE_LIKE, distinct, read_texts, refuse
from aftercast.io.tables.parse.numbers import parse_numbers
from aftercast.io.tables.schema.headers import ABBREVIATIONS, NAMED_ZONE, parse_header
from aftercast.labels.unit_names import parse_units
from aftercast.times import DAY, HOUR, iso_datetime, seconds

_YEAR_LAST = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_MIDNIGHT = re.compile(r"(?<=[ T])24:00")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][0-2]\d:\d\d(?::\d\d)?Z?)?")
_ZONE_WORD = re.compile(
    rf"\s*[\[(]?(?<![A-Za-z])({NAMED_ZONE}|{ABBREVIATIONS}|[A-Z]{{2,4}}T)[\])]?$"
)
_SPAN = re.compile(r"(?<=\d)\s+[-–]\s+(?=\d)|–|(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)")
_TIME_OF_DAY = re.compile(
    r"(?:\d{1,2}(?:[:.h]\d+){0,3}|\d{3,4}|\d{6}|0\d{4})(?:[^\d/.-].*|-\d\d:\d\d)?"
)
_ERRORS = (ValueError, OverflowError, parser.UnknownTimezoneWarning)


@dataclass(frozen=True)
class Wall:
    """This is what some clock on the wall showed, for each row."""

    column: pd.Series
    seconds: Array
    # As each cell writes it; empty where it has none.
    zones: Array
    # The length of a span such as 01:00 - 02:00, whose start `seconds` is.
    span: int = 0

    @property
    def has_clock(self) -> bool:
        return bool((self.seconds % DAY).any())


def is_time_of_day(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return column.dtype.kind == "m"
    cells = set(read_texts(column)) - {""}
    return bool(cells) and 2 * sum(_is_clock(cell) for cell in cells) > len(cells)


def _is_clock(text: str) -> bool:
    dated = DATE_LIKE.match(text) or re.search(r"[ .,]\d{4}\b", text)
    return bool(_TIME_OF_DAY.fullmatch(text)) and (not dated or text[5:] == ".00")


def parse_dates(column: pd.Series, reading: Reading) -> Wall:
    """Parse a column of dates, with their times of day if they have any."""
    if column.dtype.kind == "M":
        return _from_pandas(column)
    which, first = distinct(column)
    cells = column.iloc[first]
    values = read_texts(cells).tolist()
    quick = _from_unix(cells, values) or _from_plain_iso(cells, values)
    if quick is None:
        day_first = _day_first(cells, values, reading)
        quick = _parse_one_by_one(
            cells, values, day_first, "a time. Write it like 2024-01-21T06:00Z."
        )
    return Wall(column, quick.seconds[which], quick.zones[which], quick.span)


def parse_times_of_day(column: pd.Series) -> Wall:
    """Parse `6`, `6.5`, `0630`, `06:30` or `6:30 AM`. The hour 24 is the next midnight."""
    if column.dtype.kind == "m":
        since = column.dt.total_seconds().round().to_numpy(np.int64)
        return Wall(column, since, np.full(len(column), "", object))
    which, first = distinct(column)
    cells = column.iloc[first]
    values = [re.sub(r"^(\d+)\s*(?=Z$|UTC$)", r"\1|", cell.upper()) for cell in read_texts(cells)]
    figures = [cell.partition("|")[0] for cell in values]
    width = max((len(cell) for cell in figures if cell.isdecimal()), default=0)
    if width <= 2 and max((int(cell) for cell in figures if cell.isdecimal()), default=0) > 25:
        width = 4 if max(map(len, figures)) > 2 else 2
    # In 6.15, 6.30 and 6.45 the point stands for a colon; in 6.25, 6.5 and 6.75 it does not.
    as_minutes = all(re.fullmatch(r"\d+\.[0-5]\d", cell) for cell in figures)
    written = [f"1970-01-01 {_with_colons(cell, width, as_minutes)}" for cell in values]
    spans = [len(_SPAN.split(cell)) > 1 for cell in values]
    if any(spans) and _are_spans(values):
        written = [" - ".join(f"1970-01-01 {end}" for end in _SPAN.split(cell)) for cell in values]
    parsed = _parse_one_by_one(cells, written, False, "a time of day. Write it like 06:00.")
    return Wall(column, parsed.seconds[which], parsed.zones[which], parsed.span % DAY)


def parse_durations(column: pd.Series, reading: Reading) -> Array:
    """Parse a column of durations as seconds, with 0 for missing."""
    if column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds().fillna(0).round().to_numpy(np.int64))
    which, first = distinct(column)
    cells = column.iloc[first]
    text = read_texts(cells)
    if text.str.contains(r"[A-Za-z:]").any():
        return np.array([_duration(cells, row, cell) for row, cell in enumerate(text)])[which]
    values, header = np.nan_to_num(parse_numbers(cells, reading)), parse_header(column.name)
    units = header.units or reading.lead_units
    units = units or ("h" if re.search(r"hours?$|_h$", header.name) else None)
    if units is None and values.any():
        if values.max() >= HOUR / 4:
            refuse(cells, values > 0, "has no units. Put them in the header, or use --lead-units.")
        warn(f"The column {column.name} has no units and is read as hours. See --lead-units.")
    unit = parse_units((units or "h").lower())
    if not unit.is_time():
        raise DataError(f"the column {column.name} should be in hours or seconds, not {unit}.")
    lengths = np.rint(values * unit.convert(1.0, "s"))
    if (endless := np.abs(lengths) >= 2**31).any():
        refuse(cells, endless, "is longer than the limit of 68 years.")
    return np.asarray(lengths.astype(np.int64)[which])


def _from_pandas(column: pd.Series) -> Wall:
    if column.isna().any():
        refuse(column, column.isna(), "is no time.", FileError)
    stamps = pd.to_datetime(column)
    zones = np.full(len(column), "", object)
    if stamps.dt.tz is not None:
        exact = stamps.dt.tz_convert("UTC").dt.tz_localize(None)
        stamps = stamps.dt.tz_localize(None)
        which, offsets = pd.factorize((stamps - exact).dt.total_seconds())
        zones = np.array([_offset_text(offset) for offset in offsets], object)[which]
    return Wall(column, stamps.dt.round("s").to_numpy("datetime64[s]").astype(np.int64), zones)


def _from_plain_iso(cells: pd.Series, values: list[str]) -> Wall | None:
    """Parse plain ISO 8601 all at once, which the many times of a long record need."""
    if not all(map(_PLAIN_ISO.fullmatch, values)):
        return None
    try:
        stamps = np.array([cell.rstrip("Z") for cell in values], "datetime64[s]")
    except ValueError:
        return None
    zones = np.array(["Z" if cell.endswith("Z") else "" for cell in values], object)
    return Wall(cells, stamps.astype(np.int64), zones)


def _from_unix(cells: pd.Series, values: list[str]) -> Wall | None:
    """Parse seconds since 1970, or their fractions, unless they spell dates like 2024012106."""
    if not all(
        re.fullmatch(r"(?:\d{9,10}|\d{13}|\d{16}|\d{19})(?:\.\d*)?", cell) for cell in values
    ):
        return None
    if not re.search("unix|epoch", str(cells.name).lower()):
        if any(len(cell) == 10 and cell >= "19" for cell in values):
            return None
        short = pd.to_datetime(pd.Series(values), format="%y%m%d%H%M", errors="coerce")
        if len(values) > 5 and short.notna().all():
            refuse(cells, short.notna(), "could have a year of two digits. Write all four.")
    sizes = np.array([float(cell) for cell in values])
    sizes /= 1000.0 ** np.maximum(np.log10(sizes / 1e8) // 3, 0)
    return Wall(cells, np.rint(sizes).astype(np.int64), np.full(len(values), "Z", object))


def _parse_one_by_one(cells: pd.Series, values: list[str], day_first: bool, what: str) -> Wall:
    starts, zones, spans = [], [], []
    for row, text in enumerate(values):
        try:
            ends = [_parse(end, day_first) for end in re.split(r"\s+[-–]\s+|–", text)]
        except _ERRORS:
            refuse(cells, np.arange(len(values)) == row, f"is not {what}", FileError)
        starts.append(ends[0][0])
        zones.append(ends[0][1] or ends[-1][1])
        spans.append(ends[-1][0] - ends[0][0])
    usual = int(np.median(spans))
    # When the clocks change, one span seems an hour longer or shorter.
    if (odd := ~np.isin((np.array(spans) - usual) % DAY, (0, HOUR, DAY - HOUR))).any():
        refuse(cells, odd, "spans another length than the other rows. Give its end, and a period.")
    return Wall(cells, np.array(starts), np.array(zones, object), usual)


def _parse(text: str, day_first: bool) -> tuple[int, str]:
    text, late = _MIDNIGHT.subn("00:00", " ".join(text.split()))
    word = _ZONE_WORD.search(text)
    if word and word[1] != "GMT":
        text = text[: word.start()]
    moment = iso_datetime(text) or _free_form(text, day_first)
    offset = moment.utcoffset()
    zone = _offset_text(offset.total_seconds()) if offset is not None else word[1] if word else ""
    return round(moment.replace(tzinfo=UTC).timestamp()) + late * DAY, zone


def _free_form(text: str, day_first: bool) -> datetime:
    if not re.search(r"\d\D+\d", text) and not re.search(r"\d{8}", text):
        raise ValueError(text)  # a bare number: a spreadsheet's day count, or seconds
    match = _YEAR_LAST.match(text)
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    text = re.sub(r"\s*(?:UTC|GMT)\s*(?=[+-]\d)", " ", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = (
            parser.parse(text, dayfirst=bool(match) and day_first, default=default)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    if first != second or (match and first.day != int(match[1 if day_first else 3])):
        raise ValueError(text)  # part of the date is missing, or day and month were swapped
    return first


def _offset_text(offset: float) -> str:
    minutes = round(abs(offset) / 60)
    return f"{'-' if offset < 0 else '+'}{minutes // 60:02d}:{minutes % 60:02d}"


def _day_first(cells: pd.Series, values: list[str], reading: Reading) -> bool:
    matches = {row: match for row, text in enumerate(values) if (match := _YEAR_LAST.match(text))}
    if reading.date_order or not matches:
        return reading.date_order == "dmy"
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in matches.values())
    month_first = any(int(match[3]) > 12 for match in matches.values())
    differing = [row for row, match in matches.items() if int(match[1]) != int(match[3])]
    if differing and day_first == month_first:
        problem = "could be day first or month first. Say which with --date-order dmy or mdy."
        refuse(cells, np.arange(len(values)) == differing[0], problem)
    return day_first


def _with_colons(text: str, width: int, as_minutes: bool) -> str:
    """Write a time of day as 06:30. The widest cell says if a bare 30 is hours or minutes."""
    figure, _, zone = text.partition("|")
    if figure.isdecimal():
        figure = figure.zfill(width + width % 2) + ("00" if width <= 2 else "")
        return ":".join(re.findall("..", figure.zfill(4))) + zone
    if re.fullmatch(r"\d\d?\.\d+", figure) and not as_minutes:
        hour, minute = divmod(round(60 * float(figure)), 60)
        return f"{hour:02d}:{minute:02d}"
    return re.sub(r"^(\d\d?)[.H](\d\d)(?:\.00)?$", r"\1:\2", figure) or "?"


def _are_spans(values: list[str]) -> bool:
    """Say whether cells like 06:00-07:00 are spans.

    One could be seven hours west of Greenwich, but not row after row of them.
    """
    ends = {_SPAN.split(cell)[-1] for cell in values}
    return len(ends) > 2 or any(re.search(r"\s|–", cell) for cell in values)


def _duration(cells: pd.Series, row: int, text: str) -> int:
    try:
        return seconds(text or "0")
    except OptionError:
        try:
            clock = f"{text}:00" if text.count(":") == 1 else text
            return round(pd.Timedelta(clock).total_seconds())
        except ValueError:
            problem = "is not a duration. Write it like 6h or 90min."
            refuse(cells, np.arange(len(cells)) == row, problem, FileError)
