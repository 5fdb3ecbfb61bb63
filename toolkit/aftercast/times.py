"""Times and durations: whole seconds (since 1970, UTC) inside, readable text outside."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

from aftercast.errors import OptionError

Duration: TypeAlias = timedelta | str
Time: TypeAlias = datetime | str

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365.2425 * DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_IN = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
_TERM = r"(\d+(?:\.\d+)?)\s*(d|h|min|s)\s*"


def seconds(duration: Any) -> int:
    """The length of a timedelta, or of text such as `40d`, `90min` or `1h30min`.

    >>> seconds("1h30min")
    5400
    """
    if hasattr(duration, "dtype") and duration.dtype.kind == "m":
        duration = duration.astype("timedelta64[s]").item()
    if isinstance(duration, timedelta) and duration >= timedelta(0):
        return round(duration.total_seconds())
    text = str(duration).strip().lower()
    if text == "0":
        return 0
    if not re.fullmatch(f"(?:{_TERM})+", text):
        raise OptionError(f"{duration!r} is not a duration. Write it like 40d, 6h or 90min.")
    return round(sum(float(size) * _SECONDS_IN[unit] for size, unit in re.findall(_TERM, text)))


def timestamp(time: Any) -> int:
    """Seconds since 1970 of a datetime or of ISO 8601 text. No offset means UTC.

    >>> timestamp("19700102T0000Z")
    86400
    """
    text = time.isoformat() if isinstance(time, date) else str(time).strip().upper()
    # Ten or more bare digits would be read with one of them as the separator.
    text = re.sub(r"^(\d{8})(\d{2}|\d{4}|\d{6})$", r"\1T\2", text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise OptionError(
            f"{time!r} is not a time. Write it like 2024-01-21T06:00 or 20240121T0600Z."
        ) from None
    return round((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds())


def as_datetime(stamp: float) -> datetime:
    """The UTC datetime at `stamp` seconds since 1970."""
    return _EPOCH + timedelta(seconds=round(float(stamp)))


def show_time(stamp: float) -> str:
    """ISO 8601 text, which `timestamp` reads back."""
    moment = as_datetime(stamp)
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
