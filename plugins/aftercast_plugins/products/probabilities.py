"""Probabilities from a forecast of any form."""

from iris.cube import Cube

from aftercast import Field
from aftercast.cubes.events import EventOptions, probabilities_of


class Probabilities(EventOptions):
    """The probability of passing each threshold, from a forecast of any form."""

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require()
        events = self._events(field)
        return field.with_values(probabilities_of(field, events), events).to_cube()
