"""What every file reader is told, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

from aftercast.errors import OptionError, suggestion
from aftercast.options import options_of
from aftercast.times import Duration, Time


@dataclass(kw_only=True)
class Reading:
    """What files leave unsaid.

    Args:
        variable: Which variable to read from files that hold several.
        units: The units of inputs that state none.
        name: Call the quantity this, in place of the files' own name for it.
        assume_run: The run of inputs that have only valid times.
        assume_period: The accumulation period of inputs that state none.
        columns: Table columns to recognise, as COLUMN=ROLE. Roles: time, run, lead, period,
            site, latitude, longitude, altitude, member, percentile, value, variable, units,
            ignore.
        lead_units: The units of a table's lead column, if its header has none.
        date_order: Whether a table's 03/04/2024 is day first or month first.
        decimal: A table's decimal mark, where 1,234 could be either.
        encoding: A table's text encoding, if it is not Unicode.
        missing: Further marks that mean "missing" in a table.
    """

    variable: str | None = None
    units: str | None = None
    name: str | None = None
    assume_run: Time | None = None
    assume_period: Duration | None = None
    columns: Sequence[str] = ()
    lead_units: Literal["d", "h", "min", "s"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.columns, dict):
            self.columns = [f"{column}={role}" for column, role in self.columns.items()]
        for option in options_of(Reading):
            setattr(self, option.name, option.convert(getattr(self, option.name)))


@dataclass(frozen=True)
class Entry:
    """One variable of one file, not read yet."""

    # Unique in its file, and the same in other files of the archive.
    key: str
    names: tuple[str, ...]
    # Gives a Field, or a Cube for a model or a score. It is told the size in bytes of the whole
    # input if that is to stay lazy, and None otherwise.
    read: Callable[[int | None], Any]
    size: int = 0
    source: str = ""
    # Taken when a file offers several and none was asked for.
    default: bool = False


def reading_options(given: dict[str, Any]) -> Reading:
    known = [each.name for each in fields(Reading)]
    for name in given.keys() - set(known):
        raise OptionError(f"There is no reading option {name!r}.{suggestion(name, known)}")
    return Reading(**given)
