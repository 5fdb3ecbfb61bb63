"""Forecasts paired with observations as plain arrays, in groups that each get their own fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.learning.inputs import convert_cases
from aftercast.predictive import Predictive

# What a method has learnt: arrays of numbers by name, each with the groups on its last axis.
State = Mapping[str, Array]


@dataclass(frozen=True)
class Cases:
    """Cases are arrays of (case, group), with NaN for missing. Each group gets a fit of its own.

    A group is one lead at one place, or at all places if they are pooled. Its cases are the runs
    of one cycle hour, oldest first.
    """

    # (k, case, group): the members, percentiles, probabilities or parameters, as `form` says.
    values: Array
    # These are all missing when predicting.
    observed: Array
    # The mean of each further field, by name.
    predictors: Mapping[str, Array]
    # In seconds: the runs as (case, 1) since 1970, and the leads as (1, group).
    run: Array
    lead: Array
    form: Form
    quantity: Quantity

    @property
    def valid(self) -> Array:
        return self.run + self.lead

    @cached_property
    def forecasts(self) -> Predictive:
        """These are the predictive distributions of all cases and groups, in one flat row."""
        return self.form.predictive(self.values.reshape(1, 1, len(self.values), -1), self.quantity)

    def mean(self) -> Array:
        return self.forecasts.mean().reshape(self.observed.shape)

    def spread(self) -> Array:
        return self.forecasts.spread().reshape(self.observed.shape)

    def in_form(self, form: Form) -> Array:
        """Return the same forecasts as (k, case, group) in another form, such as percentiles."""
        flat_values = self.values.reshape(len(self.values), -1)
        converted = convert_cases(flat_values, self.form, form, self.quantity)
        return converted.reshape(-1, *self.observed.shape)

    def of_groups(self, kept: Array) -> "Cases":
        """Keep only the groups where `kept` is true."""
        if kept.all():
            return self
        return replace(
            self,
            values=self.values[..., kept],
            observed=self.observed[:, kept],
            predictors={name: values[:, kept] for name, values in self.predictors.items()},
            lead=self.lead[:, kept],
        )


@dataclass(frozen=True)
class Grouping:
    """A grouping turns blocks of (run, lead, k, point) into the cases of each cycle."""

    timing: Timing
    # The number of each run's cycle.
    cycles: Array
    form: Form
    quantity: Quantity
    predictor_names: tuple[str, ...]

    def split_by_cycle(
        self, points_per_group: int, values: Array, observed: Array, *predictors: Array
    ) -> Iterator[tuple[int, Array, Cases]]:
        """Yield each cycle's number, which of the runs belong to it, and its cases."""
        for cycle in np.unique(self.cycles):
            in_cycle = self.cycles == cycle
            grouped_predictors = {
                name: _group(block, in_cycle, points_per_group)[0]
                for name, block in zip(self.predictor_names, predictors, strict=True)
            }
            cases = Cases(
                _group(values, in_cycle, points_per_group),
                _group(observed, in_cycle, points_per_group)[0],
                grouped_predictors,
                self.timing.runs[in_cycle].repeat(points_per_group)[:, None],
                self.timing.leads.repeat(values.shape[-1] // points_per_group)[None],
                self.form,
                self.quantity,
            )
            yield cycle, in_cycle, cases

    def ungroup(self, values: Array, points_per_group: int) -> Array:
        """Turn one cycle's (k, case, group) back into (run, lead, k, point)."""
        size, lead_count = len(values), self.timing.leads.size
        split = values.reshape(
            size, -1, points_per_group, lead_count, values.shape[2] // lead_count
        )
        return split.transpose(1, 3, 0, 4, 2).reshape(split.shape[1], lead_count, size, -1)


def _group(block: Array, in_cycle: Array, points_per_group: int) -> Array:
    block = block if in_cycle.all() else block[in_cycle]
    split = block.reshape(*block.shape[:3], -1, points_per_group).transpose(2, 0, 4, 1, 3)
    return np.asarray(split, float).reshape(block.shape[2], len(block) * points_per_group, -1)
