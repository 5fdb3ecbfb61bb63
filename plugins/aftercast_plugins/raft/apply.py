"""The hourly update of a forecast that has already been issued."""

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.cubes.observations import Observations, read_tolerance
from aftercast.errors import DataError, MismatchError, OptionError, list_some
from aftercast.labels.attributes import RAFT_ADJUSTED
from aftercast.labels.timing import Timing
from aftercast.learning import Given
from aftercast.learning.missing_inputs import (
    LateCube,
    OnMissing,
    is_uncalibrated,
    pass_through,
    require_unless_forgiven,
)
from aftercast.learning.models import Model
from aftercast.times import DAY, Duration, Time, seconds, show_span, show_time, timestamp
from aftercast_plugins.raft.lags import LONGEST_LAG
from aftercast_plugins.raft.model import FORMAT, LARGEST, PERIOD, adjusts, unadjusted_field
from aftercast_plugins.raft.update import Update, plan_of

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

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        """Update a forecast for `aftercast apply`, with the default options."""
        return cls(coefficients=model, observations=given.observations)._adjust(
            forecast, given.nearest
        )

    def process(self, cube: Cube) -> Cube:
        return self._adjust(cube)

    def _adjust(self, cube: Cube, nearest: bool | None = None) -> Cube:
        field = unadjusted_field(cube)
        if is_uncalibrated(field):
            return pass_through(field, "RAFT was given a forecast that had not been calibrated")
        if self.coefficients is None or self.observations is None:
            absent = "RAFT coefficients" if self.coefficients is None else "observations"
            return pass_through(field, f"there are no {absent}")
        model = FORMAT.read(self.coefficients)
        self._check_form(field, model)
        model.warn_of_other_stage(field)
        factor = field.quantity.conversion_from(model.quantity, model.what).factor
        cycles, leads = model.rows_for(field, nearest)
        timing = field.timing
        latency = (
            int(model.setting("raft_latency_seconds"))
            if self.latency is None
            else seconds(self.latency)
        )
        if read_tolerance(self.observations) > latency:
            raise OptionError("--tolerance exceeds the latency, so RAFT would use future reports.")
        update = self._update_times(timing)
        plan = plan_of(model, timing, cycles, leads, latency, update)

        earlier, has_earlier = self._earlier_runs(field)
        both = timing.with_runs(np.append(timing.runs, timing.runs - DAY))
        observed = Observations(self.observations, field).at(both, required=update is None)
        if self.now is not None:
            issued = np.append(np.ones(timing.runs.size, bool), has_earlier)
            reason = self._staleness(both.valid, issued, observed, timestamp(self.now), latency)
            if reason:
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
        update_block = Update(field.form, field.quantity, plan, factor, self.shrink_spread)
        largest = np.full((model.cycles.size, leads.size, index.size), np.inf, np.float32)
        if model.cube.ancillary_variables(LARGEST):  # which the format leaves optional
            largest = model.at(model.array(LARGEST, []), leads, index)
        values, flags = map_points(
            update_block, field.values, earlier, observed, terms, periods, largest
        )
        when = "each lead's last adjustment" if update is None else show_span(update)
        return (
            field.with_values(values, flags=flags)
            .with_attributes(**{RAFT_ADJUSTED: when})
            .to_cube()
        )

    def _check_form(self, field: Field, model: Model) -> None:
        trained = model.setting("raft_adjusts")
        if trained != adjusts(field.form):
            raise MismatchError(
                f"The forecast is {field.form}, but {model.what} were trained on"
                f" {'members' if trained == 'members' else 'a distribution'}. Train on the same"
                " form."
            )
        if trained == "members" and self.shrink_spread:
            raise OptionError(
                "--shrink-spread is for a distribution; adjusted members narrow by themselves."
            )
        new = np.setdiff1d(field.form.labels, model.labels("member"))
        if trained == "members" and new.size:
            raise MismatchError(
                f"Each member has its own regression, and {model.what} have none for the members"
                f" {list_some(new)}."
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
        if now < timing.runs[0]:
            warn(f"--now is {show_time(now)}, before the run of {show_time(timing.runs[0])}.")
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
        if not (given.form.is_like(field.form) or given.form.kind == field.form.kind == "members"):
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
