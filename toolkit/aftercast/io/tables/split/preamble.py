"""What the lines around a table say of it: the time zone, the place, units and marks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC

from aftercast.io.reading import Reading
from aftercast.io.tables.schema.columns import POSITION_ROLES, SITE_ROLES, assign_roles
from aftercast.io.tables.schema.headers import (
    ABBREVIATIONS,
    NAMED_ZONE,
    OFFSET_ZONE,
    parse_header,
    slug,
)
from aftercast.io.tables.split.outline import Outline, has_figures, is_blank, is_units_row
from aftercast.labels.unit_names import is_unit
from aftercast.times import unmistakable_zone

# Best first: Open-Meteo names the zone, but keeps one offset throughout.
_ZONE_KEYS = ("utc_offset_seconds", "utc_offset", "timezone", "time_zone", "tz", "zeitzone")
_MISSING_KEYS = ("missing", "missing_value", "missing_values", "nodata", "fill_value")
_ABOUT_TIME = re.compile(r"time|zone|\btz\b|hour|date|clock|zeit|\btid|tijd|heure|hora", re.I)
# "Generated at 12:00 CET" says nothing of the table.
_OF_A_MOMENT = r"(?<!:\d\d )(?<!:\d\d)(?<![AP]M )"
_CLEAR_ZONE = re.compile(rf"{NAMED_ZONE}|{_OF_A_MOMENT}\b(?:{OFFSET_ZONE})")
_PLAIN_UTC = re.compile(rf"{_OF_A_MOMENT}\b(?:UTC|GMT|UT)\b")
_UNCLEAR_ZONE = re.compile(
    rf"{_OF_A_MOMENT}\b(?:{ABBREVIATIONS})\b|(?i:\b(?:local|\w+ern|central|pacific|european)"
    r" (?:standard |daylight |summer |prevailing )?time|\b(?:are|is|in) local\b|ortszeit)"
)


@dataclass
class Remarks:
    # As it is written. It may be no more than "local time".
    zone: str = ""
    # By header: one cell for a table of one site, or a row for each site.
    places: dict[str, list[str]] = field(default_factory=dict)
    variable: str = ""
    units: str = ""
    # By the column's header.
    column_units: dict[str, str] = field(default_factory=dict)
    traces: dict[str, float] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)


def read_remarks(lines: Sequence[str], outline: Outline, reading: Reading) -> Remarks:
    """Read the remarks in every line that is not the header or a row."""
    remarks = Remarks()
    lines = [line.lstrip("#/%! ") for line in lines]
    stated = dict(_statements(lines, outline))
    by_name = {parse_header(key).name: values[0] for key, values in stated.items()}
    remarks.zone = _zone_by_key(by_name) or zone_in_prose(lines)
    remarks.units = next((by_name[key] for key in ("units", "unit") if key in by_name), "")
    remarks.variable = by_name.get("variable", "")
    remarks.missing = [by_name[key] for key in _MISSING_KEYS if key in by_name]
    for key, values in stated.items():
        (role,) = assign_roles([key], reading)
        fits = role not in POSITION_ROLES or all(has_figures([value]) for value in values)
        if role in SITE_ROLES and parse_header(key).name not in ("name", "id") and fits:
            remarks.places[key] = values
    for line in lines:
        _read_legend(line, outline.headers, remarks)
    return remarks


def column_units(lines: Sequence[str], outline: Outline) -> dict[str, str]:
    """Read a row of units just above or below the header."""
    for line in lines:
        cells = outline.cells(line.lstrip("# "))
        if len(cells) == len(outline.headers) > 1 and is_units_row(cells):
            pairs = zip(outline.headers, cells, strict=True)
            return {name: cell.strip("[]()") for name, cell in pairs if cell not in ("", "-")}
    return {}


def zone_in_prose(lines: Sequence[str]) -> str:
    """Find the zone that some lines name. Several are joined by "or", and so name none."""
    found: dict[object, str] = {}
    for line in lines:
        if clear := _CLEAR_ZONE.search(line):
            found[unmistakable_zone(clear[0]) or clear[0]] = clear[0]
        elif _ABOUT_TIME.search(line) and _PLAIN_UTC.search(line):
            found[UTC] = "UTC"
        elif _ABOUT_TIME.search(line) and (unclear := _UNCLEAR_ZONE.search(line)):
            found[None] = re.sub(r"^(are|is|in) local$", "local time", unclear[0])
    if set(found) - {None, UTC}:
        found.pop(None, None)  # "local time", and which it is
    return " or ".join(found.values())


def _statements(lines: Sequence[str], outline: Outline) -> Iterator[tuple[str, list[str]]]:
    """Yield what `key: value` lines say, and small tables with a header of their own."""
    rows = [[] if is_blank(line) else _trimmed(outline.cells(line)) for line in lines]
    start = 0
    while start < len(lines):
        keys, end = rows[start], start + 1
        pair = re.fullmatch(
            r"\s*([^:=,;]{1,40}?)\s*[:=][\s,;]*(.+?)[\s,;]*", lines[start].replace('"', "")
        )
        if pair:
            yield pair[1], [pair[2]]
        elif len(keys) > 1 and outline.delimiter != " ":
            heads = not has_figures(keys) and (len(keys) > 2 or slug(keys[1]).startswith("lon"))
            while heads and end < len(rows) and len(keys) == len(rows[end]):
                end += 1
            if end > start + 1:
                yield from zip(
                    keys, map(list, zip(*rows[start + 1 : end], strict=True)), strict=True
                )
            else:
                yield keys[0], keys[1:2]
        start = end


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((position + 1 for position, cell in enumerate(cells) if cell), default=0)]


def _zone_by_key(stated: dict[str, str]) -> str:
    key = next((key for key in _ZONE_KEYS if stated.get(key)), None)
    if key is None:
        return ""
    clear = _CLEAR_ZONE.search(stated[key])
    return clear[0] if clear else as_zone_text(stated[key], key)


def as_zone_text(text: str, header: str) -> str:
    """Write a zone as text. An offset may be a bare number of hours, minutes or seconds."""
    if not re.fullmatch(r"[+-]?(?:[1-9]\d*|0)(?:\.\d+)?", text) or re.fullmatch(r"[+-]1\d00", text):
        return text
    size = float(text)
    in_seconds = "second" in header.lower() or abs(size) > 14 * 60
    minutes = round(size / 60 if in_seconds else size if abs(size) > 14 else size * 60)
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"


def _read_legend(line: str, headers: list[str], remarks: Remarks) -> None:
    """Read a column's legend, as in `RH = hourly rain (in 0.1 mm) (-1 for <0.05 mm)`."""
    entry = re.match(r"\s*(\S+)\s*[:=]\s*(.+)", line)
    if not entry or entry[1] not in headers:
        return
    said = re.findall(r"\(in ([^()]+)\)|\[([^\[\]]+)\]", entry[2])
    if units := [text for pair in said for text in pair if text and is_unit(text)]:
        remarks.column_units[entry[1]] = units[-1]
    if trace := re.search(r"(-\d+) (?:for|=) ?< ?0[.,]\d", entry[2]):
        remarks.traces[entry[1]] = float(trace[1])
