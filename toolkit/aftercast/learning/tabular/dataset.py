"""Turn an archive into a table of cases and features, for each family that is tried."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.draws import keyed, text_key
from aftercast.cubes.field import Field
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast.learning.tabular.features.forecasts import (
    FeaturePlan,
    ForecastFeatures,
    compute_moments,
    find_distinct_members,
)
from aftercast.learning.tabular.features.neighbours import read_places
from aftercast.learning.tabular.features.recent import summarise_recent_errors
from aftercast.learning.tabular.features.roles import Feature, find_anchors, name_uniquely
from aftercast.learning.tabular.features.sites import MANY_SITES, SiteFigures
from aftercast.learning.tabular.learner import FOLDS, Rows
from aftercast.learning.tabular.targets import Target
from aftercast.times import DAY

# More cases than this teach so small a model nothing, and cost memory.
_MOST_CASES = 1_000_000
# Beyond this many values the places are sampled, and none gets features of its own.
_MOST_VALUES = 400_000_000
_MOST_DAYS_IN_A_STRETCH = 21
# The sites' figures are estimated afresh at this many times through the archive.
_STAGE_COUNT = 12
_SPAN_FOR_ONE_HARMONIC, _SPAN_FOR_TWO_HARMONICS = 330 * DAY, 900 * DAY
# In deviations. One storm in a feature with a long tail must not throw a forecast far out.
_REACH = np.array([-5, 5])


class Tier(StrEnum):
    """A tier is how much is known of a case. A model has a fit for each tier."""

    # The site is known, and so are its recent errors.
    RECENT = "recent"
    # The site is known from the training.
    SITE = "site"
    # The place is new.
    ANYWHERE = "anywhere"


@dataclass(frozen=True)
class Scaling:
    """A scaling puts each feature in standard units, after cutting it to a range."""

    mean: Array
    # This is 0 for a feature that never varied.
    deviation: Array
    least: Array
    greatest: Array

    @classmethod
    def estimate(cls, x: Array, uncut_columns: Sequence[int]) -> "Scaling":
        figures = np.zeros((4, x.shape[1]))
        for column, values in enumerate(x[:200_000].T):
            known = values[np.isfinite(values)].astype(float)
            if known.size and known.std() > 1e-6 * np.abs(known).max():
                mean, deviation = known.mean(), known.std()
                least, greatest = np.clip([known.min(), known.max()], *mean + deviation * _REACH)
                figures[:, column] = mean, deviation, least, greatest
        figures[2:, uncut_columns] = [[-np.inf], [np.inf]]
        return cls(*figures)

    def standardise(self, x: Array) -> Array:
        """Scale the first features in place. A gap gets the mean, as does all that never varied."""
        mean, deviation, least, greatest = (
            figure[: x.shape[1]].astype(np.float32)
            for figure in (self.mean, self.deviation, self.least, self.greatest)
        )
        np.clip(x, least, greatest, out=x)
        x -= mean
        x *= np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
        return np.nan_to_num(x, copy=False)


@dataclass(frozen=True)
class Table:
    """A table has the features of all tiers. Each tier uses as many of the first as its width."""

    plan: FeaturePlan
    features: list[Feature]
    sites: SiteFigures | None
    scaling: Scaling
    rows: Rows
    widths: dict[Tier, int]

    def select_rows(self, tier: Tier, target: Target) -> Rows:
        rows, width = self.rows, self.widths[tier]
        return replace(
            rows,
            x=rows.x[:, :width],
            names=rows.names[:width],
            roles=rows.roles[:width],
            target=target,
            site=np.full(len(rows), -1) if tier == Tier.ANYWHERE else rows.site,
        )


class TrainingSet:
    """This is an archive's observed cases, in a random order that follows from their labels.

    Args:
        forecast: The archive, with the periods that are to be predicted.
        predictors: The further fields, laid out like it.
        observations: What happened.
        is_same_quantity: The forecast is of the observed quantity, and not just a predictor of it.
        seed: Of the order.
    """

    def __init__(
        self,
        forecast: Field,
        predictors: Mapping[str, Field],
        observations: Observations,
        is_same_quantity: bool,
        seed: int,
    ) -> None:
        self.forecast, self.predictors = forecast, predictors
        self.is_same_quantity, self._delay, self._seed = (
            is_same_quantity,
            observations.tolerance,
            seed,
        )
        fields, timing = [forecast, *predictors.values()], forecast.timing
        most_sites = max(_MOST_VALUES // sum(field.values[..., 0].size for field in fields), 1)
        # The keys are hashes of the labels: their order is random, whatever the file's order is.
        self.point_of_site = np.argsort(forecast.points.keys)[:most_sites]
        self.knows_sites = self.point_of_site.size == forecast.points.size
        self._places = read_places(forecast.points)[:, self.point_of_site]
        self._blocks = [self._read_sites(field.values) for field in fields]
        observed = self._read_sites(observations.at(timing))[:, :, 0]
        self._observed = np.where(np.isnan(self._blocks[0]).all(axis=2), np.nan, observed)

        run, lead, site = np.nonzero(~np.isnan(self._observed))
        keys = keyed(text_key(seed, "cases"), timing.runs[run], timing.leads[lead], site)
        chosen = np.argsort(keys)[:_MOST_CASES]
        self._cases = (run[chosen], lead[chosen], site[chosen])
        self.case_count = run.size
        # Each case's observation, in the quantity's own units.
        self.observed = self._observed[self._cases]
        self._observed_runs = timing.runs[np.unique(run)]
        self._table_by_root: dict[bool, Table] = {}

    def require_enough(self, min_cases: int) -> None:
        time_count = np.unique(self.forecast.timing.valid[self._cases[:2]]).size
        if self.case_count < min_cases or time_count < FOLDS:
            raise DataError(
                f"Too little to validate on: it takes {min_cases} cases with an observation, at"
                f" {FOLDS} valid times; found {self.case_count:,}, at {time_count}. Give a longer"
                " archive, or try --method emos --pool."
            )

    def score_raw(self, count: int) -> float:
        """Return the raw forecast's mean CRPS over the first `count` cases."""
        run, lead, site = (index[:count] for index in self._cases)
        values = self._blocks[0][run, lead, :, site].T[None, None]
        forecasts = self.forecast.form.predictive(values, self.forecast.quantity)
        return float(forecasts.crps(self.observed[:count]).mean())

    def get_table(self, target: Target, with_recent_errors: bool) -> Table:
        """Return the table for a family. All families of plain values share one."""
        if target.root not in self._table_by_root:
            with np.errstate(all="ignore"):
                self._table_by_root[target.root] = self._build_table(target, with_recent_errors)
        return self._table_by_root[target.root]

    def drop_other_tables(self, target: Target) -> None:
        self._table_by_root = {target.root: self._table_by_root[target.root]}

    def _build_table(self, target: Target, with_recent_errors: bool) -> Table:
        forecast, timing = self.forecast, self.forecast.timing
        mean, spread = compute_moments(
            forecast.form, forecast.quantity, self._blocks[0], target.root
        )
        errors = target.forward(self._observed) - (mean if self.is_same_quantity else 0)
        plan = self._plan_features(target, spread)
        features = ForecastFeatures.for_fields(plan, forecast, self.predictors)
        columns = self._pick_cases(features.compute(self._places, *self._blocks))

        sites = None
        surroundings: dict[Feature, Array] = {}
        own_figures: dict[Feature, Array] = {}
        if self.knows_sites:
            sites = SiteFigures.estimate(self._places, errors, timing.valid)
            surroundings, own_figures = self._describe_sites_in_stages(errors)
        columns |= surroundings
        widths = {Tier.ANYWHERE: len(columns)}
        columns |= own_figures
        widths[Tier.SITE] = len(columns)
        del surroundings, own_figures
        if with_recent_errors and self.is_same_quantity and sites:
            neighbours = sites.find_own_neighbours()
            recent = summarise_recent_errors(errors, mean, timing, timing, self._delay, neighbours)
            columns |= self._pick_cases(recent.columns.items())
            widths[Tier.RECENT] = len(columns)
            del recent
        return self._assemble_table(target, plan, sites, columns, widths)

    def _assemble_table(
        self,
        target: Target,
        plan: FeaturePlan,
        sites: SiteFigures | None,
        columns: dict[Feature, Array],
        widths: dict[Tier, int],
    ) -> Table:
        features = list(columns)
        x = np.empty((self.observed.size, len(features)), np.float32)
        for position, feature in enumerate(features):
            x[:, position] = columns.pop(feature)  # popped, so that it is not held twice
        roles = [feature.role for feature in features]
        anchors = {column for width in widths.values() for column in find_anchors(roles[:width])}
        scaling = Scaling.estimate(x, sorted(anchors))

        timing, (run, lead, site) = self.forecast.timing, self._cases
        cycles = np.unique(timing.cycles, return_inverse=True)[1]
        rows = Rows(
            x=scaling.standardise(x),
            names=name_uniquely(features),
            roles=roles,
            target=target,
            site=site if self.knows_sites else np.full(site.size, -1),
            lead=cycles[run] * timing.leads.size + lead,
            y=target.forward(self.observed),
            fold=assign_folds(timing.valid[run, lead]),
            seed=self._seed,
        )
        return Table(plan, features, sites, scaling, rows, widths)

    def _plan_features(self, target: Target, spread: Array) -> FeaturePlan:
        forecast, span = self.forecast, np.ptp(self._observed_runs)
        is_observed_run = np.isin(forecast.timing.runs, self._observed_runs)
        return FeaturePlan(
            root=target.root,
            least_spread=0.1 * float(np.nan_to_num(spread[self._cases]).mean()),
            has_zeros=bool(target.low == 0 and forecast.form.size > 1),
            members=find_distinct_members(self._blocks[0][is_observed_run], forecast.form),
            harmonics=int(span >= _SPAN_FOR_ONE_HARMONIC) + int(span >= _SPAN_FOR_TWO_HARMONICS),
            leads=forecast.timing.leads.tolist(),
            with_place=forecast.points.place_count >= MANY_SITES,
            ensembles=[name for name, field in self.predictors.items() if field.form.size > 1],
        )

    def _describe_sites_in_stages(
        self, errors: Array
    ) -> tuple[dict[Feature, Array], dict[Feature, Array]]:
        """Give each case its surroundings' and its site's figures, as they stood before its run.

        A forecast will have only such figures, so its own error must have no part in them.
        """
        timing, every_site = self.forecast.timing, np.arange(self.point_of_site.size)
        run_count = self._observed_runs.size
        starts = self._observed_runs[np.arange(_STAGE_COUNT) * run_count // _STAGE_COUNT]
        stage_of_case = np.searchsorted(starts, timing.runs[self._cases[0]], side="right") - 1
        surroundings: dict[Feature, Array] = {}
        own_figures: dict[Feature, Array] = {}
        for stage, start in enumerate(starts):
            known_errors = np.where(timing.valid[..., None] < start, errors, np.nan)
            sites = SiteFigures.estimate(self._places, known_errors, timing.valid)
            cases = np.flatnonzero(stage_of_case == stage)
            for columns, new_columns in (
                (surroundings, sites.describe_surroundings(self._places, every_site)),
                (own_figures, sites.describe_sites(every_site, timing.valid)),
            ):
                for feature, values in self._pick_cases(new_columns, cases).items():
                    columns.setdefault(feature, np.empty(stage_of_case.size, np.float32))
                    columns[feature][cases] = values
        return surroundings, own_figures

    def _pick_cases(
        self, columns: Iterable[tuple[Feature, Array]], which: Any = ...
    ) -> dict[Feature, Array]:
        cases = tuple(index[which] for index in self._cases)
        return {
            feature: np.broadcast_to(values, self._observed.shape)[cases].astype(np.float32)
            for feature, values in columns
        }

    def _read_sites(self, values: AnyArray) -> Array:
        return np.asarray(take(values, self.point_of_site))


def assign_folds(valid: Array) -> Array:
    """Give each case a fold by its valid time: an observation in two folds would give itself away.

    Stretches of time take turns, and are long enough that one's weather says little of the next.
    """
    times = np.unique(valid)
    days = int(np.clip(np.ptp(times) // (3 * FOLDS * DAY), 1, _MOST_DAYS_IN_A_STRETCH))
    stretches, stretch_of_case = np.unique((valid - times[0]) // (days * DAY), return_inverse=True)
    if stretches.size < FOLDS:
        return np.asarray(np.searchsorted(times, valid) * FOLDS // times.size)
    return np.asarray(stretch_of_case % FOLDS)
