"""Apply a tabular model: each case gets the best tier's fit that it has the features for."""

from dataclasses import dataclass, replace

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.field import Field
from aftercast.cubes.observations import NoCommonTimeError, Observations
from aftercast.errors import MismatchError
from aftercast.labels.attributes import CHOICE, SELECTION
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.matching import locate
from aftercast.labels.quantities import usual_name
from aftercast.labels.timing import Timing
from aftercast.learning.inputs import (
    FINE_PERCENTILES,
    aligned_predictors,
    as_trained,
    forecast_field,
)
from aftercast.learning.method import Given
from aftercast.learning.models import Match, ModelLabels
from aftercast.learning.tabular.dataset import Tier
from aftercast.learning.tabular.features.forecasts import ForecastFeatures, compute_moments
from aftercast.learning.tabular.features.neighbours import read_places
from aftercast.learning.tabular.features.recent import RecentErrors, summarise_recent_errors
from aftercast.learning.tabular.features.roles import MEAN, Feature, Role, name_uniquely
from aftercast.learning.tabular.learner import Rows
from aftercast.learning.tabular.model import TabularModel
from aftercast.learning.tabular.predictions import LocationScale
from aftercast.times import DAY

# Recent errors are late, and then of no use, this many days after the usual gap between runs.
_DAYS_UNTIL_LATE, _DAYS_UNTIL_STALE = 1.0, 10.0
_OROGRAPHY = "surface_altitude"


def apply_tabular_model(
    labels: ModelLabels, model: TabularModel, forecast: Cube, given: Given, method: str
) -> Cube:
    """Calibrate a forecast with an opened model. `method` is the name to mark the result with."""
    original, further_cubes = forecast_field(forecast, given.predictors)
    match = labels.match(original, given.nearest, model.input_quantity)
    marks = labels.cube.attributes
    choice = {name: marks[name] for name in (CHOICE, SELECTION) if name in marks}
    match = replace(match, target=match.target.with_attributes(**choice))
    field = match.field
    if not model.fits:  # nothing beat the raw forecast
        flags = np.zeros_like(field.values[:, :, 0], FLAG_TYPE)
        return match.deliver(field.values, field.form, flags, method)

    predictors, orography = _align_predictors(further_cubes, field, model, labels.what)
    sites = _find_sites(field, labels, model)
    if (sites < 0).all():
        model = replace(model, fits={Tier.ANYWHERE: model.fits[Tier.ANYWHERE]})
    recent = _gather_recent_errors(match, given, model) if Tier.RECENT in model.fits else None
    recent_arrays = [recent.days_overdue, *recent.columns.values()] if recent else []

    gives_quantiles = any(fit.gives_quantiles for fit in model.fits.values())
    form = FINE_PERCENTILES if gives_quantiles else Form.distribution(model.target.name)
    predictor = _BlockPredictor(
        model,
        ForecastFeatures.for_fields(model.plan, field, predictors),
        match.cycles[:, None] * labels.leads.size + match.leads,
        form,
        list(recent.columns) if recent else [],
    )
    values_per_case = len(model.features) + form.size + field.form.size
    values, flags = map_points(
        predictor,
        sites,
        read_places(field.points, orography),
        field.values,
        *(further.values for further in predictors.values()),
        *(take(array, sites) for array in recent_arrays),
        values_per_point=field.timing.periods.size * values_per_case,
    )
    return match.deliver(values, form, flags, method)


def _align_predictors(
    cubes: list[Cube], field: Field, model: TabularModel, what: str
) -> tuple[dict[str, Field], Field | None]:
    """Return the predictors as in training, and any orography, which stands for the altitudes."""
    predictors = aligned_predictors(cubes, (), field)
    name = next((name for name in predictors if usual_name(name) == _OROGRAPHY), "")
    orography = predictors.get(name)
    if orography and _OROGRAPHY not in map(usual_name, model.predictor_units):
        del predictors[name]
    return as_trained(predictors, model.predictor_units, what), orography


def _find_sites(field: Field, labels: ModelLabels, model: TabularModel) -> Array:
    """Return each point's number among the model's sites, or -1."""
    try:
        index = locate(field.points, labels.points, labels.what)
    except MismatchError:  # the model also serves places that it has never seen
        index = np.full(field.points.size, -1)
    if model.sites is None:
        return np.full(index.size, -1)
    return np.where(index < 0, -1, np.argsort(model.point_of_site)[index])


def _gather_recent_errors(match: Match, given: Given, model: TabularModel) -> RecentErrors | None:
    """Sum up the errors at the model's sites, from the history and the input's own earlier runs."""
    if given.observations is None:
        warn("This model uses recent errors. For its best, give --history and --observations.")
        return None
    field, labels = match.field, match.model
    archives = [field]
    if given.history is not None:
        history = Field.from_cube(given.history).require_runs("the history")
        archives.insert(0, history.in_units_of(field.quantity, "the history"))
    runs = np.unique(np.concatenate([archive.timing.runs for archive in archives]))
    runs = runs[runs <= field.timing.runs[-1]]
    timing = replace(Timing.of(runs, labels.leads, labels.periods), zone=archives[0].timing.zone)

    means = np.full((*timing.periods.shape, model.point_of_site.size), np.nan)
    for archive in archives:
        points = locate(labels.points, archive.points, "the history", whose=labels.what)
        at_times = archive.take_times(
            find(runs, archive.timing.runs), find(labels.leads, archive.timing.leads)
        )
        values = np.asarray(take(at_times.values, points[model.point_of_site]))
        mean, _ = compute_moments(archive.form, archive.quantity, values, model.target.root)
        means = np.where(np.isnan(means), mean, means)

    try:
        at_sites = replace(field, points=labels.points, timing=timing, values=means[:, :, None])
        observations = Observations(given.observations, at_sites)
        observed = np.asarray(take(observations.at(timing), model.point_of_site))[:, :, 0]
    except NoCommonTimeError:
        warn("No observation verifies a run of --history, so the forecast lacks recent errors.")
        return None
    neighbours = model.sites.find_own_neighbours() if model.sites else None
    with np.errstate(all="ignore"):
        errors = model.target.forward(observed) - means
        delay = observations.tolerance
        return summarise_recent_errors(errors, means, timing, field.timing, delay, neighbours)


