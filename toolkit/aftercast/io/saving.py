"""`save`: a cube to CF NetCDF, Zarr or a table."""

import os
from pathlib import Path

from iris.cube import Cube

from aftercast.cubes.layout import realise
from aftercast.errors import OptionError
from aftercast.io.atomic import atomic_write, check_target
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.endings import TABLES, ending_of
from aftercast.io.loading import lazy_sources
from aftercast.io.netcdf.writing import write_netcdf
from aftercast.io.zarr.stores import write_store
from aftercast.zones import zone_named


def save(
    cube: Cube,
    path: str | os.PathLike[str],
    *,
    compression_level: int = 0,
    wide: bool = False,
    output_timezone: str | None = None,
) -> None:
    """Write NetCDF; or .zarr, .csv, .tsv, .json, .xlsx, .parquet or .csv.gz, if the name says so.

    It is all or nothing.

    Args:
        cube: What to write. Forecasts are stored in single precision.
        path: Where to. It may be a file that the cube was read from.
        compression_level: From 0 (none, and quickest) to 9, for NetCDF.
        wide: In a table, a column for each member, percentile or threshold.
        output_timezone: In a table, the zone of the times, such as Europe/Berlin.
    """
    if not isinstance(cube, Cube):
        raise OptionError(f"save takes a cube and then a file name; found {type(cube).__name__}.")
    ending, zone = ending_of(path), zone_named(output_timezone or "UTC")
    if check_target(path) in lazy_sources:  # the caller's cube must not read the new file later
        realise(cube)
    with atomic_write(path) as partial:
        if ending in TABLES:
            from aftercast.io.tables.writing import write_table

            write_table(cube, partial, Path(path).name, ending, wide, zone)
        elif ending == ".zarr":
            write_store(dataset_of(cube), partial)
        else:
            write_netcdf(dataset_of(cube), partial, compression_level)
