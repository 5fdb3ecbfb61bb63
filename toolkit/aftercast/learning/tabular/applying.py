"""A stored table model, applied: each case by the best tier that it has the predictors for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from iris.coords import CellMethod
from iris.cube import Cube

from aftercast.compute.arrays import Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.cubes.model_tables import CHOICE
from aftercast.cubes.observations import NoCommonTimeError, Observations
from aftercast.errors import MismatchError
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.matching import locate
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import Timing
from aftercast.labels.unit_names import stated_units
from aftercast.learning.conversion import FINE_PERCENTILES
from aftercast.learning.derived.forecasts import PLACE, Recipe, moments
from aftercast.learning.derived.recent import OVERDUE, recent_errors
from aftercast.learning.inputs import forecast_field
from aftercast.learning.method import Given
from aftercast.learning.models import Model
from aftercast.learning.predictors import aligned_predictors, as_trained
from aftercast.learning.stages import calibrated
from aftercast.learning.tabular.design import ANYWHERE, RECENT, SITE, Design, places_of
from aftercast.learning.tabular.rows import Learner, Rows, Scaling, blended, quantiles_of, widened
from aftercast.learning.tabular.storage import unpacked
from aftercast.learning.tabular.targets import Target
from aftercast.times import DAY

# In days beyond the usual gap between runs: when recent errors are late, and when of no use.
_LATE, _STALE = 1.0, 10.0
_ALTITUDE = "surface_altitude"


def applied_table(
    cube: Cube, forecast: Cube, given: Given, learners: Mapping[str, type[Learner]], method: str
) -> Cube:
    model, settings, arrays = unpacked(cube)
    original, others = forecast_field(forecast, given.predictors)
    trained = Quantity(settings["input"][0], stated_units(settings["input"][1]))
    original.quantity.conversion_from(trained, model.what)
    field = original.in_units_of(trained, "the forecast")
    wanted = _labelled(field, model)
    model.warn_of_misuse(field)
    cycles, leads = model.rows_for(wanted)
    marks = {CHOICE: cube.attributes[CHOICE]}
    if not settings["tiers"]:
        flags = np.zeros_like(field.values[:, :, 0], FLAG_TYPE)
        raw = calibrated(field, field.values, field.form, flags, method)
        return model.delivered(raw, original).with_attributes(**marks).to_cube()
    predictors = aligned_predictors(others, (), field)
    heights = next((v for v in predictors.values() if v.quantity.usual_name == _ALTITUDE), None)
    if heights and _ALTITUDE not in map(usual_name, settings["predictors"]):
        del predictors[heights.quantity.name]  # it stands for the sites' altitudes
    predictors = as_trained(predictors, settings["predictors"], model.what)
    design = Design.of(Recipe(**settings["recipe"]), field, predictors, arrays["site places"])
    target, site = Target(**settings["target"]), _sites(field, model, settings, arrays["order"])
    tiers = {k: v for k, v in settings["tiers"].items() if k == ANYWHERE or (site >= 0).any()}
    recent: dict[str, Array] = {}
    if RECENT in tiers:
        recent = _recent(field, given, model, arrays["order"], target, design)
    has_forest = any("forest" in each["kinds"] for each in tiers.values())
    form = FINE_PERCENTILES if has_forest else Form.distribution(target.name)
    lead = cycles[:, None] * model.leads.size + leads
    work = _Prediction(
        design, target, settings | {"tiers": tiers}, arrays, learners, lead, form, list(recent)
    )
    values, flags = map_points(
        work,
        site,
        places_of(field.points, heights),
        *(each.values for each in (field, *predictors.values())),
        *(take(each, site) for each in recent.values()),
        values_per_point=lead.size * (len(settings["names"]) + form.size + field.form.size),
    )
    result = calibrated(wanted, values, form, flags, method).with_attributes(**marks)
    return model.delivered(result, original).to_cube()


def _labelled(field: Field, model: Model) -> Field:
    """With the quantity and periods that the model predicts, if the input is only a predictor."""
    quantity, timing = model.quantity, field.timing
    if quantity.usual_name == field.quantity.usual_name:
        field.quantity.conversion_from(quantity, model.what)  # a maximum is no minimum
        return field
    periods = model.periods[find(timing.leads, model.leads)]
    if periods.any() and quantity.is_precipitation and not quantity.cell_methods:
        quantity = replace(quantity, cell_methods=(CellMethod("sum", "time"),))
    periods = np.broadcast_to(periods, timing.periods.shape)
    return replace(field, quantity=quantity, timing=replace(timing, periods=periods))


def _sites(field: Field, model: Model, settings: dict[str, Any], order: Array) -> Array:
    """Each point's number among the model's sites, or -1."""
    try:
        index = locate(field.points, model.points, model.what)
    except MismatchError:
        index = np.full(field.points.size, -1)
    known = settings["knows_sites"]
    return np.where(index < 0, -1, np.argsort(order)[index]) if known else np.full(index.size, -1)


def _recent(
    field: Field, given: Given, model: Model, order: Array, target: Target, design: Design
) -> dict[str, Array]:
    """At the model's sites, from the history and the input's own earlier runs."""
    if given.observations is None:
        warn("This model uses recent errors. For its best, give --history and --observations.")
        return {}
    pasts = [field]
    if given.history is not None:
        history = Field.from_cube(given.history).require_runs("the history")
        pasts.insert(0, history.in_units_of(field.quantity, "the history"))
    runs = np.unique(np.concatenate([each.timing.runs for each in pasts]))
    runs = runs[runs <= field.timing.runs[-1]]
    timing = replace(Timing.of(runs, model.leads, model.periods), zone=pasts[0].timing.zone)
    mean = np.full((*timing.periods.shape, order.size), np.nan)
    for past in pasts:
        index = locate(model.points, past.points, "the history", whose=model.what)[order]
        own = past.take_times(find(runs, past.timing.runs), find(model.leads, past.timing.leads))
        found = moments(own.form, own.quantity, np.asarray(take(own.values, index)), target.root)[0]
        mean = np.where(np.isnan(mean), found, mean)
    at_sites = replace(field, points=model.points, timing=timing)
    try:
        observations = Observations(given.observations, at_sites)
        observed = np.asarray(take(observations.at(timing), order))[:, :, 0]
    except NoCommonTimeError:
        warn("No observation verifies a run of --history, so the forecast lacks recent errors.")
        return {}
    with np.errstate(all="ignore"):
        errors = target.forward(observed) - mean
        return dict(
            recent_errors(
                errors, mean, timing, field.timing, observations.tolerance, design.neighbours
            )
        )


@dataclass(frozen=True)
class _Prediction:
    """The work on one block of points."""

    design: Design
    target: Target
    settings: dict[str, Any]
    arrays: dict[str, Array]
    learners: Mapping[str, type[Learner]]
    lead: Array
    form: Form
    recent_names: list[str]

    def __call__(self, site: Array, places: Array, *blocks: Array) -> tuple[Array, Array]:
        count, tiers = len(self.design.columns.fields), self.settings["tiers"]
        shape = (*self.lead.shape, site.size)
        columns = dict(self.design.columns(places, *blocks[:count]))
        unit = self.arrays["scaling"][1]
        needed = [v for v, used in zip(columns, unit, strict=False) if used and v not in PLACE]
        gaps = np.logical_or.reduce(
            [np.broadcast_to(np.isnan(columns[v]), shape) for v in needed]
            or [np.zeros(shape, bool)]
        )
        columns |= self.design.nearby(self.arrays["sites"], places, site)
        columns |= self.design.own(self.arrays["sites"], site) if SITE in tiers else {}
        columns |= zip(self.recent_names, blocks[count:], strict=True)
        late = columns.get(OVERDUE, np.full(shape, np.inf)) - self.settings["usual_gap"] / DAY
        left = ~np.isnan(columns["mean"])
        usable = {RECENT: late < _STALE, SITE: site >= 0, ANYWHERE: True}
        values = np.full((self.form.size, *shape), np.nan, blocks[0].dtype)
        served = {}
        for name in tiers:
            served[name] = own = left & usable[name]
            left = left & ~own
            if own.any():
                values[:, own] = self._predicted(name, columns, own, site)
        known = ~np.isnan(values[0])
        conditions = {
            Flag.MISSING_PREDICTOR: known & (gaps | ((site >= 0) & ~served.get(RECENT, known))),
            Flag.OLDER_OBSERVATION: served.get(RECENT, False) & (late > _LATE),
            Flag.POOLED_FIT: known & (site < 0) & self.settings["knows_sites"],
        }
        return np.moveaxis(values, 0, 2), raise_flags(conditions)

    def _predicted(self, name: str, columns: dict[str, Array], own: Array, site: Array) -> Array:
        tier, everything = self.settings["tiers"][name], own.all()

        def picked(values: Array) -> Array:
            full = np.broadcast_to(values, own.shape)
            return full.ravel() if everything else full[own]

        names = self.settings["names"][: tier["width"]]
        x = np.stack([picked(columns[each]) for each in names], dtype=np.float32).T
        x = Scaling(self.arrays["scaling"][:, : len(names)])(x)
        nothing = np.zeros(len(x))
        sites = np.full(len(x), -1) if name == ANYWHERE else picked(site)
        rows = Rows(x, names, self.target, sites, picked(self.lead[:, :, None]), nothing, nothing)
        predictions = []
        for at, kind in enumerate(tier["kinds"]):
            start = f"{name} {at} "
            learnt = {
                k.removeprefix(start): v for k, v in self.arrays.items() if k.startswith(start)
            }
            predictions.append(self.learners[kind].predict(learnt, rows))
        prediction = widened(blended(predictions, self.target), tier["widening"], self.target)
        if self.form.kind == "percentiles":
            return quantiles_of(prediction, self.target)
        return self.target.distribution(*prediction).parameters
