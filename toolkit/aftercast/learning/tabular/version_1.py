"""What release 1.1 left behind: its learners, and version 1 of "fitted predictors".

Such a model is one row of bytes. The attribute `model_layout` lists each array's name, type, shape
and first byte, and `model_settings` has the rest. Both are JSON, and numbers are little-endian.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.labels.points import Placed, Points, as_dimension
from aftercast.labels.quantities import Quantity
from aftercast.labels.unit_names import stated_units
from aftercast.learning.models import ModelLabels
from aftercast.learning.schedules import Schedule
from aftercast.learning.tabular.dataset import Scaling, Tier
from aftercast.learning.tabular.features.forecasts import PLACE_NAMES, FeaturePlan
from aftercast.learning.tabular.features.roles import Feature, Role
from aftercast.learning.tabular.features.sites import SiteFigures
from aftercast.learning.tabular.learner import FOLDS, Learner, LearnerState, Rows
from aftercast.learning.tabular.model import FORMAT, TabularModel
from aftercast.learning.tabular.predictions import Distribution, LocationScale, Quantiles
from aftercast.learning.tabular.storage import SETTINGS, LearnerMaker
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import Fit, FittedLearner

_STORED_TYPES = ("<f4", "<f8", "<i4", "<i8", "|u1", "|b1")


class OldLearner(Learner):
    """Run a learner that has release 1.1's `fit(rows, checked)` and static `predict`.

    Such a learner also returns its own cross-validation, which is ignored.
    """

    def __init__(self, wrapped: Any = None, /) -> None:
        self._wrapped = wrapped

    def fit(self, rows: Rows) -> LearnerState:
        if rows.held_out_fold is not None:
            # It expects rows in every fold, so it gets a quarter of those that it may see.
            is_moved = np.arange(len(rows)) % FOLDS == 0
            rows = replace(rows, fold=np.where(is_moved, rows.held_out_fold, rows.fold))
        return dict(self._wrapped.fit(rows, len(rows))[0])

    def predict(self, state: LearnerState, rows: Rows) -> Distribution:
        values = np.asarray(self._wrapped.predict(state, rows))
        if len(values) == 2:  # that release told the two kinds apart by their length
            return LocationScale(*values)
        return Quantiles(rows.target.forward(values))


def anchors(names: list[str]) -> list[str]:
    """Name the features that a fit takes at face value. New learners use `rows.anchors`."""
    biases = [name for name in ("recent bias", "site bias") if name in names]
    return ["mean", *biases[:1]] if "neighbours' bias" in names else ["mean"]


def read_version_1(cube: Cube, make_learner: LearnerMaker) -> tuple[ModelLabels, TabularModel]:
    """Open a model that release 1.1 wrote."""
    # No byte is missing: one that equals the file's fill value was only read as such.
    content = np.ascontiguousarray(np.ma.getdata(cube.data), np.uint8)
    arrays = {}
    for name, (dtype, shape, start) in json.loads(cube.attributes["model_layout"]).items():
        if dtype not in _STORED_TYPES:
            raise ValueError(f"{name} has the type {dtype}")
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy()
    settings = json.loads(cube.attributes[SETTINGS])

    sites, table = None, arrays["sites"]
    if settings["knows_sites"]:
        sites = SiteFigures(arrays["site places"], table[0], table[1], table[2:])
    # Only the role of a place matters in applying: a gap there is not flagged.
    features = [
        Feature(name, Role.PLACE if name in PLACE_NAMES else Role.FIELD)
        for name in settings["names"]
    ]
    model = TabularModel(
        input_quantity=Quantity(settings["input"][0], stated_units(settings["input"][1])),
        predictor_units=settings["predictors"],
        target=Target(**settings["target"]),
        plan=FeaturePlan(**settings["recipe"]),
        features=features,
        scaling=Scaling(*arrays["scaling"]),
        sites=sites,
        point_of_site=arrays["order"],
        usual_gap=settings["usual_gap"],
        fits={
            Tier(tier): _read_fit(tier, settings, arrays, make_learner)
            for tier in settings["tiers"]
        },
        finds_features_by_name=True,
    )
    schedule = Schedule(arrays["cycles"], arrays["leads"], arrays["periods"])
    return ModelLabels(cube, FORMAT, schedule, _read_points(arrays)), model


def _read_fit(
    tier: str, settings: Mapping[str, Any], arrays: Mapping[str, Array], make_learner: LearnerMaker
) -> Fit:
    described, parts = settings["tiers"][tier], []
    for position, kind in enumerate(described["kinds"]):
        prefix, learner = f"{tier} {position} ", make_learner(kind, {})
        state = {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }
        parts.append(FittedLearner(kind, learner, learner._read_state_of_version_1(state)))
    fit = Fit(tuple(parts), described["widening"], described["width"], gives_quantiles=False)

    # The kind of prediction was not stored, so one row is predicted to see it.
    x, zero = np.zeros((1, fit.width), np.float32), np.zeros(1, int)
    row = Rows(
        x, settings["names"][: fit.width], Target(**settings["target"]), zero, zero, zero, zero
    )
    return replace(fit, gives_quantiles=isinstance(fit.predict(row), Quantiles))


def _read_points(arrays: Mapping[str, Array]) -> Points:
    places, coords = json.loads(arrays["places"].tobytes()), []
    for position, described in enumerate(places["coords"]):
        values = np.array(described["text"]) if "text" in described else arrays[f"coord {position}"]
        units = stated_units(described["units"])
        coord = AuxCoord(values, units=units, attributes=described["marks"])
        coord.rename(described["name"])
        coords.append(Placed(as_dimension(coord), tuple(described["axes"])))
    return Points(tuple(places["shape"]), tuple(coords), places["place_axes"])
