"""`save`: a cube to CF NetCDF, Zarr or a table."""

import os
from pathlib import Path
from typing import Any, get_args

from iris.cube import Cube

from aftercast.cubes.content import CONTENT
from aftercast.cubes.layout import realise
from aftercast.errors import OptionError
from aftercast.io.atomic import atomic_write, check_target
from aftercast.io.cf.aside import set_aside
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.endings import TABLES, Profile, ending_of
from aftercast.io.improver.profile import as_improver_has_it
from aftercast.io.in_memory import as_cube
from aftercast.io.loading import lazy_sources
from aftercast.io.netcdf.writing import write_netcdf
from aftercast.io.zarr.stores import write_store
from aftercast.options import library_of
from aftercast.zones import zone_named

_PROFILE_VARIABLE = "AFTERCAST_PROFILE"


def save(
    cube: Cube,
    path: str | os.PathLike[str],
    *,
    compression_level: int = 0,
    wide: bool = False,
    output_timezone: str | None = None,
    profile: Profile | None = None,
) -> None:
    """Write NetCDF; or .zarr, .csv, .tsv, .json, .xlsx, .parquet or .csv.gz, if the name says so.

    It is all or nothing.

    Args:
        cube: A cube, or an xarray or pandas object. Forecasts are stored in single precision.
        path: Where to. It may be a file that the cube was read from.
        compression_level: From 0 (none, and quickest) to 9, for NetCDF.
        wide: In a table, a column for each member, percentile or threshold.
        output_timezone: In a table, the zone of the times, such as Europe/Berlin.
        profile: `improver` writes a forecast in NetCDF as IMPROVER expects it. By default the
            environment's AFTERCAST_PROFILE, or `cf`.
    """
    cube = as_cube(cube) if library_of(cube) else cube
    if not isinstance(cube, Cube):
        raise OptionError(f"save takes a cube and then a file name; found {type(cube).__name__}.")
    ending, zone = ending_of(path), zone_named(output_timezone or "UTC")
    profile = _checked(profile)
    if wide and ending == ".json":
        raise OptionError("JSON has no wide form. Leave out --wide, or write .csv or .xlsx.")
    if check_target(path) in lazy_sources:  # the caller's cube must not read the new file later
        realise(cube)
    with atomic_write(path) as partial:
        if ending in TABLES:
            from aftercast.io.tables.writing import write_table

            write_table(cube, partial, Path(path).name, ending, wide, zone)
        elif ending == ".zarr":
            write_store(dataset_of(cube), partial)
        elif profile == "improver" and CONTENT not in cube.attributes:
            dataset = set_aside(dataset_of(as_improver_has_it(cube)))
            dataset.attributes[""]["Conventions"] = "CF-1.7"  # or Iris would not merge the two
            write_netcdf(dataset, partial, compression_level)
        else:
            write_netcdf(dataset_of(cube), partial, compression_level)


def _checked(profile: Any) -> Any:
    name = "profile" if profile else _PROFILE_VARIABLE
    profile = profile or os.environ.get(_PROFILE_VARIABLE) or "cf"
    if profile not in get_args(Profile):
        raise OptionError(f"{name}: {profile!r} is not one of {', '.join(get_args(Profile))}.")
    return profile
