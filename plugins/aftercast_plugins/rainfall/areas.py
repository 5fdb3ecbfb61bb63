"""Forecasts and radar, gathered into calibration areas (Taillardat and Mestre, 2020)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, take
from aftercast.errors import DataError, OptionError
from aftercast.labels.attributes import OBSERVED_SAMPLES
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.points import Points
from aftercast.options import Between, Count, Percent
from aftercast.predictive import Members
from aftercast_plugins.rainfall.windows import areas_of, points_inside


class PoolAreas(Plugin):
    """Pool windows of grid points into a pseudo-ensemble on a coarser grid.

    Each area has every member at every point of its window. The last window in each direction
    ends on the grid's edge.

    Args:
        size: The side of a window, in grid points.
        stride: The distance from one window to the next, in grid points.
    """

    size: Count = 5
    stride: Count = 4

    def check_options(self) -> None:
        if self.stride > self.size:
            raise OptionError(
                f"A stride of {self.stride} with --size {self.size} would leave points in no area. "
                f"Give a --stride of {self.size} or less."
            )

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require("members", "values", directions=True)
        if field.points.area_size > 1:
            raise DataError("The input is calibration areas already. Give the members on the grid.")
        areas = areas_of(field.points, self.size, self.stride)
        return _gathered(field, areas, points_inside(areas, field.points, "the forecast")).to_cube()


class AreaObservations(Plugin):
    """Quantiles of the finer observations in each calibration area, for `train-qrf` and `crps`.

    Args:
        areas: A forecast from `pool-areas`.
        levels: The quantiles, in per cent.
        all_values: Keep every observation of an area, in order, in place of a few quantiles.
        min_share: Mask an area in which less than this share was observed.
    """

    areas: Cube
    levels: Sequence[Percent] = (0, 25, 50, 75, 100)
    all_values: bool = False
    min_share: Annotated[float, Between(0, 1)] = 0.5

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require()
        if field.form.size > 1:
            raise DataError(
                f"Expected observations as the input, found {field.form}. The forecast goes in"
                " --areas."
            )
        areas = field.points.at_places_of(Field.unscreened(self.areas).points)
        index = points_inside(areas, field.points, "the observations")
        levels = (
            np.linspace(0, 100, len(index))
            if self.all_values
            else checked_levels(self.levels, field.form)
        )
        gathered = _gathered(field, areas, index)
        quantiles = partial(_quantiles, levels[:, None] / 100, self.min_share)
        values = gathered.map(quantiles, (index >= 0).sum(axis=0), size=levels.size)
        return (
            gathered.with_values(values, Form.percentiles(levels))
            .with_attributes(**{OBSERVED_SAMPLES: "true"})
            .to_cube()
        )


def _gathered(field: Field, areas: Points, index: Array) -> Field:
    slots = [take(field.values, row) for row in index]
    values = np.stack(slots, axis=3).reshape((*field.values.shape[:2], -1, index.shape[1]))
    pooled = replace(field, points=areas, flags=None)
    return pooled.with_values(values, Form.members(int(values.shape[2])))


def _quantiles(levels: Array, min_share: float, observed: Members, possible: Array) -> Array:
    count = observed.count()
    enough = count >= min_share * np.resize(possible, count.shape)
    return np.where(enough, observed.at_rank(levels * (count - 1)), np.nan)
