"""Forests' percentiles for one block of points."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, as_cases, from_cases
from aftercast.compute.threads import map_slices, map_threads
from aftercast.learning import Flag, Form, Quantity, raise_flags
from aftercast_plugins.qrf.egp import tail_quantiles
from aftercast_plugins.qrf.packing import Forest
from aftercast_plugins.qrf.weights import DRY, MOMENTS, SUMMARY_SIZE, WET_VALUES, Predictor

_FEWEST_WET_VALUES = 5  # for three parameters


@dataclass(frozen=True)
class Prediction:
    """The work on one block of points."""

    cycles: Array
    levels: Array
    anomaly: bool
    fit_tail: bool
    # Of the raw values, if they can stand in where there is no forest.
    raw_form: Form | None
    quantity: Quantity

    def __call__(self, table: Array, raw: Array, owner: Array, rows: Array) -> tuple[Array, Array]:
        """`rows` is (cycle, lead, byte, forest); `owner` says which is each point's."""
        summary, gaps = self._summaries(table, owner, rows)
        cases = as_cases(summary)
        values, extra = cases[: self.levels.size], cases[self.levels.size :]
        centre = as_cases(table[:, :, -1:])[0]
        no_fit = np.zeros(centre.shape, bool)
        if self.fit_tail:
            wanted = (extra[DRY] < self.levels[-1]) & ~np.isnan(centre)
            tried = wanted & (extra[WET_VALUES] >= _FEWEST_WET_VALUES)
            fitted = tail_quantiles(self.levels, extra[DRY, tried], extra[MOMENTS, tried])
            values[:, tried] = np.where(np.isnan(fitted), values[:, tried], fitted)
            no_fit = wanted.copy()
            no_fit[tried] = np.isnan(fitted[-1])
        values = np.clip(values + centre * self.anomaly, *self.quantity.limits)
        untrained = np.isnan(values[0]) & ~np.isnan(centre)
        if untrained.any() and self.raw_form is not None:
            values = np.where(
                untrained,
                self.raw_form.predictive(raw, self.quantity).quantile(self.levels[:, None]),
                values,
            )
        conditions = {Flag.UNCALIBRATED: untrained, Flag.EMPIRICAL_TAIL: no_fit}
        flags = raise_flags(
            {flag: where.reshape(gaps.shape) for flag, where in conditions.items()}
            | {Flag.MISSING_PREDICTOR: gaps}
        )
        return from_cases(values, table).astype(raw.dtype), flags

    def with_own_forests(self, table: Array, raw: Array, rows: Array) -> tuple[Array, Array]:
        """Where `rows` has a forest for each point of the block."""
        return self(table, raw, np.arange(rows.shape[-1]), rows)

    def _summaries(self, table: Array, owner: Array, rows: Array) -> tuple[Array, Array]:
        cases = np.moveaxis(table, 2, 3)
        summary = np.full((*cases.shape[:3], self.levels.size + SUMMARY_SIZE), np.nan)
        gaps = np.zeros(cases.shape[:3], bool)

        def predict(where: tuple[int, ...]) -> None:
            cycle, lead, column = where
            run, point = np.nonzero(
                (self.cycles == cycle)[:, None]
                & (owner == column)
                & ~np.isnan(cases[:, lead, :, -1])
            )
            forest = (
                Forest.from_bytes(rows[cycle, lead, :, column], table.shape[2] - 1)
                if run.size
                else None
            )
            if forest is not None:
                predictor, own = Predictor(forest), cases[run, lead, point, :-1]
                summary[run, lead, point] = map_slices(
                    lambda part: predictor.summarise(own[part], self.levels), len(own)
                )
                gaps[run, lead, point] = np.isnan(own[:, forest.used_predictors]).any(axis=1)

        map_threads(predict, list(np.ndindex(*rows.shape[:2], rows.shape[3])))
        return np.moveaxis(summary, 3, 2), gaps
