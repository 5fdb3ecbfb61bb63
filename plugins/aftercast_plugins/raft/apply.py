"""The hourly update of a forecast that has already been issued."""

from dataclasses import dataclass

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.cubes.flags import Flag, raise_flags
from aftercast.cubes.forms import Form
from aftercast.cubes.models import Model
from aftercast.cubes.observations import Observations
from aftercast.cubes.pass_through import (
    LateCube,
    OnMissing,
    is_uncalibrated,
    pass_through,
    require_unless_forgiven,
)
from aftercast.cubes.quantities import Quantity
from aftercast.cubes.timing import Timing
from aftercast.errors import DataError, MismatchError, OptionError, listing
from aftercast.times import DAY, HOUR, Duration, Time, seconds, show_span, show_time, timestamp
from aftercast_plugins.raft.adjustment import Plan, predict_errors
from aftercast_plugins.raft.lags import LONGEST_LAG, recent_columns, sources
from aftercast_plugins.raft.model import ADJUSTED, FORMAT, PERIOD, centres, unadjusted_field

_PREVIOUS = "the previous run"


class RAFT(Plugin):
    """Adjust a forecast trajectory by the errors observed so far.

    With --now, the trajectory as it stands then: only leads valid later change. Without it, each
    lead gets its last adjustment, for verification. The input is always the unadjusted forecast,
    so a rerun gives the same answer.

    Args:
        coefficients: From `estimate-raft`, trained on the same form of forecast.
        observations: Any observations; only those old enough are used.
        now: The time of the update.
        after: In place of --now, update every run this long after its own start.
        latency: How old an observation is before it is used. By default as in training.
        previous: The run 24 hours earlier, for the first leads, unless it is in the input.
        shrink_spread: Also narrow a distribution by the variance that the regression explains.
        max_delay: Observations have not arrived when all lag this far behind the one that is
            due, and by more than one lead time.
        on_missing: If the coefficients or fresh observations have not arrived: fail, or issue
            the forecast unchanged and marked.
    """

    coefficients: LateCube
    observations: LateCube
    now: Time | None = None
    after: Duration | None = None
    latency: Duration | None = None
    previous: LateCube = None
    shrink_spread: bool = False
    max_delay: Duration = "3h"
    on_missing: OnMissing = "fail"

    def check_options(self) -> None:
        require_unless_forgiven(self, "coefficients", "observations")
        if self.now is not None and self.after is not None:
            raise OptionError("Give --now or --after, not both.")

    def process(self, cube: Cube) -> Cube:
        field = unadjusted_field(cube)
        if is_uncalibrated(field):
            return pass_through(field, "RAFT was given a forecast that had not been calibrated")
        if self.coefficients is None or self.observations is None:
            absent = "RAFT coefficients" if self.coefficients is None else "observations"
            return pass_through(field, f"there are no {absent}")
        model = FORMAT.read(self.coefficients)
        self._check_form(field, model)
        factor = field.quantity.conversion_from(model.quantity, model.what).factor
        cycles, leads = model.rows_for(field)
        timing = field.timing
        latency = (
            int(model.setting("raft_latency_seconds"))
            if self.latency is None
            else seconds(self.latency)
        )
        update = self._update_times(timing)
        plan = _plan(model, timing, cycles, leads, latency, update)

        earlier, has_earlier = self._earlier_runs(field)
        both = timing.with_runs(np.append(timing.runs, timing.runs - DAY))
        observed = Observations(self.observations, field).at(both, required=update is None)
        if self.now is not None:
            issued = np.append(np.ones(timing.runs.size, bool), has_earlier)
            if reason := self._staleness(
                both.valid, issued, observed, timestamp(self.now), latency
            ):
                if self.on_missing == "fail":
                    raise DataError(
                        f"RAFT cannot update: {reason}. See --on-missing and --max-delay."
                    )
                return pass_through(field, reason)
        model.warn_of_look_ahead(timing.valid if update is None else update)

        members = (
            find(field.form.labels, model.labels("member"))
            if field.form.kind == "members"
            else np.zeros(1, int)
        )
        index = model.points_for(field)
        terms, periods = (
            take(model.at(array, leads, index), members, 2)
            for array in (model.array(), model.array(PERIOD, ["member"]))
        )
        update_block = _Update(field.form, field.quantity, plan, factor, self.shrink_spread)
        values, flags = map_points(update_block, field.values, earlier, observed, terms, periods)
        when = "each lead's last adjustment" if update is None else show_span(update)
        return field.with_values(values, flags=flags).with_attributes(**{ADJUSTED: when}).to_cube()

    def _check_form(self, field: Field, model: Model) -> None:
        trained = model.setting("raft_adjusts")
        if trained != field.form.kind:
            raise MismatchError(
                f"The forecast is {field.form}, but {model.what} were trained on"
                f" {'members' if trained == 'members' else 'a distribution'}. Train on the same"
                " form."
            )
        if trained == "members" and self.shrink_spread:
            raise OptionError(
                "--shrink-spread is for a distribution; adjusted members narrow by themselves."
            )
        if (
            trained == "members"
            and (new := np.setdiff1d(field.form.labels, model.labels("member"))).size
        ):
            raise MismatchError(
                f"Each member has its own regression, and {model.what} have none for the members"
                f" {listing(new)}."
            )

    def _update_times(self, timing: Timing) -> Array | None:
        """(run, 1), or None for each lead's last adjustment."""
        if self.now is None:
            return None if self.after is None else timing.runs[:, None] + seconds(self.after)
        now = timestamp(self.now)
        if now >= timing.valid.max():
            warn(
                f"Nothing is adjusted: the forecast ends at {show_time(timing.valid.max())}, before"
                " --now."
            )
        return np.full((timing.runs.size, 1), now)

    def _earlier_runs(self, field: Field) -> tuple[AnyArray, Array]:
        """The values of the run 24 hours before each, and whether there is one."""
        wanted = field.timing.runs - DAY
        own = find(wanted, field.timing.runs)
        if self.previous is None:
            return take(field.values, own, 0), own >= 0
        given = unadjusted_field(self.previous, _PREVIOUS)
        if is_uncalibrated(given):  # its errors are not those that were learnt from
            return take(field.values, own, 0), own >= 0
        if (given.form.kind, given.form.family_name) != (field.form.kind, field.form.family_name):
            raise MismatchError(f"The forecast is {field.form}, but {_PREVIOUS} is {given.form}.")
        there = find(wanted, given.timing.runs)
        if (there < 0).all():
            raise MismatchError(
                f"--previous should hold the run 24 hours earlier, {show_span(wanted)}; "
                f"found {show_span(given.timing.runs)}."
            )
        given = given.in_units_of(field.quantity, _PREVIOUS).at_points_of(field, _PREVIOUS)
        given = given.at_members(field.form.labels) if field.form.kind == "members" else given
        values = take(take(given.values, there, 0), find(field.timing.leads, given.timing.leads), 1)
        if (own >= 0).any():
            values = np.where((there >= 0)[:, None, None, None], values, take(field.values, own, 0))
        return values, (there >= 0) | (own >= 0)

    def _staleness(
        self, valid: Array, issued: Array, observed: AnyArray, now: int, latency: int
    ) -> str:
        """Why the observations are not fresh, or nothing."""
        usable = issued[:, None] & (valid <= now - latency) & (valid > now - LONGEST_LAG)
        due = np.unique(valid[usable])
        if not due.size or now >= valid.max():
            return ""
        since = min(due[-1] - seconds(self.max_delay), due[-2:][0])
        present = np.asarray(~np.isnan(observed).all(axis=(2, 3)))
        if present[usable & (valid >= since)].any():
            return ""
        return f"there are no fresh observations (none from {show_span(due[due >= since])})"


