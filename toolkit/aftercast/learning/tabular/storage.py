"""Store a tabular model as named variables with coordinates. docs/files.md lists them."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes import layout
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.io.cf.building import build_cube
from aftercast.io.cf.bundles import PythonObjects, can_store, pack_bundle, unpack_bundle
from aftercast.io.cf.dataset import Variable
from aftercast.io.cf.decoding import decoded
from aftercast.io.cf.encoding import dataset_of
from aftercast.io.cf.variables import Contents
from aftercast.labels.attributes import PYTHON_OBJECTS
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import LEAD
from aftercast.labels.unit_names import stated_units
from aftercast.learning.models import CYCLE, ModelLabels
from aftercast.learning.schedules import Schedule
from aftercast.learning.tabular.dataset import Scaling, Tier
from aftercast.learning.tabular.features.forecasts import FeaturePlan
from aftercast.learning.tabular.features.neighbours import read_places
from aftercast.learning.tabular.features.roles import Feature, Role, name_uniquely
from aftercast.learning.tabular.features.sites import HOURS, SiteFigures
from aftercast.learning.tabular.learner import Learner
from aftercast.learning.tabular.model import FORMAT, TabularModel
from aftercast.learning.tabular.regressors import Dressing
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import Fit, FittedLearner
from aftercast.options import collect_plain_options
from aftercast.times import HOUR

# It makes a learner again from its kind and its stored options.
LearnerMaker = Callable[[str, Mapping[str, Any]], Learner]
SETTINGS = "model_settings"
# The settings list, under "requires", whatever a reader must understand to apply the model
# rightly. So the format can grow without a new version, and without being misread.
_UNDERSTOOD: frozenset[str] = frozenset()
_SITE_NUMBER = "site_number"


def write_model(model: TabularModel, history: Field, trained_until: int) -> Cube:
    """Make the model's cube. `history` has the labels of what it predicts."""
    writer = _Writer()
    writer.add_sites(model, history.points)
    timing = history.timing
    writer.add(CYCLE, np.unique(timing.cycles) / HOUR, (CYCLE,), units="hours")
    writer.add(LEAD, timing.leads, (LEAD,), units="seconds", standard_name=LEAD)
    writer.add("period", timing.periods[0], (LEAD,), units="seconds")
    writer.add_features(model)
    settings = {
        "requires": [],
        "input": [model.input_quantity.name, str(model.input_quantity.units)],
        "predictors": model.predictor_units,
        "target": asdict(model.target),
        "plan": asdict(model.plan),
        "usual_gap": model.usual_gap,
        "fits": {tier: writer.add_fit(tier, fit, model) for tier, fit in model.fits.items()},
    }
    attributes = FORMAT.attributes(history, trained_until) | {SETTINGS: json.dumps(settings)}
    if writer.objects:
        attributes[PYTHON_OBJECTS] = PythonObjects(writer.objects)
    return pack_bundle(writer.variables, attributes)


def read_model(cube: Cube, make_learner: LearnerMaker) -> tuple[ModelLabels, TabularModel]:
    """Open a cube from `write_model`."""
    dataset = unpack_bundle(cube)
    values = {name: variable.values for name, variable in dataset.variables.items()}
    values |= getattr(cube.attributes.get(PYTHON_OBJECTS), "by_name", {})
    settings = json.loads(cube.attributes[SETTINGS])
    if unknown := sorted(set(settings["requires"]) - _UNDERSTOOD):
        raise DataError(f"The model needs a later release, for {unknown[0]}. Upgrade Aftercast.")

    site_cube = build_cube(Contents(dataset, ()).labelled(dataset.variables[_SITE_NUMBER]), decoded)
    points, point_dims = Points.from_cube(site_cube, [], [])

    def read_by_point(name: str) -> Array:
        array = values[name]
        leading = array.ndim - len(point_dims)
        array = array.transpose([*range(leading), *(leading + dim for dim in point_dims)])
        return np.asarray(array.reshape(*array.shape[:leading], -1))

    point_of_site, sites = np.argsort(read_by_point(_SITE_NUMBER)), None
    if "site_bias" in values:
        figures = [read_by_point(f"site_{name}") for name in ("bias", "error_size", "hourly_bias")]
        sites = SiteFigures(
            *(array[..., point_of_site] for array in (read_places(points), *figures))
        )

    described = (values[f"feature_{part}"].tolist() for part in ("name", "role", "source"))
    model = TabularModel(
        input_quantity=Quantity(settings["input"][0], stated_units(settings["input"][1])),
        predictor_units=settings["predictors"],
        target=Target(**settings["target"]),
        plan=FeaturePlan(**settings["plan"]),
        features=[
            Feature(name, Role(role), source) for name, role, source in zip(*described, strict=True)
        ],
        scaling=Scaling(*(values[f"feature_{figure.name}"] for figure in fields(Scaling))),
        sites=sites,
        point_of_site=point_of_site,
        usual_gap=settings["usual_gap"],
        fits={
            Tier(tier): _read_fit(fit, values, make_learner)
            for tier, fit in settings["fits"].items()
        },
    )
    cycles, leads, periods = (
        np.rint(seconds).astype(np.int64)
        for seconds in (values[CYCLE] * HOUR, values[LEAD], values["period"])
    )
    return ModelLabels(cube, FORMAT, Schedule(cycles, leads, periods), points), model


