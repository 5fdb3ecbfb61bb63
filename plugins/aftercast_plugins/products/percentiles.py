"""Percentiles from a forecast of any form."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array
from aftercast.labels.forms import FORECASTS, Form, checked_levels
from aftercast.labels.quantities import Quantity
from aftercast.options import Percent
from aftercast.predictive import Members, Predictive


class Percentiles(Plugin):
    """Percentiles of a forecast of any form.

    Args:
        levels: In per cent.
        member_levels: Where member i of m stands: at i/(m+1), which keeps calibrated members
            calibrated, or at (i-1)/(m-1), as in NumPy, R and IMPROVER.
    """

    levels: Sequence[Percent] = (10, 50, 90)
    member_levels: Literal["calibrated", "linear"] = "calibrated"

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        levels = checked_levels(self.levels, field.form)
        linear = self.member_levels == "linear"
        quantiles = partial(_quantiles, levels[:, None] / 100, linear, field.quantity)
        values = field.map(quantiles, size=levels.size)
        return field.with_values(values, Form.percentiles(levels)).to_cube()


def _quantiles(levels: Array, linear: bool, quantity: Quantity, forecasts: Predictive) -> Array:
    if linear and isinstance(forecasts, Members):
        return forecasts.at_rank(levels * (forecasts.count() - 1))
    return quantity.checked(np.asarray(forecasts.quantile(levels)))
