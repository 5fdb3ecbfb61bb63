"""Arrange a cube's fields by run and lead, whatever dimensions its times lie along."""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.notes import note
from aftercast.cubes.layout import to_plain_array
from aftercast.errors import DataError
from aftercast.labels.conflicts import REMEDY, describe_case, later_wins, note_replaced
from aftercast.labels.points import Points
from aftercast.labels.timing import CubeTimes, Kind, Timing
from aftercast.times import show_duration, show_time


@dataclass(frozen=True)
class TimeTable:
    """A time table says which of a cube's fields each run and lead is, or -1 for none."""

    timing: Timing
    index: Array
    dims: list[int]
    # The dimension of each of run and lead; None if it is scalar or was spread over several.
    run_dim: int | None
    lead_dim: int | None
    regular: bool
    # Fields whose labels an earlier field has too: (that field, the earlier one).
    repeats: Array

    @classmethod
    def of(cls, times: CubeTimes, shape: tuple[int, ...]) -> "TimeTable":
        run_dim, lead_dim = _find_run_and_lead_dims(times)
        regular = {run_dim, lead_dim} - {None} == set(times.dims) and (
            run_dim != lead_dim or not times.dims
        )
        dims = [dim for dim in (run_dim, lead_dim) if dim is not None] if regular else times.dims
        time_shape = [length if dim in dims else 1 for dim, length in enumerate(shape)]
        order = dims + [dim for dim in range(len(shape)) if dim not in dims]
        run, lead, period, known = (
            np.broadcast_to(values, time_shape).transpose(order).ravel()
            for values in (times.run, times.lead, times.period, times.known)
        )
        fields = np.flatnonzero(known)
        note(
            known.size - fields.size,
            "fields have no time, and are left out",
            singular="field has no time, and is left out",
        )
        timing, cell = tabulate(run[fields], lead[fields], period[fields], times.kind)
        timing = replace(timing, zone=times.zone)
        index = np.full(timing.periods.size, -1)
        index[cell[::-1]] = fields[::-1]
        repeated = np.flatnonzero(index[cell] != fields)
        repeats = np.stack([fields[repeated], index[cell[repeated]]])
        regular = regular and fields.size == known.size and not repeated.size
        table = index.reshape(timing.periods.shape)
        return cls(timing, table, dims, run_dim, lead_dim, regular, repeats)

    @property
    def rising(self) -> tuple[Array, Array]:
        """This is the order in which to take a regular cube's runs, and its leads."""
        width = self.index.shape[1]
        return self.index[:, 0] // width, self.index[0] % width

    def arrange(
        self,
        data: AnyArray,
        dims: tuple[int, ...],
        member_dim: int | None,
        point_dims: list[int],
        points: Points,
    ) -> AnyArray:
        """Return (run, lead, member, point) from an array that spans the cube's `dims`."""
        if self.regular:
            values = to_plain_array(
                data, dims, [self.run_dim, self.lead_dim, member_dim], point_dims
            )
            runs, leads = self.rising
            return take(take(values, runs, 0), leads, 1)
        values = to_plain_array(data, dims, [*self.dims, member_dim], point_dims)
        values = values.reshape((-1, *values.shape[-2:]))
        for repeat, first in self.repeats.T.tolist():
            new, old = np.asarray(values[repeat]), np.asarray(values[first])
            if np.array_equal(new, old, equal_nan=True):
                continue
            clash = np.abs(new - old) > 0
            if clash.any() and not later_wins():
                run, lead = np.argwhere(self.index == first)[0]
                case = describe_case(self.timing, points, run, lead, np.argwhere(clash)[0, -1])
                raise DataError(
                    f"The same time stands twice with different values: {case}. {REMEDY}"
                )
            note_replaced(int(clash.sum()))
            values = values.copy()
            values[first] = np.where(np.isnan(new), old, new)
        return take(values, self.index, 0)


def tabulate(run: Array, lead: Array, period: Array, kind: Kind) -> tuple[Timing, Array]:
    """Return the runs and leads that occur among some fields, and each field's flat cell."""
    if kind == "valid":  # totals over 6 and over 12 hours may end at one time
        lengths, which = np.unique(period, return_inverse=True)
        _, first, cell = np.unique(
            run * lengths.size + which, return_index=True, return_inverse=True
        )
        return Timing.of(run[first], 0, period[first, None], "valid"), cell
    (runs, row), (leads, column) = (
        np.unique(labels, return_inverse=True) for labels in (run, lead)
    )
    periods = np.zeros(leads.size, np.int64)
    periods[column] = period
    if (mismatches := np.flatnonzero(periods[column] != period)).size:
        field = mismatches[0]
        raise DataError(
            f"Lead {show_duration(lead[field])} covers {show_duration(period[field])} in the run"
            " of "
            f"{show_time(run[field])} but {show_duration(periods[column[field]])} elsewhere. "
            "Keep one accumulation period for each lead."
        )
    return Timing.of(runs, leads, periods, kind), row * leads.size + column


def _find_run_and_lead_dims(times: CubeTimes) -> tuple[int | None, int | None]:
    runs, leads = (
        [dim for dim in times.dims if labels.shape[dim] > 1] for labels in (times.run, times.lead)
    )
    if len(runs) > 1 or len(leads) > 1:
        return None, None
    # A dimension of length one belongs to whichever coordinate lies along it.
    for dim in times.dims:
        if dim not in runs + leads:
            is_lead = bool(runs) or (dim in times.lead_dims and not leads)
            (leads if is_lead else runs).append(dim)
    return next(iter(runs), None), next(iter(leads), None)