def _read_fit(described: Mapping[str, Any], values: Mapping[str, Any], make: LearnerMaker) -> Fit:
    parts = []
    for part in described["parts"]:
        options = part["options"]
        learner = values[options] if isinstance(options, str) else make(part["kind"], options)
        state = {key: values[name] for key, name in part["state"].items()}
        dressing = (
            Dressing(*(values[name] for name in part["dressing"])) if part["dressing"] else None
        )
        parts.append(FittedLearner(part["kind"], learner, state, dressing))
    return Fit(
        tuple(parts), described["widening"], described["width"], described["gives_quantiles"]
    )


class _Writer:
    """A writer gathers a model's variables, and the Python objects that no file can hold."""

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.objects: dict[str, Any] = {}

    def add(self, name: str, values: Any, dims: tuple[str, ...] = (), **attributes: str) -> str:
        """Add an array or an object under a free name like `name`, and return that name."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", name)
        while name in self.variables or name in self.objects:
            name += "_"
        if not can_store(values):
            self.objects[name] = values
            return name
        values = np.asarray(values)
        if len(dims) != values.ndim:
            dims = tuple(f"{name}_axis_{axis}" for axis in range(values.ndim))
        attributes.setdefault("long_name", name.replace("_", " "))
        self.variables[name] = Variable(name, dims, values, attributes)
        return name

    def add_sites(self, model: TabularModel, points: Points) -> None:
        """Add the points' own coordinates, and each point's figures if it has any."""
        if model.sites is None:
            points, site_of_point = points.without_places(), np.arange(points.level_count)
        else:
            site_of_point = np.argsort(model.point_of_site)
        numbers = layout.Variable.named(
            _SITE_NUMBER, site_of_point.astype(np.int32), (layout.POINT,)
        )
        self.variables |= dataset_of(layout.assemble([numbers], {}, points, {})).variables
        if model.sites is None:
            return
        dims = self.variables[_SITE_NUMBER].dims
        coordinates = self.variables[_SITE_NUMBER].text("coordinates")
        labels = {"coordinates": coordinates} if coordinates else {}
        hour = self.add("hour", np.arange(HOURS, dtype=np.int32), ("hour",), long_name="UTC hour")
        for name, leading in (("bias", ()), ("error_size", ()), ("hourly_bias", (hour,))):
            by_point = getattr(model.sites, name)[..., site_of_point]
            shape = (*by_point.shape[:-1], *points.shape)
            self.add(f"site_{name}", by_point.reshape(shape), (*leading, *dims), **labels)

    def add_features(self, model: TabularModel) -> None:
        self.add("feature", name_uniquely(model.features), ("feature",))
        for part in fields(Feature):
            texts = [str(getattr(feature, part.name)) for feature in model.features]
            self.add(f"feature_{part.name}", texts, ("feature",))
        for figure in fields(Scaling):
            self.add(f"feature_{figure.name}", getattr(model.scaling, figure.name), ("feature",))

    def add_fit(self, tier: Tier, fit: Fit, model: TabularModel) -> dict[str, Any]:
        """Add the arrays of one tier's fit, and return the settings that say where they are."""
        feature_dim = f"{tier}_feature"
        self.add(feature_dim, name_uniquely(model.features)[: fit.width], (feature_dim,))
        return {
            "width": fit.width,
            "widening": fit.widening,
            "gives_quantiles": fit.gives_quantiles,
            "parts": [
                self._add_learner(f"{tier}_{part.kind}", part, feature_dim) for part in fit.parts
            ],
        }

    def _add_learner(self, prefix: str, part: FittedLearner, feature_dim: str) -> dict[str, Any]:
        prefix, state = re.sub(r"[^A-Za-z0-9]+", "_", prefix), {}
        for key, values in part.state.items():
            dims = part.learner.dimensions.get(key, ())
            dims = tuple(feature_dim if dim == "feature" else f"{prefix}_{dim}" for dim in dims)
            state[key] = self.add(f"{prefix}_{key}", values, dims)
        dressing = asdict(part.dressing) if part.dressing else {}
        options: Any = collect_plain_options(part.learner)
        try:
            json.dumps(options)
        except TypeError:  # an option is an object, such as a regressor, so the learner is kept
            options = self.add(f"{prefix}_learner", part.learner)
        return {
            "kind": part.kind,
            "options": options,
            "state": state,
            "dressing": [self.add(f"{prefix}_dressing_{key}", dressing[key]) for key in dressing],
        }
