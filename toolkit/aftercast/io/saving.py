"""`save`: a cube to CF NetCDF, Zarr or a table."""

import os
from pathlib import Path
from typing import Any, Literal, get_args

from iris.cube import Cube

from aftercast.cubes.layout import realise
from aftercast.cubes.results import is_result
from aftercast.errors import OptionError
from aftercast.io.atomic import atomic_write, check_target
from aftercast.io.cf.checksums import compute_checksum
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.cf.private_group import move_to_private_group
from aftercast.io.improver.profile import as_improver_has_it
from aftercast.io.in_memory import as_cube
from aftercast.io.loading import lazy_sources
from aftercast.io.netcdf.reading import read_dataset
from aftercast.io.netcdf.writing import add_netcdf_attribute, write_netcdf
from aftercast.io.text import PACKINGS
from aftercast.io.zarr.stores import add_store_attribute, read_store, write_store
from aftercast.labels.attributes import CHECKSUM, CONTENT
from aftercast.options import find_library
from aftercast.times import find_zone

Profile = Literal["cf", "improver"]
_PROFILE_VARIABLE = "AFTERCAST_PROFILE"

_TEXTS = (".csv", ".tsv", ".json")
TABLES = (*_TEXTS, ".parquet", ".xlsx")
_REFUSALS = {
    **dict.fromkeys((".grib", ".grib1", ".grib2", ".grb", ".grb2"), "GRIB can be read but"),
    **dict.fromkeys((".xls", ".xlsm", ".xlsb", ".ods"), "That kind of workbook is"),
    **dict.fromkeys((".png", ".svg", ".pdf"), "`plot` draws pictures; here they are"),
}
_CHOICES = f"Write .nc, .zarr, {', '.join(TABLES)} or .csv.gz."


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
    cube = as_cube(cube) if find_library(cube) else cube
    if not isinstance(cube, Cube):
        raise OptionError(f"save takes a cube and then a file name; found {type(cube).__name__}.")
    ending, zone = find_ending(path), find_zone(output_timezone or "UTC")
    profile = _choose_profile(profile)
    if wide and ending == ".json":
        raise OptionError("JSON has no wide form. Leave out --wide, or write .csv or .xlsx.")
    if check_target(path) in lazy_sources:  # the caller's cube must not read the new file later
        realise(cube)
    with atomic_write(path) as partial:
        if ending in TABLES:
            from aftercast.io.tables.write.files import write_table

            write_table(cube, partial, Path(path).name, ending, wide, zone)
        elif ending == ".zarr":
            write_store(dataset_of(cube), partial)
        elif profile == "improver" and CONTENT not in cube.attributes:
            dataset = move_to_private_group(dataset_of(as_improver_has_it(cube)))
            dataset.attributes[""]["Conventions"] = "CF-1.7"  # or Iris would not merge the two
            write_netcdf(dataset, partial, compression_level)
        else:
            write_netcdf(dataset_of(cube), partial, compression_level)
        if CONTENT in cube.attributes and not is_result(cube) and ending not in TABLES:
            _add_checksum(partial, ending)


def _add_checksum(model_path: Path, ending: str) -> None:
    # The model is read back, since a lazy one would otherwise have to be computed again.
    if ending == ".zarr":
        add_store_attribute(model_path, CHECKSUM, compute_checksum(read_store(model_path)))
    else:
        add_netcdf_attribute(model_path, CHECKSUM, compute_checksum(read_dataset(model_path)))


def find_ending(path: str | os.PathLike[str]) -> str:
    """Return the format that a name asks for: one of TABLES, .zarr, or otherwise .nc."""
    name = Path(Path(path).name.lower())
    ending = name.suffix
    if ending in PACKINGS:
        ending = Path(name.stem).suffix or ".csv"
        if ending not in _TEXTS:
            raise OptionError(f"Only CSV, TSV and JSON are written as {name.suffix}. {_CHOICES}")
    if ending in _REFUSALS:
        raise OptionError(f"{_REFUSALS[ending]} not written. {_CHOICES}")
    if ending in (*TABLES, ".zarr"):
        return ending
    return ".parquet" if ending == ".pq" else ".nc"


def _choose_profile(profile: Any) -> Any:
    name = "profile" if profile else _PROFILE_VARIABLE
    profile = profile or os.environ.get(_PROFILE_VARIABLE) or "cf"
    if profile not in get_args(Profile):
        raise OptionError(f"{name}: {profile!r} is not one of {', '.join(get_args(Profile))}.")
    return profile
