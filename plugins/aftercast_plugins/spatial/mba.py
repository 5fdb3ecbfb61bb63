"""Station values spread over a grid by multilevel B-splines."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.arrays import Array
from aftercast.errors import OptionError
from aftercast.options import Between
from aftercast_plugins.spatial.gridding import gridded
from aftercast_plugins.spatial.interpolator import SplineInterpolator, spline_levels
from aftercast_plugins.spatial.placing import places_of
from aftercast_plugins.spatial.plane import Plane
from aftercast_plugins.spatial.stations import report_stations, station_field


class MBA(Plugin):
    """Multilevel B-spline approximation of every field of station values.

    Args:
        target: Any file on the grid, or at the sites, to interpolate to.
        levels: How many levels, each twice as fine as the last: 13 all but pass through the
            stations, fewer smooth. `auto` chooses for each field by cross-validation.
        cells: The cells of the coarsest level along x and y. By default 1,1, or more along the
            long side of a domain that is over twice as long as wide.
    """

    target: Cube
    levels: int | Literal["auto"] = 13
    cells: Sequence[Annotated[int, Between(1, 64)]] = ()

    def check_options(self) -> None:
        spline_levels(self.levels)
        if len(self.cells) not in (0, 2):
            raise OptionError("--cells: give two numbers, for x and y.")

    def process(self, cube: Cube) -> Cube:
        field, target = station_field(cube), places_of(self.target)
        plane = Plane.of(field.points, target)
        used = plane.nearby()
        report_stations(field, plane, used)
        interpolator = SplineInterpolator(
            plane, used, spline_levels(self.levels), tuple(self.cells)
        )
        return gridded(field, target, partial(_spread, interpolator, used)).to_cube()


def _spread(interpolator: SplineInterpolator, used: Array, values: Array) -> Array:
    return interpolator.at_targets(values[used].astype(float))
