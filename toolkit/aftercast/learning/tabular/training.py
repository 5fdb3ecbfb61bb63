"""An archive as tables of cases, for each family that is tried and each tier."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array, take
from aftercast.compute.draws import keyed, text_key
from aftercast.cubes.field import Field
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast.learning.derived.forecasts import Recipe, distinct_members, moments
from aftercast.learning.derived.recent import OVERDUE, recent_errors
from aftercast.learning.derived.sites import MANY, site_table
from aftercast.learning.tabular.design import ANYWHERE, RECENT, SITE, Design, anchors, places_of
from aftercast.learning.tabular.rows import FOLDS, Rows, Scaling
from aftercast.learning.tabular.targets import Target
from aftercast.times import DAY

# More cases than this teach so small a model nothing, and cost memory.
_MOST_CASES = 1_000_000
# Beyond this many values the places are sampled, and none gets predictors of its own.
_MOST_VALUES = 400_000_000
# In days.
_LONGEST_STRETCH = 21
_STAGES = 12
_A_YEAR, _SEVERAL_YEARS = 330 * DAY, 900 * DAY


@dataclass(frozen=True)
class Table:
    """Every column, and how many of them each tier has."""

    recipe: Recipe
    sites: Array
    scaling: Scaling
    rows: Rows
    widths: dict[str, int]

    def tier(self, name: str, target: Target) -> Rows:
        rows, width = self.rows, self.widths[name]
        site = np.full(len(rows), -1) if name == ANYWHERE else rows.site
        return replace(
            rows, x=rows.x[:, :width], names=rows.names[:width], target=target, site=site
        )


class Training:
    """The cases in an order that follows from their labels, and so is random and repeatable."""

    def __init__(
        self,
        field: Field,
        predictors: Mapping[str, Field],
        observations: Observations,
        comparable: bool,
        seed: int,
    ) -> None:
        """`comparable`: the input is a forecast of what was observed, and so has errors."""
        self.comparable, self._delay = comparable, observations.tolerance
        per_place = sum(each.values[..., 0].size for each in (field, *predictors.values()))
        # By label, so that the file's order of sites changes nothing.
        self.order = np.argsort(field.points.keys)[: max(_MOST_VALUES // per_place, 1)]
        self.knows_sites = self.order.size == field.points.size
        self.places = places_of(field.points)[:, self.order]
        self.field, self.predictors = field, predictors
        self._blocks = [self._ordered(each.values) for each in (field, *predictors.values())]
        observed = self._ordered(observations.at(field.timing))[:, :, 0]
        self._observed = np.where(np.isnan(self._blocks[0]).all(axis=2), np.nan, observed)
        run, lead, site = np.nonzero(~np.isnan(self._observed))
        timing = field.timing
        keys = keyed(text_key(seed, "cases"), timing.runs[run], timing.leads[lead], site)
        self._cases = tuple(each[np.argsort(keys)[:_MOST_CASES]] for each in (run, lead, site))
        self.count, self.observed = run.size, self._observed[self._cases]
        self._seen = timing.runs[np.unique(run)]
        self._tables: dict[bool, Table] = {}

    def require(self, min_cases: int) -> None:
        times = np.unique(self.field.timing.valid[self._cases[:2]]).size
        if self.count < min_cases or times < FOLDS:
            raise DataError(
                f"Too little to validate on: it takes {min_cases} cases with an observation, at"
                f" {FOLDS} valid times; found {self.count:,}, at {times}. Give a longer archive, or"
                " try --method emos --pool."
            )

    def raw_crps(self, count: int) -> float:
        run, lead, site = (each[:count] for each in self._cases)
        values = self._blocks[0][run, lead, :, site].T[None, None]
        return float(
            self.field.form.predictive(values, self.field.quantity)
            .crps(self.observed[:count])
            .mean()
        )

    def table(self, target: Target, with_recent: bool) -> Table:
        """One for square roots and one for plain values, whatever else the targets differ in."""
        if target.root not in self._tables:
            with np.errstate(all="ignore"):
                self._tables[target.root] = self._table(target, with_recent)
        return self._tables[target.root]

    def forget_tables_but(self, target: Target) -> None:
        self._tables = {target.root: self._tables[target.root]}

    def _table(self, target: Target, with_recent: bool) -> Table:
        field, timing = self.field, self.field.timing
        mean, spread = moments(field.form, field.quantity, self._blocks[0], target.root)
        recipe = self._recipe(target, spread)
        errors = target.forward(self._observed) - (mean if self.comparable else 0)
        design = Design.of(recipe, field, self.predictors, self.places)
        fold_of, every = self._folds(), np.arange(self.order.size)
        fold = fold_of[self._cases[:2]]
        columns = self._gathered(design.columns(self.places, *self._blocks))
        # A case gets its site's figures as they stood some time before, as a forecast would.
        errors_of_sites = errors if self.knows_sites else errors[..., :1]
        cuts = self._seen[np.arange(_STAGES) * self._seen.size // _STAGES]
        stage = np.searchsorted(cuts, timing.runs[self._cases[0]], side="right") - 1
        tables = [
            site_table(
                np.where(timing.valid[..., None] < each, errors_of_sites, np.nan), timing.valid
            )
            for each in cuts
        ]
        widths = {}
        for tier, make in (
            (ANYWHERE, lambda table: design.nearby(table, self.places, every)),
            (SITE, lambda table: design.own(table, every)),
        ):
            for at, table in enumerate(tables):
                own = np.flatnonzero(stage == at)
                for name, values in self._gathered(make(table), own).items():
                    columns.setdefault(name, np.empty(stage.size, np.float32))[own] = values
            widths[tier] = len(columns)
        if with_recent and self.comparable and self.knows_sites:
            columns |= self._gathered(
                recent_errors(errors, mean, timing, timing, self._delay, design.neighbours)
            )
            del columns[OVERDUE]
            widths[RECENT] = len(columns)
        names, x = list(columns), np.empty((fold.size, len(columns)), np.float32)
        for at, name in enumerate(names):
            x[:, at] = columns.pop(name)
        uncut = {name for width in widths.values() for name in anchors(names[:width])}
        scaling = Scaling.of(x, [names.index(each) for each in uncut])
        cycles = np.unique(timing.cycles, return_inverse=True)[1]
        run, lead, site = self._cases
        rows = Rows(
            scaling(x),
            names,
            target,
            site if self.knows_sites else np.full(site.size, -1),
            cycles[run] * timing.leads.size + lead,
            target.forward(self.observed),
            fold,
        )
        return Table(recipe, site_table(errors_of_sites, timing.valid), scaling, rows, widths)

    def _recipe(self, target: Target, spread: Array) -> Recipe:
        field, span = self.field, np.ptp(self._seen)
        verified = np.isin(field.timing.runs, self._seen)
        return Recipe(
            root=target.root,
            least_spread=0.1 * float(np.nan_to_num(spread[self._cases]).mean()),
            has_zeros=bool(target.low == 0 and field.form.size > 1),
            members=distinct_members(self._blocks[0][verified], field.form),
            harmonics=int(span >= _A_YEAR) + int(span >= _SEVERAL_YEARS),
            leads=field.timing.leads.tolist(),
            with_place=field.points.place_count >= MANY,
            ensembles=[name for name, each in self.predictors.items() if each.form.size > 1],
        )

    def _folds(self) -> Array:
        """(run, lead), by valid time: an observation in two folds would give itself away.

        Stretches take turns, and are long enough that one's weather says little of the next.
        """
        valid = self.field.timing.valid
        seen = np.unique(valid[self._cases[:2]])
        length = int(np.clip(np.ptp(seen) // (3 * FOLDS * DAY), 1, _LONGEST_STRETCH)) * DAY
        stretches = np.unique((seen - seen[0]) // length)
        if stretches.size < FOLDS:
            return np.asarray(np.searchsorted(seen, valid) * FOLDS // seen.size % FOLDS)
        return np.asarray(np.searchsorted(stretches, (valid - seen[0]) // length) % FOLDS)

    def _gathered(self, columns: Iterable[tuple[str, Array]], rows: Any = ...) -> dict[str, Array]:
        shape, cases = self._observed.shape, tuple(each[rows] for each in self._cases)
        return {
            name: np.broadcast_to(each, shape)[cases].astype(np.float32) for name, each in columns
        }

    def _ordered(self, values: Array) -> Array:
        return np.asarray(take(values, self.order))
