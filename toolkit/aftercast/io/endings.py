"""The format that an output's name asks for."""

import os
from pathlib import Path
from typing import Literal

from aftercast.errors import OptionError

Profile = Literal["cf", "improver"]
TEXTS = (".csv", ".tsv", ".json")
TABLES = (*TEXTS, ".parquet", ".xlsx")
PACKINGS = (".gz", ".bz2", ".xz", ".zip")
_UNWRITTEN = {
    **dict.fromkeys((".grib", ".grib1", ".grib2", ".grb", ".grb2"), "GRIB can be read but"),
    **dict.fromkeys((".xls", ".xlsm", ".xlsb", ".ods"), "That kind of workbook is"),
    **dict.fromkeys((".png", ".svg", ".pdf"), "`plot` draws pictures; here they are"),
}
_CHOICES = f"Write .nc, .zarr, {', '.join(TABLES)} or .csv.gz."


def ending_of(path: str | os.PathLike[str]) -> str:
    """One of TABLES, .zarr, or .nc for a name that says nothing else."""
    name = Path(Path(path).name.lower())
    ending = name.suffix
    if ending in PACKINGS:
        ending = Path(name.stem).suffix or ".csv"
        if ending not in TEXTS:
            raise OptionError(f"Only CSV, TSV and JSON are written as {name.suffix}. {_CHOICES}")
    if ending in _UNWRITTEN:
        raise OptionError(f"{_UNWRITTEN[ending]} not written. {_CHOICES}")
    return ending if ending in (*TABLES, ".zarr") else ".parquet" if ending == ".pq" else ".nc"