def _plan(
    model: Model, timing: Timing, cycles: Array, leads: Array, latency: int, update: Array | None
) -> Plan:
    lags = model.labels("lag").astype(np.int64)
    trained = sources(model.leads, lags, model.leads)[leads] >= 0
    columns = sources(timing.leads, lags, timing.leads)
    least = np.full(timing.valid.shape, latency + 1.0)
    if update is not None:
        least = np.where(timing.valid > update, timing.valid - update + latency, np.inf)
    recent = recent_columns(columns, trained, int(model.setting("raft_recent_errors")))
    return Plan.of(lags, cycles, trained, recent, least)


@dataclass(frozen=True)
class _Update:
    """The work on one block of points."""

    form: Form
    quantity: Quantity
    plan: Plan
    # From the model's units to the forecast's; an error is a difference, so there is no offset.
    factor: float
    shrink_spread: bool

    def __call__(
        self, values: Array, earlier: Array, observed: Array, terms: Array, periods: Array
    ) -> tuple[Array, Array]:
        today = centres(self.form, self.quantity, values)
        errors = [
            observed[: len(values)] - today,
            observed[len(values) :] - centres(self.form, self.quantity, earlier),
        ]
        found = predict_errors(
            self.plan,
            np.concatenate(errors, axis=1) / self.factor,
            terms,
            np.rint(periods * float(HOUR)),
        )
        target = np.clip(today + found.shift * self.factor, *self.quantity.limits)
        moved, known = ~np.isnan(target), ~np.isnan(today)
        result = values.copy()
        if self.form.kind == "members":
            result[moved] = target[moved]
        elif moved.any():
            parameters, where = np.moveaxis(result, 2, 0), moved[:, :, 0]
            chosen = parameters[:, where].astype(np.float64)
            if self.shrink_spread:
                chosen[1] *= np.sqrt(np.maximum(1 - found.explained[moved], 0.01))
            parameters[:, where] = self.form.family(*chosen).with_mean(target[moved]).parameters
        conditions = {Flag.NOT_ADJUSTED: found.unserved, Flag.OLDER_OBSERVATION: found.late}
        return result, raise_flags(
            {flag: np.asarray((where & known).any(axis=2)) for flag, where in conditions.items()}
        )
