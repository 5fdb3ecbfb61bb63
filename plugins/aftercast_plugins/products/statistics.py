"""One number per point from a forecast of any form."""

from dataclasses import replace

from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.labels.forms import FORECASTS, Form


class Mean(Plugin):
    """The mean of a forecast of any form."""

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        return field.with_values(field.mean(), Form()).to_cube()


class Spread(Plugin):
    """The standard deviation of a forecast of any form. For members its divisor is their number."""

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        result = field.with_values(field.map(lambda forecasts: forecasts.spread()), Form())
        return replace(result, quantity=field.quantity.derived("standard_deviation")).to_cube()
