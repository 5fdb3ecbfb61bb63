"""What a column's header says: a name, and perhaps units or a time zone."""

import re
from dataclasses import dataclass
from functools import lru_cache

from aftercast.times import unmistakable_zone

_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
# As in "Temperature (2m)" and "quantile(0.1)": part of the name, though UDUNITS would take it.
_QUALIFIER = re.compile(r"\d+\s*(?:m|cm|h|min|d|hPa)|0?\.\d+|(?!1$)\d+\s*%?", re.IGNORECASE)
# Those in common use. Each stands for several zones, or for one whose clocks may or may not change.
ABBREVIATIONS = (
    "CES?T|MES?[TZ]|WES?T|EES?T|[ECMP][SDP]T|A[EWC][SD]T|AK[SD]T|NZ[SD]T|[AN][SD]T|[BIJKH]ST"
    "|MSK|SAST|SGT|HKT|BRT|LST|LDT|LT"
)
NAMED_ZONE = (
    r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US"
    r"|Canada)(?:/[A-Za-z_-]+(?:[+-]?\d+)?){1,2}"
)
OFFSET_ZONE = r"(?:UTC|GMT)\s*[+−-]\s*\d{1,2}(?::?\d\d)?"
_IN_A_NAME = re.compile(
    rf"(?<![a-z])({NAMED_ZONE}|{OFFSET_ZONE}|UTC|GMT|UT|Z|{ABBREVIATIONS}|[ECMP]T|lo[ck]al\w??)"
    r"(?![a-z])|(?<=\s)([+−-]\d\d:?\d\d)",
    re.IGNORECASE,
)
_ZONE_WORDS = re.compile(
    r"(?:standard|daylight|summer|winter|\w+ern|central|pacific) time|ortszeit"
)


def slug(text: object) -> str:
    return re.sub(r"\W+", "_", str(text).lower()).strip("_")


@dataclass(frozen=True)
class Header:
    """A header such as `Wind Speed [kt]` has the name `wind_speed` and the units `kt`."""

    text: str
    # The text without its units.
    base: str
    name: str
    units: str | None

    @property
    def zone(self) -> str:
        """For a column of times, this is the zone as it is written, or nothing."""
        in_brackets = (self.units or "").strip()
        if unmistakable_zone(in_brackets) or _ZONE_WORDS.search(in_brackets.lower()):
            return in_brackets
        words = [match[0] for match in _IN_A_NAME.finditer(self.text)]
        return max(words, key=lambda word: unmistakable_zone(word) is not None, default="")

    @property
    def without_zone(self) -> str:
        return re.sub("_+", "_", slug(_IN_A_NAME.sub("", self.base)))


@lru_cache(maxsize=4096)
def parse_header(header: object) -> Header:
    text = " ".join(str(header).split())
    if not (match := _BRACKETED.fullmatch(text)):
        return Header(text, text, slug(text), None)
    in_brackets = (match[2] or match[3] or "").strip()
    if _QUALIFIER.fullmatch(in_brackets):
        return Header(text, text, slug(match[1]), None)
    return Header(text, match[1], slug(match[1]), in_brackets or None)
