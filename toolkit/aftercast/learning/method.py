"""A calibration method: a plugin whose result is a model, and that can apply its own models."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.arrays import AnyArray, Array, is_lazy, take
from aftercast.compute.blocks import map_points
from aftercast.cubes.content import CONTENT
from aftercast.cubes.field import Field
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.model_tables import CASES, METHOD
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError, OptionError
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.labels.timing import LEAD
from aftercast.learning.bounds import BOUNDS
from aftercast.learning.cases import Cases, Grouping, Layout, State, fitted, predicted
from aftercast.learning.inputs import forecast_field
from aftercast.learning.masking import MASKED, observed_within
from aftercast.learning.models import CYCLE, Model, ModelFormat
from aftercast.learning.predictors import aligned_predictors, as_trained
from aftercast.learning.stages import calibrated
from aftercast.options import Count, options_of
from aftercast.plugin import Plugin

FORMAT = ModelFormat("fitted parameters", 1, "train", ("parameter",))
_MOST_POOLED_CASES = 2_000_000
# Every method that has been defined, so that one in a notebook needs no entry point.
_defined: dict[str, type["Method"]] = {}


@dataclass(frozen=True)
class Given:
    """What `apply` has besides the model and the forecast. A method takes what it needs."""

    predictors: Sequence[Cube] = ()
    history: Cube | None = None
    observations: Cube | None = None
    levels: Sequence[float] = ()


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
    """It has `fit` and `predict`, on arrays; or, for a model of its own, `learn` and `apply`.

    Args:
        mask: Learn only where this is 1, such as over land.
    """

    mask: Cube | None = None

    # Of models that do not name their method: the contents that this one applies.
    applies: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if {"fit", "learn"} & vars(cls).keys():  # unpickling makes an empty copy of a class first
            _defined[cls.__name__] = cls

    def fit(self, cases: Cases) -> State:
        """What is learnt for each group."""
        raise NotImplementedError(f"{type(self).__name__} has no fit.")

    def predict(self, state: State, cases: Cases) -> Array:
        """(k, case, group), in the form that `gives` names."""
        raise NotImplementedError(f"{type(self).__name__} has no predict.")

    def gives(self, form: Form) -> Form:
        """The form of the predictions from an input of this form. By default the same."""
        return form

    def process(self, cube: Cube) -> Cube:
        model = self.within_mask(cube).learn(cube)
        if self.mask is not None:
            model.attributes[MASKED] = "true"
        model.attributes[METHOD] = self.method_name()
        _defined[type(self).__name__] = type(self)
        if np.isfinite(self.bounds).any():
            model.attributes.setdefault(BOUNDS, np.array(self.bounds))
        return model

    def within_mask(self, history: Cube) -> Self:
        """This method without the observations that its mask leaves out."""
        if self.mask is None:
            return self
        method = copy.copy(self)
        method.observations = observed_within(self.mask, self.observations, history)
        return method

    @classmethod
    def recognises(cls, model: Cube) -> bool:
        """Whether it applies this model, which names no method."""
        return model.attributes.get(CONTENT) in cls.applies

    def rolling(self, archive: Cube, window: int) -> Cube | None:
        """Every run calibrated on the `window` seconds before it, if there is a quick way."""
        return None

    @classmethod
    def method_name(cls) -> str:
        own = f"{cls.__module__}:{cls.__qualname__}"
        entries = registry.entry_points(registry.METHODS).items()
        return next((name for name, entry in entries if entry.value == own), cls.__name__)

    def learn(self, history: Cube) -> Cube:
        field, others = forecast_field(history, self.predictors)
        observations = Observations(self.observations, field)
        predictors = aligned_predictors(others, (), field)
        grouping = _grouping(
            field, np.unique(field.timing.cycles, return_inverse=True)[1], predictors
        )
        fit, points, pooled = self._bare().fit, field.points, 1
        layout = grouping.layout(fit)
        arrays = [
            field.values,
            observations.at(field.timing),
            *(v.mean() for v in predictors.values()),
        ]
        if self.pool:  # by label, so that the file's order of sites changes nothing
            places = np.argsort(points.place_keys)[: 1 + _MOST_POOLED_CASES // len(field.values)]
            arrays = [take(each, points.at_every_level(places)) for each in arrays]
            points, pooled = points.without_places(), places.size
        work = partial(fitted, grouping, fit, layout, self.min_cases, pooled)
        held = field.timing.leads.size * len(_parameter_names(layout))
        parameters, counts = map_points(work, *arrays, whole=self.pool, values_per_point=held)
        if not is_lazy(counts) and counts.max() < self.min_cases:
            raise DataError(
                f"Nothing is learnt: no place, lead and cycle hour has {self.min_cases} cases with"
                " an observation. Give a longer archive, or see --pool and --min-cases."
            )
        units = {name: str(each.quantity.units) for name, each in predictors.items()}
        until = observations.latest(field.timing)
        return self.stored(replace(field, points=points), layout, parameters, counts, until, units)

    def stored(
        self,
        history: Field,
        layout: Layout,
        parameters: AnyArray,
        counts: AnyArray,
        trained_until: int | None,
        predictor_units: Mapping[str, str] = {},
    ) -> Cube:
        """The model for the labels of `history`, of (cycle, lead, parameter, point)."""
        names = _parameter_names(layout)
        index = label_coord("parameter", np.arange(len(names), dtype=np.int32))
        return FORMAT.write(
            history,
            [
                Variable.named("parameters", parameters, (CYCLE, LEAD, "parameter", POINT)),
                Variable.named(CASES, counts, (CYCLE, LEAD, POINT)),
            ],
            {"parameter": [index, label_coord("parameter_name", names)]},
            trained_until=trained_until,
            method_options=json.dumps(self._plain_options(), default=str),
            method_layout=json.dumps(layout),
            method_predictors=json.dumps(predictor_units),
        )

    @classmethod
    def opened(cls, model: Cube) -> tuple[Model, Self]:
        """A model from `stored`, and the method with the options that it was trained with."""
        stored = FORMAT.read(model)
        options = json.loads(stored.setting("method_options"))
        return stored, cls(observations=Cube(0), **options)._bare()

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        stored, method = cls.opened(model)
        original, others = forecast_field(forecast, given.predictors)
        field = stored.prepared(original)
        (cycles, leads), index = stored.rows_for(field), stored.points_for(field, everywhere=True)
        trained = json.loads(stored.setting("method_predictors"))
        predictors = as_trained(aligned_predictors(others, (), field), trained, stored.what)
        layout = {k: tuple(v) for k, v in json.loads(stored.setting("method_layout")).items()}
        form = method.gives(field.form)
        work = partial(
            predicted, _grouping(field, cycles, predictors), method.predict, layout, form
        )
        arrays = [field.values, *(each.mean() for each in predictors.values())]
        table = take(stored.array(), leads, 1)
        held = field.timing.periods.size * (form.size + field.form.size)
        if stored.points.size == 1 and (index == 0).all():  # no need for a copy at every point
            values, flags = map_points(work, *arrays, shared=[table], values_per_point=held)
        else:
            values, flags = map_points(work, *arrays, take(table, index), values_per_point=held)
        result = calibrated(field, values, form, flags, cls.method_name())
        return stored.delivered(result, original).to_cube()

    def _plain_options(self) -> dict[str, Any]:
        found = {
            each.name: getattr(self, each.name)
            for each in options_of(type(self))
            if each.kind != "cube"
        }
        return {
            name: f"{value.total_seconds():.0f}s" if hasattr(value, "total_seconds") else value
            for name, value in found.items()
        }

    def _bare(self) -> Self:
        """Without its cubes, which would otherwise travel to every worker of a cluster."""
        bare = copy.copy(self)
        for option in options_of(type(self)):
            if option.kind == "cube":
                setattr(bare, option.name, () if option.many else None)
        return bare


def method_named(name: str) -> type[Method]:
    if name not in registry.entry_points(registry.METHODS) and name in _defined:
        return _defined[name]
    method = registry.load_entry(name, registry.METHODS)
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise OptionError(f"The method {name!r} is no subclass of aftercast.learning.Method.")
    return method


def _grouping(field: Field, cycles: Array, predictors: dict[str, Field]) -> Grouping:
    return Grouping(field.timing, cycles, field.form, field.quantity, tuple(predictors))


def _parameter_names(layout: Layout) -> list[str]:
    return [
        "_".join([name, *map(str, where)])
        for name, shape in layout.items()
        for where in np.ndindex(shape)
    ]
