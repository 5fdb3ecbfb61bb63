"""What every file reader is told, and what it hands back."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from aftercast.errors import OptionError, prefix_errors, suggest_spelling
from aftercast.io.conditions import Conditions
from aftercast.options import list_options
from aftercast.times import Duration, Time, find_zone

# What a variable is, in a table that holds both.
Side = Literal["", "forecast", "observation"]

AXIS_ROLES = ["run", "time", "lead", "year", "member", "percentile", "site", "y", "x"]
AXIS_ROLES += ["latitude", "longitude", "altitude", "level"]

_AUXILIARY_FILE = re.compile(
    r"[._~].*|#.*#|.*~|@eaDir|lost\+found|thumbs\.db|desktop\.ini"
    r"|(?:read_?me|licen[cs]e|copying|changelog|notice|manifest|(?:md5|sha\d+|check)sums?)(?:\W.*)?"
    r"|index(?:\.\w+)?"
    r"|.*\.(?:te?mp|part|partial|filepart|crdownload|download|swp|bak|old|lock|idx|index|md5|sha\d+"
    r"|md|rst|log|html?|pdf|png|jpg|py|sh)(?:[.-]?\d+)?",
    re.IGNORECASE,
)


@dataclass(kw_only=True)
class Reading:
    """What files leave unsaid.

    Args:
        variable: Which variable to read from files that hold several.
        units: The units of inputs that state none.
        name: Call the quantity this, in place of the files' own name for it.
        assume_run: The run of inputs that have only valid times.
        assume_period: The accumulation period of inputs that state none.
        axes: What a dimension or variable of a NetCDF file or Zarr store is, as NAME=ROLE. Roles:
            run, time, lead, year, member, percentile, site, y, x, latitude, longitude, altitude,
            level.
        columns: Table columns to recognise, as COLUMN=ROLE. Roles: time, date, year, month,
            day, hour, minute, run, lead, period, site, latitude, longitude, altitude, member,
            percentile, quantile, value, forecast, observation, variable, units, ignore. A pattern,
            as in '*=site', says that the headers of the columns of numbers are such labels.
        where: Read only the rows of a table that have COLUMN=VALUE.
        timezone: The zone of a table's times, where it states none: Europe/Berlin, or UTC+1.
        round_runs: Round issue times to this step, such as 1h.
        tolerance: Pair each forecast with the nearest report within this, such as 15min.
        lead_units: The units of lead times that state none.
        date_order: Whether a table's 03/04/2024 is day first or month first.
        decimal: A table's decimal mark, where 1,234 could be either.
        encoding: A table's text encoding, if it is not Unicode.
        missing: Further marks that mean "missing" in a table.
        skip_damaged: Leave out files that cannot be read, with a warning that names them.
        prefer_later: Of two values for one time and place, take that of the later row or file.
    """

    variable: str | None = None
    units: str | None = None
    name: str | None = None
    assume_run: Time | None = None
    assume_period: Duration | None = None
    axes: Sequence[str] = ()
    columns: Sequence[str] = ()
    where: Sequence[str] = ()
    timezone: str | None = None
    round_runs: Duration | None = None
    tolerance: Duration | None = None
    lead_units: Literal["d", "h", "min", "s"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    skip_damaged: bool = False
    prefer_later: bool = False

    def __post_init__(self) -> None:
        for option in list_options(Reading):
            value = getattr(self, option.name)
            if isinstance(value, Mapping):
                value = [
                    f"{name}={each}"
                    for name, own in value.items()
                    for each in (own if isinstance(own, list | tuple) else [own])
                ]
            setattr(self, option.name, option.convert(value))
        for name, role in self.axis_roles.items():
            if not name or role not in AXIS_ROLES:
                raise OptionError(
                    f"--axes: expected NAME=ROLE with one of the roles {', '.join(AXIS_ROLES)};"
                    f" found {f'{name}={role}'.lstrip('=')!r}.{suggest_spelling(role, AXIS_ROLES)}"
                )
        if self.timezone:
            with prefix_errors("--timezone"):
                find_zone(self.timezone)
        self.conditions = Conditions(self.where)

    @property
    def axis_roles(self) -> dict[str, str]:
        pairs = (pair.rpartition("=") for pair in self.axes)
        return {name.strip(): role.strip() for name, _, role in pairs}


@dataclass(frozen=True)
class Entry:
    """One variable of one file, not read yet."""

    # Its own name, unique in its file.
    key: str
    names: tuple[str, ...]
    # Gives a Field, or a Cube for a model or a score. It is told the size in bytes of the whole
    # input if that is to stay lazy, and None otherwise.
    read: Callable[[int | None], Any]
    size: int = 0
    source: str = ""
    # Taken when a file offers several and none was asked for.
    default: bool = False
    # What files that give it another name have in common with this one.
    quantity: str = ""
    paths: tuple[Path, ...] = ()
    # The sheet or the archive's member that it stands in.
    part: str = ""
    side: Side = ""
    # For a table: as `read`, but by valid time alone, as observations are kept.
    read_by_time: Callable[[int | None], Any] | None = None

    @property
    def whereabouts(self) -> str:
        return f"{self.source}, {self.part}" if self.part else self.source


def reading_options(given: dict[str, Any]) -> Reading:
    known = [each.name for each in fields(Reading)]
    for name in given.keys() - set(known):
        raise OptionError(f"There is no reading option {name!r}.{suggest_spelling(name, known)}")
    return Reading(**given)


def is_auxiliary_file(name: str) -> bool:
    """Say whether a name is that of a hidden or temporary file, an index or a document."""
    return bool(_AUXILIARY_FILE.fullmatch(name)) and name not in (".", "..")
