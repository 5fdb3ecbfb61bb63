"""The made-up files that the demo leaves, and that the manual's examples read."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from iris.cube import Cube

from aftercast import AftercastError, get_plugin, load, save
from aftercast.errors import FileError, first_line
from aftercast_plugins.showcase.cubes import ATTRIBUTES
from aftercast_plugins.showcase.weather import mountains, rain_archive, wind_archive

TODAY = "2024-08-01"


def write_files(directory: Path, seed: int = 0) -> dict[str, Cube]:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {directory} ({first_line(error)}). See --directory."
        ) from error
    forecast, observations = wind_archive(seed=seed)
    showers, radar = rain_archive(days=20, side=33, leads=3, seed=seed)
    cubes = {
        "forecast": forecast,
        "observations": observations,
        "today": get_plugin("select")(from_=TODAY, until=TODAY)(forecast),
        "showers": showers,
        "radar": _at_points_of(radar, showers),
    }
    cubes["orography"], cubes["stations"] = mountains(seed)
    paths = {name: directory / f"{name}.nc" for name in cubes}
    table = directory / "observations.csv"
    foreign = [each for each in paths.values() if _is_someone_elses(each)]
    # A table cannot say where it is from, so it goes by the file beside it.
    foreign += [table] * (table.exists() and not paths["observations"].exists())
    if foreign:
        raise FileError(f"{foreign[0]} is not the demo's, and would be replaced. See --directory.")
    for name, cube in cubes.items():
        save(cube, paths[name], profile="cf")
    save(observations, table)
    return cubes


def _at_points_of(radar: Cube, showers: Cube) -> Cube:
    """The radar's grid is twice as fine."""
    coarse = radar[:, ::2, ::2]
    for name in ("latitude", "longitude"):
        coarse.coord(name).points = np.array(showers.coord(name).points)
    return coarse


def _is_someone_elses(path: Path) -> bool:
    with suppress(AftercastError):
        return bool(load(path, lazy=True).attributes.get("source") != ATTRIBUTES["source"])
    return path.exists()
