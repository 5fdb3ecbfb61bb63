"""The options that every score has, and its pairing with observations and weights."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray
from aftercast.cubes.axes import Axes
from aftercast.cubes.observations import Observations
from aftercast.labels.attributes import SCORE_NAME
from aftercast.labels.forms import FORECASTS, Kind
from aftercast.mixins.weights import WeightOptions
from aftercast_plugins.scores.averaging import averaged
from aftercast_plugins.scores.measurement import Measurement


class Score(WeightOptions):
    """
    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        keep: What not to average over: run, lead, place, a coordinate's name, or all; or the
            month, season, hour or year of the valid time in UTC.
    """

    observations: Cube
    keep: Sequence[str] = ()

    _name: ClassVar[str]
    _forms: ClassVar[tuple[Kind, ...]] = (*FORECASTS, "values")
    _form_hint: ClassVar[str] = ""
    _takes_samples: ClassVar[bool] = False
    _if_no_case: ClassVar[str] = "No case has a forecast, an observation and a weight above zero."

    @abstractmethod
    def _measure(self, field: Field, observed: AnyArray) -> Measurement: ...

    def process(self, cube: Cube) -> Cube:
        field = self._forecast(cube)
        observed = self._observations(field).at(field.timing)
        keep = Axes.named(field, self.keep, "--keep")
        return self._averaged(field, observed, keep, self._weights(field, keep))

    def _forecast(self, cube: Cube) -> Field:
        return Field.from_cube(cube).require(*self._forms, hint=self._form_hint)

    def _observations(self, field: Field) -> Observations:
        return Observations(self.observations, field, training=False, samples=self._takes_samples)

    def _averaged(
        self, field: Field, observed: AnyArray, keep: Axes, weights: AnyArray | None
    ) -> Cube:
        cube = averaged(field, self._measure(field, observed), keep, weights, self._if_no_case)
        cube.attributes[SCORE_NAME] = self._name
        return cube