@dataclass(frozen=True)
class _BlockPredictor:
    """This predicts one block of points, and returns its values and its flags."""

    model: TabularModel
    forecast_features: ForecastFeatures
    # (run, lead): each case's number among the model's cycles and leads.
    lead_numbers: Array
    form: Form
    recent_features: list[Feature]

    def __call__(self, sites: Array, places: Array, *blocks: Array) -> tuple[Array, Array]:
        model, shape = self.model, (*self.lead_numbers.shape, sites.size)
        field_count = 1 + len(self.forecast_features.predictors)
        columns = dict(self.forecast_features.compute(places, *blocks[:field_count]))
        if model.sites:
            columns |= model.sites.describe_surroundings(places, sites)
            if Tier.SITE in model.fits:
                columns |= model.sites.describe_sites(sites, self.forecast_features.timing.valid)
        days_late = np.full(shape, np.inf)
        if self.recent_features:
            days_overdue, *recent_blocks = blocks[field_count:]
            columns |= zip(self.recent_features, recent_blocks, strict=True)
            days_late = days_overdue - model.usual_gap / DAY
        has_forecast = ~np.isnan(columns[MEAN])
        if model.finds_features_by_name:
            by_name = {feature.name: values for feature, values in columns.items()}
            columns = {key: by_name[key.name] for key in model.features if key.name in by_name}

        can_use = {
            Tier.RECENT: days_late < _DAYS_UNTIL_STALE,
            Tier.SITE: sites >= 0,
            Tier.ANYWHERE: True,
        }
        values = np.full((self.form.size, *shape), np.nan, blocks[0].dtype)
        is_waiting, served_by = has_forecast, {}
        for tier in model.fits:
            served_by[tier] = is_served = is_waiting & can_use[tier]
            is_waiting = is_waiting & ~is_served
            if is_served.any():
                values[:, is_served] = self._predict(tier, columns, is_served, sites)

        is_issued = ~np.isnan(values[0])
        note(
            np.count_nonzero(has_forecast & ~is_issued),
            "points got no prediction from the learner, and are masked",
            singular="point got no prediction from the learner, and is masked",
        )
        lacks_recent = (sites >= 0) & ~served_by.get(Tier.RECENT, is_issued)
        conditions = {
            Flag.MISSING_PREDICTOR: is_issued & (self._find_gaps(columns, shape) | lacks_recent),
            Flag.OLDER_OBSERVATION: served_by.get(Tier.RECENT, False)
            & (days_late > _DAYS_UNTIL_LATE),
            Flag.POOLED_FIT: is_issued & (sites < 0) & (model.sites is not None),
        }
        return np.moveaxis(values, 0, 2), raise_flags(conditions)

    def _find_gaps(self, columns: dict[Feature, Array], shape: tuple[int, ...]) -> Array:
        """Find the cases that lack a feature which every tier uses. A missing place is no gap."""
        width = self.model.fits[Tier.ANYWHERE].width
        has_gap = np.zeros(shape, bool)
        for feature, deviation in zip(
            self.model.features[:width], self.model.scaling.deviation, strict=False
        ):
            if deviation and feature.role != Role.PLACE:
                has_gap |= np.isnan(columns[feature])
        return has_gap

    def _predict(
        self, tier: Tier, columns: dict[Feature, Array], is_served: Array, sites: Array
    ) -> Array:
        """Return (k, case) for the cases that this tier serves."""
        model, fit, serves_all = self.model, self.model.fits[tier], is_served.all()

        def pick_cases(values: Array) -> Array:
            everywhere = np.broadcast_to(values, is_served.shape)
            return everywhere.ravel() if serves_all else everywhere[is_served]

        features = model.features[: fit.width]
        x = np.stack([pick_cases(columns[feature]) for feature in features], dtype=np.float32).T
        rows = Rows(
            x=model.scaling.standardise(x),
            names=name_uniquely(model.features)[: fit.width],
            roles=[feature.role for feature in features],
            target=model.target,
            site=np.full(len(x), -1) if tier == Tier.ANYWHERE else pick_cases(sites),
            lead=pick_cases(self.lead_numbers[:, :, None]),
            y=np.full(len(x), np.nan),
            fold=np.zeros(len(x), int),
        )
        prediction = fit.predict(rows)
        if self.form.kind == "distribution" and isinstance(prediction, LocationScale):
            return model.target.distribution(prediction.location, prediction.scale).parameters
        return prediction.compute_quantiles(model.target)
