"""One number per point from a forecast of any form."""

from dataclasses import replace

from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.cubes.forms import FORECASTS, Form


class Mean(Plugin):
    """The mean of a forecast of any form."""

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        return field.with_values(field.map(lambda forecasts: forecasts.mean()), Form()).to_cube()


class Spread(Plugin):
    """The standard deviation of a forecast of any form. For members its divisor is their number."""

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        result = field.with_values(field.map(lambda forecasts: forecasts.spread()), Form())
        # A name of its own, so that nothing takes it for a temperature and adds 273.15 to it.
        name = f"standard_deviation_of_{field.quantity.name}"
        return replace(
            result, quantity=replace(field.quantity, name=name, long_name=None)
        ).to_cube()
