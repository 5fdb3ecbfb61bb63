"""From each case's statistics to the cube of a score."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from iris.coords import Coord
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.cubes.axes import Axes
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.results import build_result
from aftercast.errors import DataError
from aftercast.labels.coord_names import Role
from aftercast_plugins.scores.measurement import Column, Measurement, Totals, over_bins
from aftercast_plugins.scores.totals import COUNT, add_up

_UNWEIGHTED = np.empty((0, 0, 0))


def averaged(
    field: Field, measured: Measurement, keep: Axes, weights: AnyArray | None, if_no_case: str
) -> Cube:
    """Over all but the kept axes. `if_no_case` is the error for having nothing to average."""
    points = field.points.only(keep.point_axes)
    run_of, first = keep.first_axis(field.timing)
    totals = _totals(field, measured, keep, run_of, weights, points.size)
    *figures, count = map_points(partial(_finished, measured.finish), totals)
    if is_lazy(count):
        figures[0] = map_points(_warn_if_empty, figures[0], shared=[count.sum(keepdims=True)])
    elif not count.any():
        raise DataError(if_no_case)
    variables = list(map(_variable, [*figures, count], [*measured.columns, Column("count")]))

    timing, kept = field.timing.axis_coords(), {"run": keep.run, "lead": keep.lead}
    axes: dict[str, Sequence[Coord]] = {"run": first, "lead": timing["lead"] * keep.lead}
    axes |= {"row": measured.rows, "bin": measured.bins}
    sizes = {"run": field.timing.runs.size, "lead": field.timing.leads.size}
    order: list[Role] = ["run"] * bool(keep.calendar)
    order += [name for name in kept if kept[name] and (name in field.order or sizes[name] > 1)]
    order += ["row"] * (bool(measured.rows) and measured.rows[0].shape != (1,))
    order += [*range(len(points.shape)), *["bin"] * bool(measured.bins)]
    attributes = field.provenance | {"diagnostic_name": field.quantity.name}
    return build_result(variables, axes, points, attributes, order)


def _totals(
    field: Field,
    measured: Measurement,
    keep: Axes,
    run_of: Array,
    weights: AnyArray | None,
    groups: int,
) -> AnyArray:
    _, leads, width, size = measured.statistics.shape
    rows = measured.rows[0].shape[0] if measured.rows else 1
    bins = measured.bins[0].shape[0] if measured.bins else measured.inner_bins
    pointwise = groups == size
    shape = [
        length if axis in keep.point_axes else 1 for axis, length in enumerate(field.points.shape)
    ]
    group_of = np.broadcast_to(np.arange(groups).reshape(shape), field.points.shape).ravel()
    slots, lead_of = run_of.max() + 1, np.arange(leads) * keep.lead

    def add(statistics: Array, group: Array, weight: Array = _UNWEIGHTED) -> Array:
        group, count = (np.arange(group.size), group.size) if pointwise else (group, groups)
        return np.asarray(
            add_up(statistics, weight, run_of, lead_of, group, slots, count, rows, bins)
        )

    held = slots * (lead_of[-1] + 1) * (width + 2 * rows) * max(bins, 1) if pointwise else 0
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
        singular="score is masked: no case has a forecast and an observation",
    )
    return values


def _variable(values: AnyArray, column: Column) -> Variable:
    metadata = {"long_name": column.name, "units": column.units}
    if column.binned:
        return Variable(values, ("run", "lead", "row", "bin", POINT), metadata)
    return Variable(values[:, :, :, 0], ("run", "lead", "row", POINT), metadata)
