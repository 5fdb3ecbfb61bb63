"""The {name} placeholders of a recipe."""

import re
from collections.abc import Mapping
from typing import Any

from aftercast.errors import OptionError, suggest_spelling
from aftercast.times import as_datetime, seconds, timestamp

# {name}, {name-24h} and {name:%Y%m%d}.
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_REFERENCE = re.compile(r"(\w+)(?:([+-])([\w.]+))?(?::([^{}]+))?")


class Settings:
    def __init__(self, defaults: Mapping[str, Any], given: Mapping[str, str]) -> None:
        self.values = {name: _text(value) for name, value in defaults.items()} | dict(given)
        self.used = set(defaults)

    def fill(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.fill(each) for each in value]
        return _PLACEHOLDER.sub(self._replacement, value) if isinstance(value, str) else value

    def _replacement(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0][0]
        if not (parts := _REFERENCE.fullmatch(match[1])):
            raise OptionError(
                f"{match[0]} is no placeholder. Write {{name}}, {{name-24h}} or {{name:%Y%m%d}}."
            )
        name, sign, shift, style = parts.groups()
        if name not in self.values:
            raise OptionError(
                f"{{{name}}} has no value."
                f" Give --set {name}=VALUE.{suggest_spelling(name, self.values)}"
            )
        self.used.add(name)
        if not (shift or style):
            return self.values[name]
        moment = timestamp(self.values[name]) + (seconds(shift) * int(f"{sign}1") if shift else 0)
        return as_datetime(moment).strftime(style or "%Y%m%dT%H%MZ")


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
