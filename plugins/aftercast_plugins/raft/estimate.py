"""RAFT's error regressions from an archive."""

from functools import partial
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.compute.arrays import Array, find, is_lazy, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.compute.threads import map_slices
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast.labels.coord_names import label_coord
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import LEAD, Timing, show_leads
from aftercast.learning.models import CYCLE
from aftercast.options import Between
from aftercast.times import DAY, HOUR, Duration, seconds
from aftercast_plugins.raft.lags import candidate_lags, recent_columns, sources
from aftercast_plugins.raft.model import (
    CORRELATION,
    FORMAT,
    LARGEST,
    PERIOD,
    adjusts,
    centres,
    unadjusted_field,
)
from aftercast_plugins.raft.regression import adjustment_periods, explained_share, regress


class EstimateRAFT(Plugin):
    """Learn how each lead's error follows from earlier errors, for `raft`.

    For a distribution or percentiles these are the errors of the mean (RAFT_m), for members those
    of each member (RAFT_ens). Each site, lead and cycle hour gets a regression for every lag up to
    23 hours, and an adjustment period. Flagged points are left out.

    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        latency: How old an observation is before it can be used.
        min_cases: The fewest pairs of errors to fit a regression to.
        recent_errors: Predict from this many of the latest errors together.
    """

    observations: Cube
    latency: Duration = "1h"
    min_cases: Annotated[int, Between(3)] = 10
    recent_errors: Annotated[int, Between(1, 12)] = 1

    def process(self, cube: Cube) -> Cube:
        field = unadjusted_field(cube)
        timing, latency = field.timing, seconds(self.latency)
        lags = candidate_lags(timing.leads, latency)
        if not lags.size:
            raise DataError(
                "RAFT needs lead times more than the latency and at most 23h apart; found"
                f" {show_leads(timing.leads)}."
            )
        observations = Observations(self.observations, field)
        flags = (
            np.zeros((1, 1, field.points.size), FLAG_TYPE) if field.flags is None else field.flags
        )
        fit = partial(
            _fitted, field.form, field.quantity, timing, lags, self.recent_errors, self.min_cases
        )
        members = field.form.labels if field.form.kind == "members" else np.zeros(1, np.int32)
        held = members.size * timing.leads.size * (2 * timing.runs.size + 8 * lags.size)
        terms, periods, correlation, largest = map_points(
            fit, field.values, observations.at(timing), flags, values_per_point=held
        )
        # A lazy archive is judged by its labels, so that it fails at once too.
        runs = observations.cover(timing).sum(axis=0).max()
        if runs < self.min_cases or (not is_lazy(terms) and np.isnan(terms).all()):
            raise DataError(
                f"RAFT has learnt nothing: no site and lead has {self.min_cases} runs with varying"
                " errors that are observed and not flagged. Give a longer archive; a rolling `emos`"
                " flags its first weeks."
            )
        names = ["intercept", "slope", "explained_variance"]
        if self.recent_errors > 1:
            slopes = [f"joint_slope_{k + 1}" for k in range(self.recent_errors)]
            names += ["joint_intercept", *slopes, "joint_explained_variance"]
        axes = (CYCLE, LEAD, "member", "lag", "term", POINT)
        return FORMAT.write(
            field,
            [
                Variable.named("raft_coefficients", terms, axes),
                Variable.named(PERIOD, periods, (*axes[:3], POINT), "hours"),
                Variable.named(CORRELATION, correlation, (*axes[:4], POINT)),
                Variable.named(LARGEST, largest, (*axes[:2], POINT), field.quantity.units),
            ],
            {
                "member": [label_coord("member", members)],
                "lag": [label_coord("lag", lags.astype(np.int32), "seconds")],
                "term": [
                    label_coord("term", np.arange(len(names), dtype=np.int32)),
                    label_coord("term_name", names),
                ],
            },
            trained_until=observations.latest(timing),
            raft_adjusts=adjusts(field.form),
            raft_latency_seconds=np.int32(latency),
            raft_recent_errors=np.int32(self.recent_errors),
        )


def _fitted(
    form: Form,
    quantity: Quantity,
    timing: Timing,
    lags: Array,
    recent: int,
    min_cases: int,
    values: Array,
    observed: Array,
    flags: Array,
) -> tuple[Array, ...]:
    errors = np.where(flags[:, :, None] > 0, np.nan, observed - centres(form, quantity, values))
    both = np.concatenate([errors, take(errors, find(timing.runs - DAY, timing.runs), 0)], axis=1)
    members, points = errors.shape[2:]
    columns = sources(timing.leads, lags, timing.leads)
    rows = []
    for cycle in np.unique(timing.cycles):
        series = (
            both[timing.cycles == cycle]
            .transpose(2, 3, 1, 0)
            .reshape(members * points, both.shape[1], -1)
        )
        fitted = _fitted_series(series, lags, columns, recent, min_cases)
        # From (member * point, lead, ...) to (lead, member, ..., point).
        rows.append(
            [
                np.moveaxis(each.reshape(members, points, *each.shape[1:]), (0, 1), (1, -1))
                for each in fitted
            ]
        )
    terms, periods, correlation = (
        np.stack(parts).astype(values.dtype) for parts in zip(*rows, strict=True)
    )
    note(
        np.isnan(periods).any(axis=2).sum(),
        "points had too few training cases and will not be adjusted",
        singular="point had too few training cases and will not be adjusted",
    )
    largest = [
        np.fmax.reduce(np.abs(errors[timing.cycles == cycle]), axis=(0, 2))
        for cycle in np.unique(timing.cycles)
    ]
    return terms, periods, correlation, np.array(largest, values.dtype)


def _fitted_series(
    series: Array, lags: Array, columns: Array, recent: int, min_cases: int
) -> tuple[Array, Array, Array]:
    exists = columns >= 0

    def solved(count: int) -> tuple[Array, Array, Array]:
        chosen = recent_columns(columns, exists, count)
        results = map_slices(lambda part: regress(series[part], chosen, min_cases), len(series))
        r_squared, cases = results[..., -2], results[..., -1]
        share = explained_share(r_squared, cases, (chosen >= 0).sum(axis=-1))
        return np.concatenate([results[..., :-2], share[..., None]], axis=-1), r_squared, cases

    terms, r_squared, cases = solved(1)
    # A lag that is never observed, as with 3-hourly reports, is no reason to end the period.
    periods = adjustment_periods(r_squared, cases, lags, cases >= min_cases) / HOUR
    periods[exists.any(axis=1) & ~(cases >= min_cases).any(axis=-1)] = np.nan
    correlation = np.sign(terms[..., 1]) * np.sqrt(r_squared)
    if recent > 1:
        terms = np.concatenate([terms, solved(recent)[0]], axis=-1)
    return terms, periods, correlation
