"""Times, durations and zones: whole seconds (since 1970, UTC) inside, readable text outside."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo, available_timezones

from aftercast.errors import OptionError, suggest_spelling

Duration: TypeAlias = timedelta | str
Time: TypeAlias = datetime | str

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365.2425 * DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_IN = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
_MOST_DAYS = 1_000_000
_TERM = r"(\d+(?:\.\d+)?)\s*(d|h|min|s)\s*"
_OFFSET = re.compile(r"(?:UTC|GMT|UT)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d))?(?::00)?", re.IGNORECASE)


def seconds(duration: Any) -> int:
    """Return the seconds in a timedelta, or in text such as `40d`, `90min` or `1h30min`.

    >>> seconds("1h30min")
    5400
    """
    if hasattr(duration, "dtype") and duration.dtype.kind == "m":
        duration = duration.astype("timedelta64[s]").item()
    text = str(duration).strip().lower()
    if isinstance(duration, timedelta) and duration >= timedelta(0):
        length = duration.total_seconds()
    elif text == "0" or re.fullmatch(f"(?:{_TERM})+", text):
        length = sum(float(size) * _SECONDS_IN[unit] for size, unit in re.findall(_TERM, text))
    else:
        raise OptionError(f"{duration!r} is not a duration. Write it like 40d, 6h or 90min.")
    if length > _MOST_DAYS * DAY:
        raise OptionError(f"{text} is longer than the limit of {_MOST_DAYS}d.")
    return round(length)


def timestamp(time: Any) -> int:
    """Return the seconds since 1970 of a datetime or of ISO 8601 text. No offset means UTC.

    >>> timestamp("19700102T0000Z")
    86400
    """
    moment = iso_datetime(time.isoformat() if isinstance(time, date) else str(time))
    if moment is None:
        raise OptionError(
            f"{time!r} is not a time. Write it like 2024-01-21T06:00 or 20240121T0600Z."
        )
    return round((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds())


def iso_datetime(text: str) -> datetime | None:
    """Parse ISO 8601 text, with a zone only if the text has one. Return None for other text."""
    # Ten or more bare digits would be read with one of them as the separator.
    text = re.sub(r"^(\d{8})(\d{2}|\d{4}|\d{6})$", r"\1T\2", text.strip().upper())
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def as_datetime(stamp: float) -> datetime:
    """Return the UTC datetime at `stamp` seconds since 1970."""
    return _EPOCH + timedelta(seconds=round(float(stamp)))


def show_time(stamp: float, zone: tzinfo = UTC) -> str:
    """Write a time as ISO 8601 text, which `timestamp` reads back."""
    moment = as_datetime(stamp)
    if zone is not UTC:
        return moment.astimezone(zone).isoformat(timespec="seconds" if moment.second else "minutes")
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ" if moment.second else "%Y-%m-%dT%H:%MZ")


def show_duration(length: float) -> str:
    """Write a duration in hours, or in a smaller unit where that is needed to be exact."""
    whole = round(float(length))
    unit = next(unit for unit in ("h", "min", "s") if whole % _SECONDS_IN[unit] == 0)
    return f"{whole // _SECONDS_IN[unit]}{unit}"


def show_span(stamps: Any) -> str:
    """Write the first and last of an array of times."""
    first, last = show_time(stamps.min()), show_time(stamps.max())
    return first if first == last else f"{first} to {last}"


def months_of(stamps: Any) -> Any:
    """Return each time's month, from 0 for January to 11 for December."""
    return stamps.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12


@cache
def unmistakable_zone(text: str) -> tzinfo | None:
    """Parse UTC, an offset, or a name such as Europe/Berlin. Return None for other text.

    An abbreviation such as CET does not count, because people use it in summer too.
    """
    text = text.strip().replace("−", "-")
    if text.upper() in ("UTC", "UT", "GMT", "Z", "ZULU"):
        return UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) < 15:
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(size if match[1] == "+" else -size)
    return _look_up_zone(text) if "/" in text else None


def find_zone(text: str) -> tzinfo:
    """Return the zone that an option names. Any name of the zone database will do."""
    if zone := unmistakable_zone(text) or _look_up_zone(text):
        return zone
    raise OptionError(
        f"{text!r} is not a time zone. Write it like Europe/Berlin or UTC+1."
        + suggest_spelling(text, _list_zone_names().values())
    )


def clock_at(stamp: float, zone: tzinfo) -> datetime:
    """Return what a zone's clocks show at a time."""
    return as_datetime(stamp).astimezone(zone)


def summer_time(stamp: float, zone: str) -> int:
    """Return by how many seconds the clocks are ahead of the zone's standard time."""
    return round((clock_at(stamp, find_zone(zone)).dst() or timedelta()).total_seconds())


def _look_up_zone(text: str) -> tzinfo | None:
    name = _list_zone_names().get(text.strip().lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


@cache
def _list_zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
