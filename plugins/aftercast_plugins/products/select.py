"""A subset of runs, leads and sites."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, find
from aftercast.errors import DataError, OptionError, list_some
from aftercast.labels.matching import describe_places
from aftercast.labels.site_matching import match_identifiers
from aftercast.labels.timing import show_cycles, show_leads
from aftercast.options import Between
from aftercast.times import HOUR, Duration, Time, seconds, show_span, timestamp


class Select(Plugin):
    """Keep some runs, leads, members or sites. For observations the times are valid times.

    Args:
        from_: The first run to keep.
        until: The last run to keep.
        cycle: The hours (UTC) of the runs to keep.
        min_lead: The shortest lead time to keep.
        max_lead: The longest lead time to keep.
        sites: The identifiers of the sites to keep.
        realizations: The numbers of the members to keep.
        level: A value of the further axis, such as a height or pressure, to keep.
    """

    from_: Time | None = None
    until: Time | None = None
    cycle: Sequence[Annotated[float, Between(0, 23.99)]] = ()
    min_lead: Duration | None = None
    max_lead: Duration | None = None
    sites: Sequence[str] = ()
    realizations: Sequence[int] = ()
    level: float | None = None

    def check_options(self) -> None:
        if self.from_ and self.until and timestamp(self.from_) > timestamp(self.until):
            raise OptionError("--from is later than --until.")

    def process(self, cube: Cube) -> Cube:
        field = Field.unscreened(cube)
        field = field.take_times(self._runs(field), self._leads(field))
        if self.realizations:
            wanted = np.unique(self.realizations)
            absent = wanted[find(wanted, field.require("members", directions=True).form.labels) < 0]
            if absent.size:
                raise DataError(
                    f"There is no member {list_some(absent)}; found {list_some(field.form.labels)}."
                )
            field = field.at_members(wanted)
        if self.sites:
            index = self._sites(field)
            if field.points.place_axes:
                field = _along(field, len(field.points.shape) - 1, index)
        if self.level is not None:
            field = _along(field, 0, self._level(field))
        result = field.to_cube()
        return result if field.lazy else result.copy()

    def _runs(self, field: Field) -> Array:
        timing = field.timing
        if timing.kind in ("static", "lead") and (self.from_ or self.until or self.cycle):
            raise DataError("The input has no times to select from.")
        keep = np.isin(timing.cycles, np.rint(np.multiply(self.cycle, HOUR))) | (not self.cycle)
        keep &= timing.runs >= (timestamp(self.from_) if self.from_ else -np.inf)
        keep &= timing.runs <= (timestamp(self.until) if self.until else np.inf)
        if not keep.any():
            raise DataError(
                f"Nothing is left: the input covers {show_span(timing.runs)}, at"
                f" {show_cycles(timing.cycles)}."
            )
        return np.flatnonzero(keep)

    def _leads(self, field: Field) -> Array:
        leads = field.timing.leads
        limited = self.min_lead is not None or self.max_lead is not None
        if limited and field.timing.kind in ("static", "valid"):
            raise DataError("The input has no lead times to select from.")
        keep = leads >= (-np.inf if self.min_lead is None else seconds(self.min_lead))
        keep &= leads <= (np.inf if self.max_lead is None else seconds(self.max_lead))
        if not keep.any():
            raise DataError(f"Nothing is left: the input has the leads {show_leads(leads)}.")
        return np.flatnonzero(keep)

    def _sites(self, field: Field) -> Array:
        wanted = np.array(self.sites)
        index = np.full(wanted.size, -1)
        for names in field.points.identifiers.values():
            index = np.where(index < 0, match_identifiers(wanted, names), index)
        if (index < 0).any():
            raise DataError(
                f"No single site is called {list_some(wanted[index < 0])}; the input has"
                f" {describe_places(field.points)}."
            )
        return np.unique(index)

    def _level(self, field: Field) -> Array:
        coord = field.points.axis_coord(0) if field.points.extra_axes else None
        if coord is None:
            raise DataError("The input has no further axis to select a level from.")
        if not (index := np.flatnonzero(np.isclose(coord.points, self.level or 0.0))).size:
            raise DataError(
                f"There is no {coord.name()} of {self.level:g}; found {list_some(coord.points)}."
            )
        return index


def _along(field: Field, axis: int, index: Array) -> Field:
    flat = np.arange(field.points.size).reshape(field.points.shape).take(index, axis).ravel()
    return field.take_points(flat, field.points.take(axis, index))
