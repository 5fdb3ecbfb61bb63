"""The features that need no observation: the fields' statistics, the calendar and the place."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, as_cases, find, from_cases, take
from aftercast.cubes.field import Field
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.learning.tabular.features.roles import MEAN, Columns, Feature, Role
from aftercast.predictive import Members, even_levels
from aftercast.times import DAY, YEAR

PLACE_NAMES = ("latitude", "longitude", "altitude")
# With more further fields than this, their changes from lead to lead would only add noise.
_MOST_FIELDS_WITH_CHANGES = 19
_MOST_DISTINCT_MEMBERS = 20


@dataclass(frozen=True)
class FeaturePlan:
    """A plan says which of these features a model has. It is settled in training, and stored."""

    # Whether the forecast's statistics are those of its square roots.
    root: bool
    # A tenth of the usual spread, which keeps a logarithm finite; 0 for an input with no spread.
    least_spread: float
    has_zeros: bool
    # The realizations that differ from the rest, and so are features of their own.
    members: list[int]
    # How many harmonics of the year there are.
    harmonics: int
    leads: list[int]
    with_place: bool
    # The further fields that have a spread.
    ensembles: list[str]


@dataclass(frozen=True)
class ForecastFeatures:
    """This computes a plan's features from blocks of (run, lead, k, point)."""

    plan: FeaturePlan
    timing: Timing
    form: Form
    quantity: Quantity
    # The form and the quantity of each further field, by name.
    predictors: Mapping[str, tuple[Form, Quantity]]

    @classmethod
    def for_fields(
        cls, plan: FeaturePlan, forecast: Field, predictors: Mapping[str, Field]
    ) -> "ForecastFeatures":
        labels = {name: (field.form, field.quantity) for name, field in predictors.items()}
        return cls(plan, forecast.timing, forecast.form, forecast.quantity, labels)

    def compute(self, places: Array, forecast: Array, *predictors: Array) -> Columns:
        """Yield each feature for one block, whose `places` are from `read_places`."""
        yield from self._describe_forecast(forecast)
        for name, block in zip(self.predictors, predictors, strict=True):
            yield from self._describe_predictor(name, block)
        yield from self._describe_time()
        if self.plan.with_place:
            for name, values in zip(PLACE_NAMES, places, strict=True):
                yield Feature(name, Role.PLACE), values

    def _describe_forecast(self, block: Array) -> Columns:
        plan = self.plan
        mean, spread = compute_moments(self.form, self.quantity, block, plan.root)
        yield MEAN, mean
        if plan.least_spread:
            yield Feature("log spread", Role.SPREAD), np.log(spread + plan.least_spread)
        if plan.has_zeros:
            dry_share = self.form.predictive(block, self.quantity).cdf(np.zeros(1))
            wet_share = 1 - from_cases(dry_share, block)[:, :, 0]
            yield Feature("share above zero", Role.WET_SHARE), wet_share
        yield from self._describe_changes(MEAN, mean)

        realizations = self.form.labels if self.form.kind == "members" else np.empty(0)
        for number in plan.members:
            member = take(block, find(np.array([number]), realizations), 2)[:, :, 0]
            departure = np.nan_to_num(_take_root(member, plan.root) - mean)
            yield Feature(f"member {number}", Role.MEMBER), departure

    def _describe_predictor(self, name: str, block: Array) -> Columns:
        form, quantity = self.predictors[name]
        if quantity.is_direction:
            for wave in (np.sin, np.cos):
                component, _ = compute_moments(form, quantity, wave(np.radians(block)), False)
                yield Feature(f"{name}: {wave.__name__}", Role.FIELD, name), component
            return
        mean, spread = compute_moments(form, quantity, block, quantity.is_precipitation)
        feature = Feature(name, Role.FIELD, name)
        yield feature, mean
        if name in self.plan.ensembles:
            yield Feature(f"{name}: spread", Role.FIELD_SPREAD, name), spread
        if len(self.predictors) <= _MOST_FIELDS_WITH_CHANGES:
            yield from self._describe_changes(feature, mean)

    def _describe_changes(self, feature: Feature, values: Array) -> Columns:
        """Yield the changes to the leads that were its neighbours in training, or 0 for a gap."""
        trained_leads, leads = np.array(self.plan.leads), self.timing.leads
        if trained_leads.size == 1:
            return
        position = np.abs(leads[:, None] - trained_leads).argmin(axis=1)
        for side, step in (("previous", -1), ("next", 1)):
            neighbour = np.clip(position + step, 0, trained_leads.size - 1)
            neighbouring_leads = leads + trained_leads[neighbour] - trained_leads[position]
            change = np.nan_to_num(take(values, find(neighbouring_leads, leads), 1) - values)
            yield Feature(f"{feature.name}: to {side} lead", Role.CHANGE, feature.source), change

    def _describe_time(self) -> Columns:
        yield Feature("lead", Role.LEAD), np.sqrt(np.abs(self.timing.leads[:, None]) / DAY)
        valid = self.timing.valid[:, :, None]
        for name, period, harmonics in (("hour", DAY, 2), ("season", YEAR, self.plan.harmonics)):
            for harmonic in range(1, harmonics + 1):
                length = period / harmonic
                for wave in (np.sin, np.cos):
                    # Rounding makes a wave that is always zero at these times exactly so.
                    values = wave(2 * np.pi * (valid % length) / length).round(9)
                    yield Feature(f"{name}: {wave.__name__} {harmonic}", Role.CALENDAR), values


