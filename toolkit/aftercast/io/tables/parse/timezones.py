"""From a wall clock to UTC, by the zone that the table states nearest to the cell."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note, warn
from aftercast.errors import DataError
from aftercast.io.tables.cells import read_texts, refuse
from aftercast.io.tables.parse.datetimes import Wall
from aftercast.io.tables.parse.rows import TableRows
from aftercast.io.tables.schema.headers import parse_header
from aftercast.io.tables.split.preamble import as_zone_text
from aftercast.times import DAY, HOUR, clock_at, find_zone, unmistakable_zone

# Tried where only the offsets show that the clocks change.
_COMMON_ZONES = [
    f"{region}/{city}"
    for region, cities in {
        "Europe": "London Berlin Helsinki",
        "America": "Halifax New_York Chicago Denver Los_Angeles Anchorage Santiago",
        "Australia": "Adelaide Sydney",
        "Pacific": "Auckland",
    }.items()
    for city in cities.split()
]
_NO_SUCH_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Instants:
    """These are seconds since 1970. `early` and `late` differ in the hour that autumn repeats."""

    wall: Wall
    early: Array
    late: Array
    # The name of a zone whose clocks change, if these times are in one.
    zone: str

    @property
    def is_local(self) -> bool:
        return bool((self.early != self.wall.seconds).any())


def convert_to_utc(wall: Wall, rows: TableRows, has_values: Array) -> Instants:
    """Convert what a wall clock showed to UTC.

    `has_values` is false for rows that are blank, as the hour that spring skips often is.
    """
    stated = _stated_zones(wall, rows)
    early, late, names = wall.seconds.copy(), wall.seconds.copy(), set()
    which, words = pd.factorize(stated)
    for number, word in enumerate(words):
        has_word = which == number
        zone = _zone(word, wall, has_word, rows)
        names.add(getattr(zone, "key", ""))
        if zone is UTC:
            continue
        early[has_word], late[has_word] = (
            _localised(wall.seconds[has_word], zone, is_summer) for is_summer in (True, False)
        )
        if word and not unmistakable_zone(word):
            in_cells = (wall.zones[has_word] != "").all() or (
                stated is not wall.zones and len(words) > 1
            )
            _by_abbreviation(word, zone, early, late, has_word, wall if in_cells else None)
    if (skipped := early == _NO_SUCH_TIME).any():
        if (skipped & has_values).any():
            problem = (
                f"never was in {max(names)}: the clocks went forward. If the table keeps standard"
                " time, state its offset, as in UTC+1."
            )
            refuse(wall.column, skipped & has_values, problem)
        early[skipped] = late[skipped] = _localised(
            wall.seconds[skipped] + HOUR, find_zone(max(names)), True
        )
    return Instants(wall, early, late, max(names) or _zone_of_offsets(wall, early, rows))


def has_no_zone(times: Instants, rows: TableRows) -> bool:
    return bool((_stated_zones(times.wall, rows) == "").all())


def check_zones_agree(times: Sequence[Instants], rows: TableRows) -> None:
    """Speak up if one column is in local time, and another does not say."""
    unstated = [time for time in times if has_no_zone(time, rows)]
    local = [time for time in times if time.is_local]
    if not (unstated and local) or rows.reading.timezone:
        return
    unstated_wall, local_wall = unstated[0].wall, local[0].wall
    names = unstated_wall.column.name, local_wall.column.name
    problem = f"column {names[0]} states no time zone, while {names[1]} is local"
    if (local_wall.zones == "").all():
        raise DataError(f"the {problem}. Give its zone with --timezone, which may be UTC.")
    warn(f"The {problem}. It is read as UTC; see --timezone.")


def find_second_pass(
    walls: Array, others: Array, series: Sequence[Hashable], newest_first: bool
) -> Array:
    """Say which rows of a repeated hour come from after the clocks went back.

    `series` tells apart sites, members and the like, and `others` holds each row's other time.
    """
    rows = list(zip(series, walls.tolist(), others.tolist(), strict=True))
    rows = rows[::-1] if newest_first else rows
    uses, seen, is_second = Counter(rows), set(), []
    latest: dict[Hashable, int] = {}
    gone_back: dict[Hashable, bool] = {}
    for row in rows:
        key = row[0], row[1] // DAY
        stepped_back = row[1] < latest.get(key, row[1])
        latest[key] = row[1]
        gone_back[key] = gone_back.get(key, False) or stepped_back or row in seen
        is_second.append(row in seen if uses[row] > 1 else gone_back[key])
        seen.add(row)
    note(
        sum(not gone_back[row[0], row[1] // DAY] for row in rows),
        "rows lie in the hour that autumn repeats, which stands once; taken as the first",
        singular="row lies in the hour that autumn repeats, which stands once; taken as the first",
    )
    return np.array(is_second[::-1] if newest_first else is_second)


def _stated_zones(wall: Wall, rows: TableRows) -> Array:
    zones = wall.zones
    if (zones != "").all():
        return zones
    header = parse_header(wall.column.name).zone
    column = rows.get("timezone")
    if column is not None and not unmistakable_zone(header):
        by_row = read_texts(column).map(lambda text: as_zone_text(text, str(column.name)))
        zones = np.where(zones == "", by_row.to_numpy(object), zones)
    around = rows.remarks.zone
    clear = unmistakable_zone(around) not in (None, UTC) and not unmistakable_zone(header)
    return np.where(zones == "", around if clear else header or around, zones).astype(object)


def _zone(word: str, wall: Wall, has_word: Array, rows: TableRows) -> tzinfo:
    if zone := unmistakable_zone(word):
        return zone
    if rows.reading.timezone:
        return find_zone(rows.reading.timezone)
    if word:
        refuse(
            wall.column,
            has_word,
            f"is not a time until its zone is known, and {word!r} does not settle that. Give"
            " --timezone, such as Europe/Berlin for clocks that change, or UTC+1 for one offset.",
        )
    return UTC


def _localised(walls: Array, zone: tzinfo, summer: bool) -> Array:
    stamps = pd.DatetimeIndex(walls.astype("datetime64[s]"))
    local = stamps.tz_localize(zone, ambiguous=np.full(walls.size, summer), nonexistent="NaT")
    return np.asarray(local.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64))


def _by_abbreviation(
    word: str, zone: tzinfo, early: Array, late: Array, has_word: Array, wall: Wall | None
) -> None:
    """Settle the repeated hour by a row's CET or CEST, which must also fit the zone."""
    if wall is None or not hasattr(zone, "key") or not word.isupper():
        return
    for row in np.flatnonzero(has_word & (early != _NO_SUCH_TIME)):
        names = [clock_at(moments[row], zone).tzname() for moments in (early, late)]
        spelt = word.replace("MESZ", "CEST").replace("MEZ", "CET")
        if spelt in names:
            early[row] = late[row] = (early, late)[names.index(spelt)][row]
        elif str(names[0]).isalpha():
            problem = f"is in {word}, but {zone} then had {names[0]}. Check --timezone."
            refuse(wall.column, np.arange(has_word.size) == row, problem)


def _zone_of_offsets(wall: Wall, stamps: Array, rows: TableRows) -> str:
    offsets = wall.seconds - stamps
    given = rows.reading.timezone
    names = [given] if given else _COMMON_ZONES if np.ptp(offsets) == HOUR else []
    if tz := getattr(getattr(wall.column.dtype, "tz", None), "key", None):
        names = [tz]
    index = pd.DatetimeIndex(stamps.astype("datetime64[s]"), tz="UTC")
    for zone in map(find_zone, names):
        shown = index.tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
        if (shown.astype(np.int64) == wall.seconds).all():
            return getattr(zone, "key", "")
    return ""
