"""The part of a record of past errors that each run may use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array
from aftercast.cubes.axes import Axes, Folding
from aftercast.cubes.observations import find_horizon
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.labels.flags import Flag, raise_flags
from aftercast.options import Between
from aftercast.times import DAY, show_span
from aftercast_plugins.copulas.correlation import FEWEST_CASES
from aftercast_plugins.copulas.dependence import FORMAT, EstimateDependence, Method

# Past cases times joint dimensions: 4 GB as float64, a year of a 1000 by 1000 grid and more.
MOST_RECORD_VALUES = 500_000_000


class UsesDependence(Plugin):
    """
    Args:
        dependence: From `estimate-dependence`; in place of --history and --observations.
        history: Past forecasts, as `estimate-dependence` takes them for this method.
        observations: What happened after those forecasts.
        shrinkage: The weight of independence in the correlation. By default 0 with twice as
            many past cases as dimensions, and estimated otherwise.
        seed: Of the random draws.
    """

    dependence: Cube | None = None
    history: Cube | None = None
    observations: Cube | None = None
    shrinkage: Annotated[float, Between(0, 1)] | None = None
    seed: int = 0

    def check_options(self) -> None:
        given = [each is not None for each in (self.dependence, self.history, self.observations)]
        if given not in ([True, False, False], [False, True, True]):
            raise OptionError("Give --history with --observations, or else --dependence.")

    def _past(self, field: Field, method: Method, over: Sequence[str]) -> "Past":
        stored = self.dependence
        if stored is None:
            assert self.history is not None and self.observations is not None
            stored = EstimateDependence(
                observations=self.observations, method=method, seed=self.seed
            )(self.history)
        model = FORMAT.read(stored)
        if (made_for := model.setting("dependence_method")) != method:
            raise MismatchError(f"This record is for {made_for}. Make one with --method {method}.")
        field.require_runs().quantity.conversion_from(model.quantity, model.what)
        cycles, leads = model.rows_for(field)
        folding = Folding(field, Axes.named(field, over, "--over"))
        days = model.labels("day").astype(np.int64)
        if folding.joint_size * days.size > MOST_RECORD_VALUES:
            raise DataError(
                f"{folding.joint_size:,} joint dimensions with {days.size:,} past days are more"
                f" than the limit of {MOST_RECORD_VALUES:,} values. Use fewer days, or name fewer"
                " axes in --over."
            )
        # Only runs that had verified in full when this one started.
        last = field.timing.runs - find_horizon(field.timing, stored) - field.timing.cycles
        counts = np.searchsorted(days * DAY, last, side="right")
        if counts.max() < FEWEST_CASES:
            raise DataError(
                f"A correlation needs {FEWEST_CASES} past runs that verified before the forecast"
                f" started; found {counts.max()}. The history covers {show_span(days * DAY)} and"
                f" the forecast {show_span(field.timing.runs)}."
            )
        record = model.at(model.array(), leads, model.points_for(field))
        return Past(folding, folding.fold(record), Usable(cycles, counts, days))


@dataclass(frozen=True)
class Usable:
    """For each run, its cycle's row of a record and how many of the days it may use."""

    cycles: Array
    counts: Array
    days: Array

    def by_cycle(self, record: Array) -> Iterator[tuple[Array, Array]]:
        """Each cycle's runs, and its record as (group, case, dimension)."""
        for cycle in np.unique(self.cycles):
            yield (
                np.flatnonzero(self.cycles == cycle),
                record[cycle].transpose(2, 1, 0).astype(np.float64),
            )

    def flags(self, record: Array) -> Array:
        """(run, joint, 1, group): where a dimension has too little past."""
        seen = np.pad(
            (~np.isnan(record)).cumsum(axis=2, dtype=np.int32), [(0, 0), (0, 0), (1, 0), (0, 0)]
        )
        return raise_flags(
            {Flag.INCOMPLETE_TEMPLATE: seen[self.cycles, :, self.counts, None] < FEWEST_CASES}
        )


@dataclass(frozen=True)
class Past:
    """A record as (cycle, joint, day, group), with the folding that made it so."""

    folding: Folding
    record: AnyArray
    usable: Usable