def compute_moments(
    form: Form, quantity: Quantity, block: Array, root: bool
) -> tuple[Array, Array]:
    """Return the mean and the spread as (run, lead, point), of the square roots if asked."""
    if form.size == 1 and form.is_sample:
        values = _take_root(block[:, :, 0], root)
        return values, np.broadcast_to(np.float32(0), values.shape)
    forecasts = form.predictive(block, quantity)
    if root:
        sample = as_cases(block) if form.is_sample else forecasts.quantile(even_levels(19)[:, None])
        forecasts = Members(_take_root(sample, root))
    return from_cases(forecasts.mean(), block)[:, :, 0], from_cases(forecasts.spread(), block)[
        :, :, 0
    ]


def find_distinct_members(values: Array, form: Form) -> list[int]:
    """List the members that differ from the rest in bias or in distance from the mean.

    They are other models, or a control. The runs are the evidence, since a run's cases go together.
    """
    if form.kind != "members" or form.size < 2 or len(values) < 8:
        return []
    members = np.ma.masked_invalid(values[..., :: 1 + values.size // 4_000_000])
    departures = members - members.mean(axis=2, keepdims=True)
    usual_departure = np.sqrt((departures**2).mean())
    if not usual_departure > 0:
        return []
    is_biased = _stands_out(departures / usual_departure, least_effect=0.15)
    is_far_or_near = _stands_out(np.abs(departures) / np.abs(departures).mean(), least_effect=0.1)
    is_distinct = is_biased | is_far_or_near
    if is_distinct.mean() >= 0.25 and form.size <= _MOST_DISTINCT_MEMBERS:
        return list(form.labels.tolist())  # so many differ that it is an ensemble of models
    return list(form.labels[is_distinct][:_MOST_DISTINCT_MEMBERS].tolist())


def _stands_out(figure: Array, least_effect: float) -> Array:
    """Say for each member whether its mean figure is clearly and significantly not the others'."""
    by_run = figure.mean(axis=(1, 3))
    by_run = by_run - np.ma.median(by_run, axis=1, keepdims=True)
    standard_error = by_run.std(axis=0) / np.sqrt(by_run.count(axis=0))
    effect = np.abs(by_run.mean(axis=0))
    return np.asarray(np.ma.filled((effect > least_effect) & (effect > 4 * standard_error), False))


def _take_root(values: Array, root: bool) -> Array:
    return np.sqrt(np.maximum(values, 0)) if root else values
