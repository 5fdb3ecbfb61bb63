"""`apply`: any stored model to a forecast."""

from collections.abc import Sequence

import numpy as np
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.notes import warn
from aftercast.cubes.content import CONTENT
from aftercast.cubes.field import Field
from aftercast.cubes.model_tables import CASES, METHOD, TRAINED_FROM, TRAINED_UNTIL
from aftercast.errors import DataError
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.timing import read_times
from aftercast.learning.conversion import field_in_form
from aftercast.learning.lateness import (
    LateCube,
    OnMissing,
    OptionalCube,
    pass_through,
    require_unless_forgiven,
)
from aftercast.learning.masking import MASKED, raw_outside
from aftercast.learning.method import Given, Method, method_named
from aftercast.learning.models import NEAREST
from aftercast.learning.past import SEASON, apart_in_the_year
from aftercast.options import Percent, options_of
from aftercast.plugin import Plugin
from aftercast.times import DAY, timestamp

# Times the length of its training.
_STALE_FROM = 2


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
            raw = _at_levels(raw, self.levels) if self.levels else raw
            return pass_through(raw, "there is no model", calibration=True)
        given = Given(self.predictors, self.history, self.observations, self.levels)
        result = applied(self.model, cube, given, self.nearest)
        _warn_of_age(self.model, cube)
        if self.mask is not None:
            return raw_outside(self.mask, Field.unscreened(result), Field.from_cube(cube)).to_cube()
        if MASKED in self.model.attributes:
            warn("The model was trained within a mask, but is applied everywhere. See --mask.")
        return result


def applied(model: Cube, forecast: Cube, given: Given, nearest: bool) -> Cube:
    if nearest:
        model = model.copy(model.core_data())
        model.attributes[NEAREST] = "true"
    if method := _method_of(model):
        result = method.apply(model, forecast, given)
    else:
        result = _plugin_for(model, given).process(forecast)
    return _at_levels(Field.unscreened(result), given.levels).to_cube() if given.levels else result


def _at_levels(field: Field, levels: Sequence[float]) -> Field:
    return field_in_form(field, Form.percentiles(checked_levels(levels, field.form)))


def _method_of(model: Cube) -> type[Method] | None:
    if METHOD in model.attributes:
        return method_named(str(model.attributes[METHOD]))
    names = registry.own_names(registry.METHODS)
    return next((each for each in map(method_named, names) if each.recognises(model)), None)


def _plugin_for(model: Cube, given: Given) -> Plugin:
    """For the models of steps that are no calibration, such as RAFT."""
    content = model.attributes.get(CONTENT)
    for plugin in map(registry.get_plugin, registry.own_names() if content else ()):
        if option := getattr(plugin, "takes_model", {}).get(content):
            needed = [each.name for each in options_of(plugin) if each.required]
            seen = {"observations": given.observations} if "observations" in needed else {}
            return plugin(**{option: model}, **seen)  # type: ignore[no-any-return]
    raise DataError(
        f"--model: expected a model from `train`, found {content or f'a cube of {model.name()}'}."
        " Check the order of the files."
    )


def _warn_of_age(model: Cube, forecast: Cube) -> None:
    marks, runs = model.attributes, np.unique(read_times(forecast).run)
    if SEASON in marks:
        centre, reach = marks[SEASON]
        if apart_in_the_year(runs, centre).max() > 2 * reach:
            warn("The model was trained for another time of year. Train it again, with --until.")
    if TRAINED_UNTIL not in marks:
        return
    until = timestamp(marks[TRAINED_UNTIL])
    if TRAINED_FROM in marks:
        length = until - timestamp(marks[TRAINED_FROM])
    elif model.ancillary_variables(CASES):  # a cycle hour has one case a day
        length = DAY * np.nanmax(np.ma.filled(model.ancillary_variable(CASES).data, 0))
    else:
        return
    if length > DAY and runs[-1] - until > _STALE_FROM * length:
        warn(
            f"The model is {(runs[-1] - until) / DAY:.0f} days old, and was trained on only"
            f" {length / DAY:.0f} days. Train it again."
        )
