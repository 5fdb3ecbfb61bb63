"""Tell the forecast from the observations, where one table holds both."""

import re
from dataclasses import replace

from aftercast.io.reading import Entry, Side
from aftercast.io.tables.schema.headers import slug

_WORDS: dict[Side, str] = {
    "observation": r"obs|ob_value|observ(?:ed|ations?)|actuals?|measure(?:d|ments?)|metered|truth"
    r"|(?:y_)?true|outturn|realis?z?ed",
    "forecast": r"forecast(?:s|ed)?|fcst|fc|(?:y_)?pred|predict(?:ed|ions?)|yhat",
}


def find_side(name: str) -> Side:
    found = (side for side, words in _WORDS.items() if _affix(words).search(slug(name)))
    return next(found, "")


def remove_side(name: str) -> str:
    """Take the side off a name: `wind_speed_obs` and `forecast_wind_speed` lose theirs."""
    return _affix(_WORDS[side]).sub("", name, count=1) if (side := find_side(name)) else name


def with_sides(entries: list[Entry]) -> list[Entry]:
    """Keep the entries' sides only if both occur. Observations alone may be any input."""
    sides = {entry.side for entry in entries}
    if "observation" in sides and "forecast" in sides:
        return entries
    return [replace(entry, side="") for entry in entries]


def _affix(words: str) -> re.Pattern[str]:
    return re.compile(rf"^(?:{words})(?:_|$)|_(?:{words})$")
