"""Time zones: by name or by offset, and what their clocks show."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from aftercast.errors import OptionError, suggestion
from aftercast.times import as_datetime

_OFFSET = re.compile(r"(?:UTC|GMT|UT)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d))?(?::00)?", re.IGNORECASE)


@cache
def unmistakable_zone(text: str) -> tzinfo | None:
    """UTC, an offset, or a name such as Europe/Berlin. Not CET, which people use in summer too."""
    text = text.strip().replace("−", "-")
    if text.upper() in ("UTC", "UT", "GMT", "Z", "ZULU"):
        return UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) < 15:
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(size if match[1] == "+" else -size)
    return _named(text) if "/" in text else None


def zone_named(text: str) -> tzinfo:
    """For an option, where any name of the zone database will do."""
    if zone := unmistakable_zone(text) or _named(text):
        return zone
    raise OptionError(
        f"{text!r} is not a time zone. Write it like Europe/Berlin or UTC+1."
        + suggestion(text, _names().values())
    )


def clock_at(stamp: float, zone: tzinfo) -> datetime:
    return as_datetime(stamp).astimezone(zone)


def summer_time(stamp: float, zone: str) -> int:
    """By how many seconds the clocks are ahead of the zone's standard time."""
    return round((clock_at(stamp, zone_named(zone)).dst() or timedelta()).total_seconds())


def _named(text: str) -> tzinfo | None:
    name = _names().get(text.strip().lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
