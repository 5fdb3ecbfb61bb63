"""A calibration method: a plugin whose result is a model, and that can apply its own models."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.model_tables import CASES
from aftercast.cubes.observations import Observations
from aftercast.errors import OptionError
from aftercast.labels.attributes import BOUNDS, MASKED, METHOD, VERSION
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.labels.timing import LEAD
from aftercast.learning.cases import Cases, Grouping, State
from aftercast.learning.constraints import mask_observations
from aftercast.learning.groupwise import Layout, fit_groups, name_parameters, predict_block
from aftercast.learning.inputs import aligned_predictors, as_trained, forecast_field
from aftercast.learning.models import CYCLE, Model, ModelFormat
from aftercast.options import Count, collect_plain_options, list_options
from aftercast.plugin import Plugin

# Version 2 adds `method_cycle_layouts`. A model that does not need it is written as version 1.
FORMAT = ModelFormat("fitted parameters", 2, "train", ("parameter",))
_MOST_POOLED_CASES = 2_000_000
# Every method that has been defined is kept here, so that one in a notebook needs no entry point.
defined_methods: dict[str, type["Method"]] = {}


@dataclass(frozen=True)
class Given:
    """This is what `apply` was given besides the model and the forecast."""

    predictors: Sequence[Cube] = ()
    history: Cube | None = None
    observations: Cube | None = None
    levels: Sequence[float] = ()
    # Whether a run may use the nearest cycle and lead that the model has.
    nearest: bool | None = None


class LearningOptions(Plugin):
    """
    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        predictors: Further fields, static or forecast. Beside a mean, one may be its spread.
        pool: Fit all places together.
        min_cases: With fewer pairs than this there is no fit; the forecast is left raw and flagged.
        lower_bound: The least possible value, in the forecast's units.
        upper_bound: The greatest possible value, such as a wind farm's capacity.
    """

    observations: Cube
    predictors: Sequence[Cube] = ()
    pool: bool = False
    min_cases: Count = 20
    lower_bound: float | None = None
    upper_bound: float | None = None

    def check_options(self) -> None:
        if not self.bounds[0] < self.bounds[1]:
            raise OptionError("--lower-bound must lie below --upper-bound.")

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -np.inf if self.lower_bound is None else self.lower_bound,
            np.inf if self.upper_bound is None else self.upper_bound,
        )


class Method(LearningOptions):
    """A method has `learn`, which gives a model, and `apply`, which uses one.

    The toolkit calls nothing else. By default those two work through `fit` and `predict`, which
    see only plain arrays, so most methods define just that pair.

    Args:
        mask: Learn only where this is 1, such as over land.
    """

    mask: Cube | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Unpickling makes an empty copy of a class first, which must not take the real one's place.
        if {"fit", "learn"} & vars(cls).keys():
            defined_methods[cls.__name__] = cls

    def fit(self, cases: Cases) -> State:
        """Return what is learnt: arrays by name, with the groups on the last axis."""
        raise NotImplementedError(f"{type(self).__name__} has no fit.")

    def predict(self, state: State, cases: Cases) -> Array:
        """Return the calibrated forecasts as (k, case, group), in the form that `gives` names."""
        raise NotImplementedError(f"{type(self).__name__} has no predict.")

    def gives(self, form: Form) -> Form:
        """Return the form of the predictions for an input of this form, by default the same."""
        return form

    def rolling(self, archive: Cube, window: int) -> Cube | None:
        """Calibrate every run on the `window` seconds before it, if there is a quick way to."""
        return None

    @classmethod
    def method_name(cls) -> str:
        """Return the name that the method is registered under, or else that of its class."""
        return registry.find_name(cls, registry.METHODS)

    def process(self, cube: Cube) -> Cube:
        model = self.within_mask(cube).learn(cube)
        model.attributes[METHOD] = self._name_for_model()
        defined_methods[type(self).__name__] = type(self)
        if self.mask is not None:
            model.attributes[MASKED] = "true"
        if np.isfinite(self.bounds).any():
            model.attributes.setdefault(BOUNDS, np.array(self.bounds))
        return model

    def within_mask(self, history: Cube) -> Self:
        """Return this method without the observations that its mask leaves out."""
        if self.mask is None:
            return self
        method = copy.copy(self)
        method.observations = mask_observations(self.mask, self.observations, history)
        return method

    def learn(self, history: Cube) -> Cube:
        """Return the model that is learnt from an archive of forecasts."""
        field, further_cubes = forecast_field(history, self.predictors)
        observations = Observations(self.observations, field)
        predictors = aligned_predictors(further_cubes, (), field)
        arrays = [field.values, observations.at(field.timing)]
        arrays += [predictor.mean() for predictor in predictors.values()]
        points, points_per_group = field.points, 1
        if self.pool:
            places = _choose_pooled_places(field)
            arrays = [take(array, points.at_every_level(places)) for array in arrays]
            points, points_per_group = points.without_places(), places.size

        cycles = np.unique(field.timing.cycles, return_inverse=True)[1]
        grouping = Grouping(field.timing, cycles, field.form, field.quantity, tuple(predictors))
        fit = self._without_cubes().fit
        fitted = fit_groups(grouping, fit, arrays, self.min_cases, self.pool, points_per_group)
        model = self.stored(
            replace(field, points=points),
            fitted.layout,
            fitted.table,
            fitted.case_counts,
            observations.latest(field.timing),
            {name: str(predictor.quantity.units) for name, predictor in predictors.items()},
        )
        if any(layout != fitted.layout for layout in fitted.cycle_layouts):
            model.attributes["method_cycle_layouts"] = json.dumps(fitted.cycle_layouts)
            model.attributes[VERSION] = np.int32(2)
        return model

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        """Calibrate a forecast with a model from `learn`."""
        stored, method = cls.opened(model)
        original, further_cubes = forecast_field(forecast, given.predictors)
        match = stored.match(original, given.nearest)
        field, point_index = match.field, stored.points_for(match.field, everywhere=True)
        trained_units = json.loads(stored.setting("method_predictors"))
        predictors = aligned_predictors(further_cubes, (), field)
        predictors = as_trained(predictors, trained_units, stored.what)

        layout = json.loads(stored.setting("method_layout"))
        cycle_layouts = [layout] * stored.cycles.size
        if "method_cycle_layouts" in model.attributes:
            cycle_layouts = json.loads(model.attributes["method_cycle_layouts"])
        form = method.gives(field.form)
        grouping = Grouping(field.timing, match.cycles, field.form, field.quantity, (*predictors,))
        predict = partial(predict_block, grouping, method.predict, layout, cycle_layouts, form)

        arrays = [field.values, *(predictor.mean() for predictor in predictors.values())]
        table, shared = take(stored.array(), match.leads, 1), []
        if stored.points.size == 1 and (point_index == 0).all():  # one fit serves every point
            shared.append(table)
        else:
            arrays.append(take(table, point_index))
        size = field.timing.periods.size * (form.size + field.form.size)
        values, flags = map_points(predict, *arrays, shared=shared, values_per_point=size)
        return match.deliver(values, form, flags, cls.method_name())

    def stored(
        self,
        history: Field,
        layout: Layout,
        parameters: AnyArray,
        counts: AnyArray,
        trained_until: int | None,
        predictor_units: Mapping[str, str] = {},
    ) -> Cube:
        """Make a model from a table of (cycle, lead, parameter, point), labelled like `history`."""
        names = name_parameters(layout)
        numbers = label_coord("parameter", np.arange(len(names), dtype=np.int32))
        return replace(FORMAT, version=1).write(
            history,
            [
                Variable.named("parameters", parameters, (CYCLE, LEAD, "parameter", POINT)),
                Variable.named(CASES, counts, (CYCLE, LEAD, POINT)),
            ],
            {"parameter": [numbers, label_coord("parameter_name", names)]},
            trained_until=trained_until,
            method_options=json.dumps(collect_plain_options(self), default=str),
            method_layout=json.dumps(layout),
            method_predictors=json.dumps(predictor_units),
        )

    @classmethod
    def opened(cls, model: Cube) -> tuple[Model, Self]:
        """Open a model from `stored`, and make the method again with the options that it had."""
        stored = FORMAT.read(model)
        options = json.loads(stored.setting("method_options"))
        # The constructor insists on observations, but `predict` must have none.
        return stored, cls(observations=Cube(0), **options)._without_cubes()

    def _name_for_model(self) -> str:
        return self.method_name()

    def _without_cubes(self) -> Self:
        """Return a copy that holds no data, which would travel to every worker of a cluster."""
        method = copy.copy(self)
        for option in list_options(type(self)):
            if option.kind == "cube":
                setattr(method, option.name, () if option.many else None)
        return method


def _choose_pooled_places(history: Field) -> Array:
    """Shuffle the places by the hashes of their labels, and keep as many as one fit can use."""
    most_places = 1 + _MOST_POOLED_CASES // history.timing.runs.size
    if history.points.place_count > most_places:
        warn(
            f"The pooled fit uses {most_places:,} of the {history.points.place_count:,} places,"
            f" drawn at random, which gives each lead {_MOST_POOLED_CASES:,} cases."
        )
    return np.argsort(history.points.place_keys)[:most_places]
