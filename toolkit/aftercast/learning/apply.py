"""`apply`: calibrate a forecast with any stored model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.notes import warn
from aftercast.cubes.content import read_content
from aftercast.cubes.field import Field
from aftercast.cubes.model_tables import CASES
from aftercast.errors import DataError
from aftercast.labels.attributes import MASKED, METHOD, SEASON, TRAINED_FROM, TRAINED_UNTIL
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.timing import read_times
from aftercast.learning.constraints import restore_raw_outside
from aftercast.learning.inputs import convert_field, join_spread
from aftercast.learning.lookup import find_method
from aftercast.learning.method import Given, Method
from aftercast.learning.missing_inputs import (
    LateCube,
    OnMissing,
    OptionalCube,
    pass_through,
    require_unless_forgiven,
)
from aftercast.learning.schedules import set_default_nearest
from aftercast.learning.tabular.method import LearnerMethod
from aftercast.learning.windows import measure_seasonal_distance
from aftercast.options import Percent
from aftercast.plugin import Plugin
from aftercast.times import DAY, timestamp

# A model is stale once its age is this many times the length of its training.
_STALE_AGE = 2


class Apply(Plugin):
    """Calibrate a forecast with a stored model, whichever method made it.

    Args:
        model: From `train`, from any command that estimates one, or from IMPROVER.
        predictors: The further fields that the model was trained with.
        history: The raw forecasts of the last weeks, for a model that uses recent errors.
        observations: What happened after those. If either is late or missing, the forecast still
            goes out, flagged.
        levels: Give these percentiles, in place of the method's own form.
        mask: Calibrate only where this is 1, and leave the rest raw.
        nearest: Let a run use the nearest cycle and lead that the model has.
        on_missing: If the model has not arrived: fail, or issue the forecast unchanged and marked.
    """

    model: LateCube
    predictors: Sequence[Cube] = ()
    history: OptionalCube = None
    observations: OptionalCube = None
    levels: Sequence[Percent] = ()
    mask: Cube | None = None
    nearest: bool = False
    on_missing: OnMissing = "fail"

    def check_options(self) -> None:
        require_unless_forgiven(self, "model")

    def process(self, cube: Cube) -> Cube:
        if self.model is None:
            raw = Field.from_cube(cube)
            if self.levels:
                raw = convert_to_levels(join_spread(raw, self.predictors)[0], self.levels)
            return pass_through(raw, "there is no model", calibration=True)
        given = Given(self.predictors, self.history, self.observations, self.levels, self.nearest)
        result = apply_model(self.model, cube, given)
        _warn_if_out_of_date(self.model, cube)
        if self.mask is not None:
            raw, _ = join_spread(Field.from_cube(cube), self.predictors)
            return restore_raw_outside(self.mask, Field.unscreened(result), raw).to_cube()
        if MASKED in self.model.attributes:
            warn("The model was trained within a mask, but is applied everywhere. See --mask.")
        return result


class Applier(Protocol):
    """Every model is applied by a class with this method."""

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube: ...


def apply_model(model: Cube, forecast: Cube, given: Given) -> Cube:
    """Apply any model to a forecast. `apply`, `hindcast` and `compare` all come through here."""
    with set_default_nearest(bool(given.nearest)):
        result = _find_applier(model).apply(model, forecast, given)
    if not given.levels:
        return result
    return convert_to_levels(Field.unscreened(result), given.levels).to_cube()


def convert_to_levels(field: Field, levels: Sequence[float]) -> Field:
    """Return these percentiles of a forecast, or the forecast itself if there are none."""
    if not levels:
        return field
    return convert_field(field, Form.percentiles(checked_levels(levels, field.form)))


def _find_applier(model: Cube) -> type[Applier]:
    """Go by the method that the model names, or else by its content, as for RAFT's."""
    if METHOD in model.attributes:
        method = find_method(str(model.attributes[METHOD]))
        return method if issubclass(method, Method) else LearnerMethod
    content = read_content(model)
    entry_name = content.lower().replace(" ", "-")
    if entry_name not in registry.entry_points(registry.MODELS):
        raise DataError(
            "--model: expected a model from `train`, found"
            f" {content or f'a cube of {model.name()}'}. Check the order of the files."
        )
    return registry.load_entry(entry_name, registry.MODELS)  # type: ignore[no-any-return]


def _warn_if_out_of_date(model: Cube, forecast: Cube) -> None:
    marks, runs = model.attributes, np.unique(read_times(forecast).run)
    if SEASON in marks:
        time_of_year, reach = marks[SEASON]
        if measure_seasonal_distance(runs, time_of_year).max() > 2 * reach:
            warn("The model was trained for another time of year. Train it again, with --until.")
    if TRAINED_UNTIL not in marks:
        return
    trained_until = timestamp(marks[TRAINED_UNTIL])
    if TRAINED_FROM in marks:
        training_length = trained_until - timestamp(marks[TRAINED_FROM])
    elif model.ancillary_variables(CASES):  # a cycle hour has one case a day
        training_length = DAY * np.nanmax(np.ma.filled(model.ancillary_variable(CASES).data, 0))
    else:
        return
    age = runs[-1] - trained_until
    if training_length > DAY and age > _STALE_AGE * training_length:
        warn(
            f"The model is {age / DAY:.0f} days old, and was trained on only"
            f" {training_length / DAY:.0f} days. Train it again."
        )
