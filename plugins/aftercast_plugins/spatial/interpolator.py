"""Splines from stations to targets, with their number of levels given or cross-validated."""

from functools import cached_property
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import OptionError
from aftercast_plugins.spatial.plane import Plane
from aftercast_plugins.spatial.spline_grids import GridEvaluator
from aftercast_plugins.spatial.splines import MOST_LEVELS, Splines
from aftercast_plugins.spatial.stations import folds_of

_AUTO_LEVELS, _FOLDS = 13, 10


def spline_levels(levels: Any) -> int | None:
    """A number of levels, or None for `auto`."""
    if str(levels) == "auto":
        return None
    if not str(levels).isdecimal() or not 1 <= int(levels) <= MOST_LEVELS:
        raise OptionError(
            f"--levels: expected auto or a whole number from 1 to {MOST_LEVELS}, found {levels!r}."
        )
    return int(levels)


class SplineInterpolator:
    """From the used stations to the targets, or back to the stations themselves."""

    def __init__(
        self, plane: Plane, used: Array, levels: int | None, cells: tuple[int, ...] = ()
    ) -> None:
        self.plane, self.levels = plane, levels
        y, x = plane.stations[:, used]
        self.splines = Splines(y, x, plane.box(used, cells), levels or _AUTO_LEVELS)
        self._folds = folds_of(plane.stations[:, used], _FOLDS, -1)

    @cached_property
    def _on_grid(self) -> GridEvaluator:
        return GridEvaluator(self.splines, *self.plane.targets)

    def _levels_for(self, values: Array) -> int:
        return self.levels or self.splines.best_levels(values, self._folds)

    def at_targets(self, values: Array) -> Array:
        surface = self.splines.fit(values, self._levels_for(values))
        return (
            self._on_grid(surface)
            if self.plane.is_grid
            else self.splines.at_points(surface, *self.plane.targets)
        )

    def at_stations(self, values: Array, wanted: Array) -> Array:
        return np.asarray(self.splines.at_stations(values, self._levels_for(values))[wanted])
