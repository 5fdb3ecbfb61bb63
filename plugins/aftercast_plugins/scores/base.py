"""What every score shares: pairing with observations, weights, averaging and the result cube."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
from iris.coords import Coord
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, as_cases, is_lazy
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.cubes.axes import Axes
from aftercast.cubes.forms import FORECASTS, Kind
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.observations import Observations
from aftercast.cubes.results import SCORE_NAME, result_cube
from aftercast.cubes.weights import weights_for
from aftercast.errors import DataError
from aftercast_plugins.scores.totals import COUNT, WEIGHT, add_up

_UNWEIGHTED = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Column:
    """One figure that a score reports, for each row, and for each bin if `binned`."""

    name: str
    units: Any = "1"
    binned: bool = False


class Totals:
    """Weighted sums as (run, lead, row, bin, group), with the usual things to ask of them."""

    def __init__(self, totals: Array) -> None:
        self._totals = np.moveaxis(totals, 4, 0)
        self.weight = self._totals[WEIGHT]
        self.all_weight = over_bins(self.weight)

    def sum(self, statistic: int) -> Array:
        return np.asarray(self._totals[statistic])

    def mean(self, statistic: int = 0) -> Array:
        """Over all bins."""
        return np.asarray(over_bins(self.sum(statistic)) / self.all_weight)


def over_bins(values: Array) -> Array:
    return np.asarray(values.sum(axis=3, keepdims=True))


def plain_mean(totals: Totals) -> list[Array]:
    return [totals.mean()]


@dataclass(frozen=True)
class Measurement:
    """A score's statistics for each case, and how to get its figures from their sums."""

    # (run, lead, row * statistic, point). With bins, each row's last statistic is its bin.
    statistics: AnyArray
    columns: Sequence[Column]
    finish: Callable[[Totals], Sequence[Array]] = plain_mean
    # Coordinates of the rows (thresholds or levels) and of the bins, where there are any.
    rows: Sequence[Coord] = ()
    bins: Sequence[Coord] = ()
    # Bins that only `finish` sees.
    inner_bins: int = 0
    attributes: Mapping[str, Any] = field(default_factory=dict)


class Score(Plugin):
    """
    Args:
        observations: What happened, matched to the forecasts by site and valid time.
        keep: Axes not to average over: run, lead, place, a coordinate's name, or all.
        weights: A weight for each place, lead or case.
    """

    observations: Cube
    keep: Sequence[str] = ()
    weights: Cube | None = None

    name: ClassVar[str]
    forms: ClassVar[tuple[Kind, ...]] = (*FORECASTS, "values")
    form_hint: ClassVar[str] = ""
    takes_samples: ClassVar[bool] = False

    @abstractmethod
    def _measure(self, field: Field, observed: AnyArray) -> Measurement: ...

    def process(self, cube: Cube) -> Cube:
        field = self._forecast(cube)
        observed = self._observations(field).at(field.timing)
        weights = None if self.weights is None else weights_for(field, self.weights)
        return self._averaged(
            field, self._measure(field, observed), Axes.named(field, self.keep, "--keep"), weights
        )

    def _forecast(self, cube: Cube) -> Field:
        return Field.from_cube(cube).require(*self.forms, hint=self.form_hint)

    def _observations(self, field: Field) -> Observations:
        return Observations(self.observations, field, training=False, samples=self.takes_samples)

    def _averaged(
        self, field: Field, measured: Measurement, keep: Axes, weights: AnyArray | None
    ) -> Cube:
        points = field.points.only(keep.point_axes)
        totals = _totals(field, measured, keep, weights, points.size)
        *figures, count = map_points(partial(_finished, measured.finish), totals)
        if not is_lazy(count) and not count.any():
            raise DataError(self._nothing_to_score())
        if is_lazy(count):
            figures[0] = map_points(_warn_if_empty, figures[0], shared=[count.sum(keepdims=True)])
        variables = [
            _variable(values, column)
            for values, column in zip(
                [*figures, count], [*measured.columns, Column("count")], strict=True
            )
        ]
        timing = field.timing.axis_coords()
        axes = {
            "run": timing["run"] * keep.run,
            "lead": timing["lead"] * keep.lead,
            "row": measured.rows,
            "bin": measured.bins,
        }
        kept = {"run": keep.run, "lead": keep.lead}
        sizes = {"run": field.timing.runs.size, "lead": field.timing.leads.size}
        order: list[str | int] = [
            name for name in kept if kept[name] and (name in field.order or sizes[name] > 1)
        ]
        order += ["row"] * (bool(measured.rows) and measured.rows[0].shape != (1,))
        order += [*range(len(points.shape)), *["bin"] * bool(measured.bins)]
        attributes = field.provenance | {
            "diagnostic_name": field.quantity.name,
            SCORE_NAME: self.name,
        }
        return result_cube(variables, axes, points, attributes | dict(measured.attributes), order)

    def _nothing_to_score(self) -> str:
        return "No case has both a forecast and an observation, and a weight above zero."


def per_case(
    field: Field, function: Callable[..., Array], observed: AnyArray, *more: AnyArray, size: int = 1
) -> AnyArray:
    """`function(forecasts, observed, *blocks of more)`, to (`size`, case) in float64."""

    def measure(forecasts: Any, block: Array, *blocks: Array) -> Array:
        cases = as_cases(block)
        return function(forecasts, cases[0] if len(cases) == 1 else cases, *blocks)

    return field.map(measure, observed, *more, size=size, dtype=np.float64)


def _totals(
    field: Field, measured: Measurement, keep: Axes, weights: AnyArray | None, groups: int
) -> AnyArray:
    runs, leads, width, size = measured.statistics.shape
    rows = measured.rows[0].shape[0] if measured.rows else 1
    bins = measured.bins[0].shape[0] if measured.bins else measured.inner_bins
    pointwise = groups == size
    shape = [
        length if axis in keep.point_axes else 1 for axis, length in enumerate(field.points.shape)
    ]
    group_of = np.broadcast_to(np.arange(groups).reshape(shape), field.points.shape).ravel()
    run_of, lead_of = np.arange(runs) * keep.run, np.arange(leads) * keep.lead

    def add(statistics: Array, group: Array, weight: Array = _UNWEIGHTED) -> Array:
        group, count = (np.arange(group.size), group.size) if pointwise else (group, groups)
        return np.asarray(add_up(statistics, weight, run_of, lead_of, group, count, rows, bins))

    held = (
        (run_of[-1] + 1) * (lead_of[-1] + 1) * (width + 2 * rows) * max(bins, 1) if pointwise else 0
    )
    given = [] if weights is None else [weights]
    return map_points(
        add, measured.statistics, group_of, *given, summed=not pointwise, values_per_point=int(held)
    )


def _finished(finish: Callable[[Totals], Sequence[Array]], sums: Array) -> tuple[Array, ...]:
    totals = Totals(sums)
    figures = [np.where(totals.all_weight > 0, each, np.nan) for each in finish(totals)]
    return (*figures, over_bins(totals.sum(COUNT)).astype(np.int64))


def _warn_if_empty(values: Array, count: Array) -> Array:
    note(
        0 if count.any() else values.size,
        "scores are masked: no case has a forecast and an observation",
    )
    return values


def _variable(values: AnyArray, column: Column) -> Variable:
    metadata = {"long_name": column.name, "units": column.units}
    if column.binned:
        return Variable(values, ("run", "lead", "row", "bin", POINT), metadata)
    return Variable(values[:, :, :, 0], ("run", "lead", "row", POINT), metadata)
