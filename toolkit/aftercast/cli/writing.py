"""The options that say where a result goes, and in what shape."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from aftercast.errors import OptionError, prefix_errors
from aftercast.io.saving import TABLES, Profile, find_ending
from aftercast.options import Between
from aftercast.times import find_zone


@dataclass(kw_only=True)
class Writing:
    """Where a result goes.

    Args:
        output: Write the result to this file: NetCDF, unless it ends in .zarr, .csv, .tsv, .json,
            .xlsx, .parquet or .csv.gz.
        format: How to print a result. Scores print as a table, other results as a summary.
        compression_level: Of NetCDF output, from 0 (none) to 9.
        wide: In a table, a column for each member, percentile or threshold.
        output_timezone: In a table, the zone of the times, such as Europe/Berlin.
        profile: `improver` writes a forecast in NetCDF as IMPROVER expects it. By default the
            environment's AFTERCAST_PROFILE, or `cf`.
    """

    output: Path | None = None
    format: Literal["table", "json", "csv"] | None = None
    compression_level: Annotated[int, Between(0, 9)] = 0
    wide: bool = False
    output_timezone: str | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        with prefix_errors("--output-timezone"):
            self.zone = find_zone(self.output_timezone or "UTC")
        is_array = self.output and find_ending(self.output) not in TABLES
        if is_array and not self.format and (self.wide or self.output_timezone):
            raise OptionError("--wide and --output-timezone are for tables, such as .csv or .xlsx.")
        if self.wide and self.format == "json" and not self.output:
            raise OptionError("JSON has no wide form. Leave out --wide, or use --format csv.")

    @property
    def saving(self) -> dict[str, Any]:
        """The keywords of `save`."""
        names = ("compression_level", "wide", "output_timezone", "profile")
        return {name: getattr(self, name) for name in names}
