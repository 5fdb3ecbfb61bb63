"""Forecasts paired with observations as plain arrays, and a method's work on blocks of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.labels.flags import Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.learning.conversion import in_form
from aftercast.predictive import Predictive

# What a method has learnt: arrays of numbers by name, each with the groups on its last axis.
State = Mapping[str, Array]
# The shape of each of those arrays, without that axis.
Layout = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Cases:
    """Arrays of (case, group), with NaN for missing. Each group gets a fit of its own.

    A group is one lead at one place, or at all places if they are pooled. Its cases are the runs
    of one cycle hour, oldest first.
    """

    # (k, case, group): the members, percentiles, probabilities or parameters, as `form` says.
    values: Array
    # All missing when predicting.
    observed: Array
    # The mean of each further field, by name.
    predictors: Mapping[str, Array]
    # In seconds: (case, 1) since 1970, and (1, group).
    run: Array
    lead: Array
    form: Form
    quantity: Quantity

    @property
    def valid(self) -> Array:
        return self.run + self.lead

    @cached_property
    def forecasts(self) -> Predictive:
        """Of every case, flat."""
        return self.form.predictive(self.values.reshape(1, 1, len(self.values), -1), self.quantity)

    def mean(self) -> Array:
        return self.forecasts.mean().reshape(self.observed.shape)

    def spread(self) -> Array:
        return self.forecasts.spread().reshape(self.observed.shape)

    def in_form(self, form: Form) -> Array:
        """(k, case, group): the same forecasts as percentiles, probabilities or the like."""
        flat = in_form(self.values.reshape(len(self.values), -1), self.form, form, self.quantity)
        return flat.reshape(-1, *self.observed.shape)

    def of_groups(self, kept: Array) -> "Cases":
        if kept.all():
            return self
        return replace(
            self,
            values=self.values[..., kept],
            observed=self.observed[:, kept],
            predictors={name: each[:, kept] for name, each in self.predictors.items()},
            lead=self.lead[:, kept],
        )


@dataclass(frozen=True)
class Grouping:
    """From blocks of (run, lead, k, point) to the cases of each cycle, and back."""

    timing: Timing
    cycles: Array
    form: Form
    quantity: Quantity
    predictor_names: tuple[str, ...]

    def by_cycle(
        self, pooled: int, values: Array, observed: Array, *predictors: Array
    ) -> Iterator[tuple[int, Array, Cases]]:
        """Each `pooled` points in a row form one group. Gives the cycle, its runs and its cases."""
        for cycle in np.unique(self.cycles):
            own = self.cycles == cycle
            given, seen, *others = (
                _grouped(each, own, pooled) for each in (values, observed, *predictors)
            )
            yield (
                cycle,
                own,
                Cases(
                    given,
                    seen[0],
                    {
                        name: each[0]
                        for name, each in zip(self.predictor_names, others, strict=True)
                    },
                    self.timing.runs[own].repeat(pooled)[:, None],
                    self.timing.leads.repeat(values.shape[-1] // pooled)[None],
                    self.form,
                    self.quantity,
                ),
            )

    def layout(self, fit: Callable[[Cases], State]) -> Layout:
        """From a fit to made-up cases, so that a lazy model's shape is known in advance."""
        series = np.linspace(0.1, 0.9, 40)[:, None]
        values = series * np.ones((self.form.size, 1, 1))
        predictors = dict.fromkeys(self.predictor_names, series)
        run, lead = 86400 * np.arange(40)[:, None], self.timing.leads[None, :1]
        with np.errstate(all="ignore"):
            state = fit(
                Cases(values, series[::-1], predictors, run, lead, self.form, self.quantity)
            )
        if not state or any(np.shape(each)[-1:] != (1,) for each in state.values()):
            raise DataError("A method's fit must give arrays whose last axis is the groups.")
        return {name: np.shape(each)[:-1] for name, each in state.items()}


def fitted(
    grouping: Grouping,
    fit: Callable[[Cases], State],
    layout: Layout,
    min_cases: int,
    pooled: int,
    *blocks: Array,
) -> tuple[Array, Array]:
    """(cycle, lead, parameter, group), NaN with too few cases; and those cases' number."""
    size, leads = sum(int(np.prod(each)) for each in layout.values()), blocks[0].shape[1]
    rows, counts = [], []
    for _, _, cases in grouping.by_cycle(pooled, *blocks):
        observed = np.where(np.isnan(cases.values).all(axis=0), np.nan, cases.observed)
        count = np.count_nonzero(~np.isnan(observed), axis=0)
        row, enough = np.full((size, count.size), np.nan), count >= min_cases
        if enough.any():
            state = fit(replace(cases, observed=observed).of_groups(enough))
            row[:, enough] = np.concatenate(
                [np.reshape(state[v], (-1, enough.sum())) for v in layout]
            )
        rows.append(row.reshape(size, leads, -1).swapaxes(0, 1))
        counts.append(count.reshape(leads, -1).astype(np.int32))
    return np.stack(rows), np.stack(counts)


def predicted(
    grouping: Grouping,
    predict: Callable[[State, Cases], Any],
    layout: Layout,
    form: Form,
    values: Array,
    *blocks: Array,
) -> tuple[Array, Array]:
    """The values in `form`, and their flags. The last block is the parameters."""
    *predictors, parameters = blocks
    runs, leads, _, points = values.shape
    pooled = points // parameters.shape[-1]
    result = np.empty((runs, leads, form.size, points), values.dtype)
    raw = np.empty((runs, leads, 1, points), bool)
    unobserved = np.broadcast_to(np.nan, raw.shape)
    for cycle, own, cases in grouping.by_cycle(pooled, values, unobserved, *predictors):
        table = parameters[cycle].swapaxes(0, 1).reshape(parameters.shape[2], -1)
        trained = ~np.isnan(table).all(axis=0)
        found = np.full((form.size, *cases.observed.shape), np.nan, values.dtype)
        if trained.any():
            state = unpacked(table if trained.all() else table[:, trained], layout)
            found[..., slice(None) if trained.all() else trained] = predict(
                state, cases.of_groups(trained)
            )
        absent = np.isnan(cases.values).all(axis=0)
        found[:, absent] = np.nan
        if (failed := np.asarray(np.isnan(found).all(axis=0) & ~absent)).any():
            found[:, failed] = in_form(cases.values[:, failed], cases.form, form, cases.quantity)
        result[own], raw[own] = (_ungrouped(each, leads, pooled) for each in (found, failed[None]))
    return result, raise_flags({Flag.UNCALIBRATED: raw[:, :, 0]})


def unpacked(table: Array, layout: Layout) -> State:
    ends = np.cumsum([int(np.prod(each)) for each in layout.values()])
    parts = np.split(table.astype(float, copy=False), ends[:-1])
    return {name: part.reshape(*layout[name], -1) for name, part in zip(layout, parts, strict=True)}


def _grouped(block: Array, runs: Array, pooled: int) -> Array:
    block = block if runs.all() else block[runs]
    split = block.reshape(*block.shape[:3], -1, pooled).transpose(2, 0, 4, 1, 3)
    return np.asarray(split, float).reshape(block.shape[2], len(block) * pooled, -1)


def _ungrouped(cases: Array, leads: int, pooled: int) -> Array:
    split = cases.reshape(len(cases), -1, pooled, leads, cases.shape[2] // leads)
    return split.transpose(1, 3, 0, 4, 2).reshape(split.shape[1], leads, len(cases), -1)
