"""`save`: a cube to CF NetCDF, Zarr, CSV or Parquet."""

import os
from pathlib import Path

from iris.cube import Cube

from aftercast.cubes.layout import realise
from aftercast.errors import OptionError
from aftercast.io.atomic import atomic_write, check_target
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.loading import lazy_sources
from aftercast.io.netcdf.writing import write_netcdf
from aftercast.io.zarr_stores import write_store


def save(cube: Cube, path: str | os.PathLike[str], *, compression_level: int = 0) -> None:
    """Write NetCDF; or Zarr or a table, if the name ends in .zarr, .csv or .parquet.

    It is all or nothing.

    Args:
        cube: What to write. Forecasts are stored in single precision.
        path: Where to. It may be a file that the cube was read from.
        compression_level: From 0 (none, and quickest) to 9, for NetCDF.
    """
    if not isinstance(cube, Cube):
        raise OptionError(f"save takes a cube and then a file name; found {type(cube).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix in (".grib", ".grib2", ".grb"):
        raise OptionError("GRIB can be read but not written. Write .nc, .zarr, .csv or .parquet.")
    if check_target(path) in lazy_sources:  # the caller's cube must not read the new file later
        realise(cube)
    with atomic_write(path) as partial:
        if suffix in (".csv", ".parquet"):
            from aftercast.io.tables.writing import write_table

            write_table(cube, partial, suffix)
        elif suffix == ".zarr":
            write_store(dataset_of(cube), partial)
        else:
            write_netcdf(dataset_of(cube), partial, compression_level)
