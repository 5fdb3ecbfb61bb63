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
from aftercast.io.tables.cells import refuse, texts
from aftercast.io.tables.clock import Wall
from aftercast.io.tables.headers import header_of
from aftercast.io.tables.remarks import as_zone_text
from aftercast.io.tables.rows import Rows
from aftercast.times import DAY, HOUR
from aftercast.zones import clock_at, unmistakable_zone, zone_named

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
    """Seconds since 1970. The two differ in the hour that autumn repeats."""

    wall: Wall
    early: Array
    late: Array
    # The name of a zone whose clocks change, if these times are in one.
    zone: str

    @property
    def is_local(self) -> bool:
        return bool((self.early != self.wall.seconds).any())


def instants(wall: Wall, rows: Rows, has_values: Array) -> Instants:
    """`has_values` is false for rows that are blank, as the hour that spring skips often is."""
    said = _stated_zones(wall, rows)
    early, late, names = wall.seconds.copy(), wall.seconds.copy(), set()
    which, words = pd.factorize(said)
    for at, word in enumerate(words):
        own = which == at
        zone = _zone(word, wall, own, rows)
        names.add(getattr(zone, "key", ""))
        if zone is UTC:
            continue
        early[own], late[own] = (
            _localised(wall.seconds[own], zone, each) for each in (True, False)
        )
        if word and not unmistakable_zone(word):
            in_cells = (wall.zones[own] != "").all() or (said is not wall.zones and len(words) > 1)
            _by_abbreviation(word, zone, early, late, own, wall if in_cells else None)
    if (skipped := early == _NO_SUCH_TIME).any():
        if (skipped & has_values).any():
            problem = (
                f"never was in {max(names)}: the clocks went forward. If the table keeps standard"
                " time, state its offset, as in UTC+1."
            )
            refuse(wall.column, skipped & has_values, problem)
        early[skipped] = late[skipped] = _localised(
            wall.seconds[skipped] + HOUR, zone_named(max(names)), True
        )
    return Instants(wall, early, late, max(names) or _zone_of_offsets(wall, early, rows))


def has_no_zone(times: Instants, rows: Rows) -> bool:
    return bool((_stated_zones(times.wall, rows) == "").all())


def check_zones_agree(times: Sequence[Instants], rows: Rows) -> None:
    """One column in local time, and another that does not say."""
    unstated = [each for each in times if has_no_zone(each, rows)]
    local = [each for each in times if each.is_local]
    if not (unstated and local) or rows.reading.timezone:
        return
    ours, theirs = unstated[0].wall, local[0].wall
    problem = f"column {ours.column.name} states no time zone, while {theirs.column.name} is local"
    if (theirs.zones == "").all():
        raise DataError(f"the {problem}. Give its zone with --timezone, which may be UTC.")
    warn(f"The {problem}. It is read as UTC; see --timezone.")


def second_pass(
    walls: Array, others: Array, series: Sequence[Hashable], newest_first: bool
) -> Array:
    """Of the rows in a repeated hour, in their order: those from after the clocks went back.

    `series` tells apart sites, members and the like, and `others` holds each row's other time.
    """
    rows = list(zip(series, walls.tolist(), others.tolist(), strict=True))
    rows = rows[::-1] if newest_first else rows
    uses, seen, found = Counter(rows), set(), []
    latest: dict[Hashable, int] = {}
    gone_back: dict[Hashable, bool] = {}
    for row in rows:
        key = row[0], row[1] // DAY
        stepped_back = row[1] < latest.get(key, row[1])
        latest[key] = row[1]
        gone_back[key] = gone_back.get(key, False) or stepped_back or row in seen
        found.append(row in seen if uses[row] > 1 else gone_back[key])
        seen.add(row)
    note(
        sum(not gone_back[row[0], row[1] // DAY] for row in rows),
        "rows lie in the hour that autumn repeats, which stands once; taken as the first",
    )
    return np.array(found[::-1] if newest_first else found)


def _stated_zones(wall: Wall, rows: Rows) -> Array:
    zones = wall.zones
    if (zones != "").all():
        return zones
    header = header_of(wall.column.name).zone
    column = rows.get("timezone")
    if column is not None and not unmistakable_zone(header):
        by_row = texts(column).map(lambda text: as_zone_text(text, str(column.name)))
        zones = np.where(zones == "", by_row.to_numpy(object), zones)
    around = rows.remarks.zone
    clear = unmistakable_zone(around) not in (None, UTC) and not unmistakable_zone(header)
    return np.where(zones == "", around if clear else header or around, zones).astype(object)


def _zone(word: str, wall: Wall, own: Array, rows: Rows) -> tzinfo:
    if zone := unmistakable_zone(word):
        return zone
    if rows.reading.timezone:
        return zone_named(rows.reading.timezone)
    if word:
        refuse(
            wall.column,
            own,
            f"is not a time until its zone is known, and {word!r} does not settle that. Give"
            " --timezone, such as Europe/Berlin for clocks that change, or UTC+1 for one offset.",
        )
    return UTC


def _localised(walls: Array, zone: tzinfo, summer: bool) -> Array:
    stamps = pd.DatetimeIndex(walls.astype("datetime64[s]"))
    local = stamps.tz_localize(zone, ambiguous=np.full(walls.size, summer), nonexistent="NaT")
    return np.asarray(local.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64))


def _by_abbreviation(
    word: str, zone: tzinfo, early: Array, late: Array, own: Array, wall: Wall | None
) -> None:
    """Where each row says CET or CEST, that settles the repeated hour, and must fit the zone."""
    if wall is None or not hasattr(zone, "key") or not word.isupper():
        return
    for at in np.flatnonzero(own & (early != _NO_SUCH_TIME)):
        names = [clock_at(each[at], zone).tzname() for each in (early, late)]
        spelt = word.replace("MESZ", "CEST").replace("MEZ", "CET")
        if spelt in names:
            early[at] = late[at] = (early, late)[names.index(spelt)][at]
        elif str(names[0]).isalpha():
            problem = f"is in {word}, but {zone} then had {names[0]}. Check --timezone."
            refuse(wall.column, np.arange(own.size) == at, problem)


def _zone_of_offsets(wall: Wall, stamps: Array, rows: Rows) -> str:
    offsets = wall.seconds - stamps
    given = rows.reading.timezone
    names = [given] if given else _COMMON_ZONES if np.ptp(offsets) == HOUR else []
    if tz := getattr(getattr(wall.column.dtype, "tz", None), "key", None):
        names = [tz]
    index = pd.DatetimeIndex(stamps.astype("datetime64[s]"), tz="UTC")
    for zone in map(zone_named, names):
        shown = index.tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
        if (shown.astype(np.int64) == wall.seconds).all():
            return getattr(zone, "key", "")
    return ""
