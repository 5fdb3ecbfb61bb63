"""Times and durations: whole seconds (since 1970, UTC) inside, readable text outside."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, TypeAlias

from aftercast.errors import OptionError

Duration: TypeAlias = timedelta | str
Time: TypeAlias = datetime | str

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365.2425 * DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_IN = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
_MOST_DAYS = 1_000_000
_TERM = r"(\d+(?:\.\d+)?)\s*(d|h|min|s)\s*"


def seconds(duration: Any) -> int:
    """The length of a timedelta, or of text such as `40d`, `90min` or `1h30min`.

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
    """Seconds since 1970 of a datetime or of ISO 8601 text. No offset means UTC.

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
    """With a zone only if the text has one. None if it is not ISO 8601."""
    # Ten or more bare digits would be read with one of them as the separator.
    text = re.sub(r"^(\d{8})(\d{2}|\d{4}|\d{6})$", r"\1T\2", text.strip().upper())
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def as_datetime(stamp: float) -> datetime:
    """The UTC datetime at `stamp` seconds since 1970."""
    return _EPOCH + timedelta(seconds=round(float(stamp)))


def show_time(stamp: float, zone: tzinfo = UTC) -> str:
    """ISO 8601 text, which `timestamp` reads back."""
    moment = as_datetime(stamp)
    if zone is not UTC:
        return moment.astimezone(zone).isoformat(timespec="seconds" if moment.second else "minutes")
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ" if moment.second else "%Y-%m-%dT%H:%MZ")


def show_duration(length: float) -> str:
    """Text in hours, or in a smaller unit where that is needed to be exact."""
    whole = round(float(length))
    unit = next(unit for unit in ("h", "min", "s") if whole % _SECONDS_IN[unit] == 0)
    return f"{whole // _SECONDS_IN[unit]}{unit}"


def show_span(stamps: Any) -> str:
    """The first and last of an array of times."""
    first, last = show_time(stamps.min()), show_time(stamps.max())
    return first if first == last else f"{first} to {last}"


def months_of(stamps: Any) -> Any:
    """For an array of times, 0 for January to 11 for December."""
    return stamps.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
