"""Where a field's values lie, whatever order they are stored in."""

from dataclasses import dataclass

import numpy as np
from iris.coord_systems import GeogCS
from iris.coords import AuxCoord, DimCoord

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.io.grib.messages import Keys
from aftercast.labels.points import Placed, Points

_NAMES = ("latitude", "longitude")
_REGULAR = ("regular_ll", "regular_gg")
_PROJECTED = ("lambert", "polar_stereographic", "mercator", "albers")
_EAST_THEN_NORTH = 64
_STAGGERED = 15


@dataclass(frozen=True)
class Scanning:
    """From stored values to rows from south to north, each from west to east."""

    shape: tuple[int, ...]
    westward: bool = False
    southward: bool = False
    by_column: bool = False
    alternating: bool = False

    def arranged(self, stored: Array) -> Array:
        if len(self.shape) == 1:
            return stored
        values = stored.reshape(self.shape[::-1] if self.by_column else self.shape)
        if self.alternating:
            values = values.copy()
            values[1::2] = values[1::2, ::-1]
        values = values.T if self.by_column else values
        return values[:: -1 if self.southward else 1, :: -1 if self.westward else 1]


@dataclass(frozen=True, eq=False)
class Grid:
    places: Points
    scanning: Scanning

    @property
    def identity(self) -> int:
        """Equal for the same places, to the precision of GRIB 1."""
        coords = (coord.points for coord, _ in self.places.coords)
        rounded = [(np.rint(each * 200 + 0.123) % 72_000).tobytes() for each in coords]
        return hash((self.places.shape, *rounded))


def grid_of(keys: Keys) -> Grid:
    """This changes the keys."""
    kind, count = keys.text("gridType"), keys.integer("numberOfDataPoints")
    if kind in ("unstructured_grid", "sh") or kind.endswith("_sh"):
        what = "is spherical harmonics" if kind.endswith("sh") else "is unstructured, as ICON's,"
        raise DataError(
            f"the grid {what} and has no positions in the file. Bring it to a regular grid first,"
            " or to NetCDF with its positions, as `cdo -f nc setgrid,GRID.nc` does."
        )
    rows, columns = (
        keys.integer("Nj") or keys.integer("Ny"),
        keys.integer("Ni") or keys.integer("Nx"),
    )
    if not (rows and columns) or rows * columns != count:
        if keys.integer("alternativeRowScanning") or keys.integer("iScansNegatively"):
            raise DataError(f"the {kind} grid is read only if all its rows run eastward.")
        positions = [keys.array(f"{name}s") for name in _NAMES]
        return Grid(_curved(positions), Scanning((count,)))
    mode = keys.integer("scanningMode") or 0
    if mode & _STAGGERED:
        raise DataError(f"the grid's rows are staggered (scanning mode {mode}). Regrid it first.")
    flags = bool(mode & 128), not mode & 64, bool(mode & 32), bool(mode & 16)
    scanning = Scanning((rows, columns), *flags)
    if kind in _REGULAR:
        return Grid(_regular(keys, scanning), scanning)
    if kind.startswith(_PROJECTED) and mode & 192 != _EAST_THEN_NORTH:
        return Grid(_curved(_projected(keys, scanning)), scanning)
    # ecCodes gives the positions of the other grids rightly only row by row.
    keys.set("scanningMode", mode & 192)
    by_row = Scanning(scanning.shape, scanning.westward, scanning.southward)
    return Grid(_curved([by_row.arranged(keys.array(f"{name}s")) for name in _NAMES]), scanning)


def _curved(positions: list[Array]) -> Points:
    shape = positions[0].shape
    coords = [
        Placed(AuxCoord(np.array(values), name, units="degrees"), tuple(range(len(shape))))
        for name, values in zip(_NAMES, positions, strict=True)
    ]
    return Points(shape, tuple(coords), len(shape))


def _regular(keys: Keys, scanning: Scanning) -> Points:
    (rows, columns), lines = scanning.shape, []
    for name, axis, count, backward in (
        ("latitude", "j", rows, scanning.southward),
        ("longitude", "i", columns, scanning.westward),
    ):
        first, last = (keys.number(f"{name}Of{end}GridPointInDegrees") for end in ("First", "Last"))
        sign = -1 if backward else 1
        span = (last - first) * sign
        if scanning.alternating and not span:  # the last row ends where the first began
            span = (keys.number(f"{axis}DirectionIncrementInDegrees") or 0) * (count - 1)
        if name == "latitude" and span < 0:
            raise DataError("the grid's first and last latitudes contradict its scanning mode.")
        low = first - span if backward else first
        if name == "longitude" and count > 1 and span <= 0:  # across Greenwich
            span += 360
            low = (last if backward else first) - 360
            low += 360 * (low < -180)
        lines.append(np.linspace(low, low + span, count).round(6))
    if keys.text("gridType") == "regular_gg":
        keys.set("scanningMode", 0 if scanning.southward else 64)
        lines[0] = np.sort(keys.array("distinctLatitudes"))
    earth = GeogCS(6371229.0)
    coords = [
        Placed(DimCoord(line, name, units="degrees", coord_system=earth), (axis,))
        for axis, (name, line) in enumerate(zip(_NAMES, lines, strict=True))
    ]
    return Points(scanning.shape, tuple(coords), 2)


def _projected(keys: Keys, scanning: Scanning) -> list[Array]:
    """ecCodes steps east and north from the first point, whatever the scanning mode says."""
    import pyproj

    if not (definition := keys.text("projString")):
        raise DataError(
            f"the {keys.text('gridType')} grid is read only east and north of its start."
        )
    projection = pyproj.Proj(definition)
    first = [keys.number(f"{name}OfFirstGridPointInDegrees") for name in _NAMES]
    starts, lines = projection(first[1], first[0])[::-1], []
    for start, count, backward, names in zip(
        starts,
        scanning.shape,
        (scanning.southward, scanning.westward),
        (("Dy", "Dj", "yDirectionGridLength"), ("Dx", "Di", "xDirectionGridLength")),
        strict=True,
    ):
        step = next(filter(None, (keys.number(f"{name}InMetres") for name in names)))
        lines.append(start + step * (np.arange(count) - backward * (count - 1)))
    x, y = np.meshgrid(lines[1], lines[0])
    east, north = projection(x, y, inverse=True)
    return [north, east % 360]
