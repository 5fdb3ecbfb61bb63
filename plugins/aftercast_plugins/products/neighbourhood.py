"""Probabilities over each grid point's surroundings."""

from iris.cube import Cube

from aftercast import Field
from aftercast.cubes.events import compute_probabilities
from aftercast.mixins.events import EventOptions
from aftercast.mixins.neighbourhoods import NeighbourhoodOptions


class Neighbourhood(NeighbourhoodOptions, EventOptions):
    """Average probabilities over each grid point's surroundings.

    That allows for showers that are forecast a little out of place. The input is probabilities, or
    any other forecast with --thresholds.
    """

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require()
        events = self._events(field)
        smooth = self._smoothed(field, compute_probabilities(field, events))
        return field.with_values(smooth, events).to_cube()
