"""Run a method's `fit` and `predict` on each group of cases, and keep its state as one table.

The table is (cycle, lead, parameter, point). The arrays of a state may have any size, so each is
padded with NaN to the largest shape that it takes in any fit.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.blocks import collect_blocks, map_points
from aftercast.errors import DataError
from aftercast.labels.flags import Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.learning.cases import Cases, Grouping, State
from aftercast.learning.inputs import convert_cases

# The shape of each array of a state, without its last axis, which is the groups.
Layout = dict[str, tuple[int, ...]]
# A larger table from a lazy archive is not held. It is fitted a second time as it is saved.
_MOST_HELD_BYTES = 512 * 2**20


@dataclass(frozen=True)
class FittedGroups:
    """This is what a method has learnt for every cycle, lead and group of points."""

    # (cycle, lead, parameter, point), NaN for a group with too few cases.
    table: AnyArray
    # (cycle, lead, point)
    case_counts: Array
    # The layout of the table, and the shapes that `fit` gave for each cycle.
    layout: Layout
    cycle_layouts: list[Layout]


@dataclass(frozen=True)
class _BlockFit:
    """These are the states of one block of points, with an entry in each list for each cycle."""

    # None once they have been dropped to save memory.
    states: list[State] | None
    layouts: list[Layout]
    case_counts: Array


def fit_groups(
    grouping: Grouping,
    fit: Callable[[Cases], State],
    arrays: Sequence[AnyArray],
    min_cases: int,
    is_pooled: bool,
    points_per_group: int,
) -> FittedGroups:
    """Fit every group. `arrays` are the forecasts, the observations and then the predictors."""
    fit_block = partial(_fit_block, grouping, fit, min_cases, points_per_group)
    bytes_per_point = _MOST_HELD_BYTES / arrays[0].shape[-1]
    may_drop = is_lazy(arrays[0]) and not is_pooled
    first_pass = partial(_fit_and_drop_if_large, fit_block, bytes_per_point)
    blocks = collect_blocks(first_pass if may_drop else fit_block, *arrays, whole=is_pooled)

    case_counts = np.concatenate([block.case_counts for block in blocks], axis=-1)
    if case_counts.max() < min_cases:
        raise DataError(
            f"Nothing is learnt: no place, lead and cycle hour has {min_cases} cases with"
            " an observation. Give a longer archive, or see --pool and --min-cases."
        )
    layouts_by_cycle = zip(*(block.layouts for block in blocks), strict=True)
    cycle_layouts = [_merge_layouts(layouts) for layouts in layouts_by_cycle]
    layout = _merge_layouts(cycle_layouts)

    tabulate = partial(_tabulate_block, layout, min_cases)
    if all(block.states is not None for block in blocks):
        table = np.concatenate([tabulate(block) for block in blocks], axis=-1)
    else:
        values_per_point = case_counts[..., 0].size * _count_parameters(layout)
        table = map_points(
            lambda *parts: tabulate(fit_block(*parts)), *arrays, values_per_point=values_per_point
        )
    cycle_layouts = [cycle_layout or layout for cycle_layout in cycle_layouts]
    return FittedGroups(table, case_counts, layout, cycle_layouts)


def predict_block(
    grouping: Grouping,
    predict: Callable[[State, Cases], Any],
    layout: Layout,
    cycle_layouts: Sequence[Layout],
    form: Form,
    values: Array,
    *blocks: Array,
) -> tuple[Array, Array]:
    """Return one block's predictions and flags. `blocks` are the predictors, and last the table."""
    *predictors, table = blocks
    run_count, lead_count, _, point_count = values.shape
    points_per_group = point_count // table.shape[-1]
    result = np.empty((run_count, lead_count, form.size, point_count), values.dtype)
    stays_raw = np.empty((run_count, lead_count, 1, point_count), bool)
    unobserved = np.broadcast_to(np.nan, stays_raw.shape)
    cycles = grouping.split_by_cycle(points_per_group, values, unobserved, *predictors)
    for cycle, in_cycle, cases in cycles:
        parameters = table[cycle].swapaxes(0, 1).reshape(table.shape[2], -1)
        is_trained = ~np.isnan(parameters).all(axis=0)
        predicted = np.full((form.size, *cases.observed.shape), np.nan, values.dtype)
        if is_trained.any():
            groups = slice(None) if is_trained.all() else is_trained  # a slice needs no copy
            state = _unpack_state(parameters[:, groups], layout, cycle_layouts[cycle])
            predicted[..., groups] = predict(state, cases.of_groups(is_trained))

        has_no_forecast = np.isnan(cases.values).all(axis=0)
        predicted[:, has_no_forecast] = np.nan
        has_failed = np.asarray(np.isnan(predicted).all(axis=0) & ~has_no_forecast)
        if has_failed.any():
            raw_values = cases.values[:, has_failed]
            predicted[:, has_failed] = convert_cases(raw_values, cases.form, form, cases.quantity)
        result[in_cycle] = grouping.ungroup(predicted, points_per_group)
        stays_raw[in_cycle] = grouping.ungroup(has_failed[None], points_per_group)
    return result, raise_flags({Flag.UNCALIBRATED: stays_raw[:, :, 0]})


def name_parameters(layout: Layout) -> list[str]:
    """Name each row of the table after its array and its position there, as in `knots_3`."""
    return [
        "_".join([name, *map(str, position)])
        for name, shape in layout.items()
        for position in np.ndindex(shape)
    ]


def _fit_block(
    grouping: Grouping,
    fit: Callable[[Cases], State],
    min_cases: int,
    points_per_group: int,
    *blocks: Array,
) -> _BlockFit:
    states: list[State] = []
    case_counts = []
    for _, _, cases in grouping.split_by_cycle(points_per_group, *blocks):
        observed = np.where(np.isnan(cases.values).all(axis=0), np.nan, cases.observed)
        counts = np.count_nonzero(~np.isnan(observed), axis=0)
        has_enough = counts >= min_cases
        state: State = {}
        if has_enough.any():
            state = fit(replace(cases, observed=observed).of_groups(has_enough))
            _check_state(state, int(has_enough.sum()))
        states.append(state)
        case_counts.append(counts.reshape(grouping.timing.leads.size, -1))
    layouts = [{name: np.shape(array)[:-1] for name, array in state.items()} for state in states]
    return _BlockFit(states, layouts, np.array(case_counts, np.int32))


def _fit_and_drop_if_large(
    fit_block: Callable[..., _BlockFit], bytes_per_point: float, *blocks: Array
) -> _BlockFit:
    block = fit_block(*blocks)
    size = 8 * sum(np.size(array) for state in block.states or () for array in state.values())
    return block if size <= bytes_per_point * blocks[0].shape[-1] else replace(block, states=None)


def _check_state(state: Any, group_count: int) -> None:
    is_mapping = isinstance(state, Mapping) and state
    if not is_mapping or any(np.shape(array)[-1:] != (group_count,) for array in state.values()):
        raise DataError("A method's fit must give arrays, by name, whose last axis is the groups.")


def _merge_layouts(layouts: Sequence[Layout]) -> Layout:
    """Return the layout that has room for the arrays of all these."""
    merged: Layout = {}
    for layout in layouts:
        for name, shape in layout.items():
            largest = merged.setdefault(name, shape)
            if len(largest) != len(shape):
                raise DataError(f"A method's fit must always give {name!r} as many axes.")
            merged[name] = tuple(map(max, largest, shape))
    return merged


def _count_parameters(layout: Layout) -> int:
    return sum(math.prod(shape) for shape in layout.values())


def _tabulate_block(layout: Layout, min_cases: int, block: _BlockFit) -> Array:
    """Pad a block's states to the layout, and join them as (cycle, lead, parameter, point)."""
    assert block.states is not None
    cycle_count, lead_count, point_count = block.case_counts.shape
    table = np.full((cycle_count, _count_parameters(layout), lead_count * point_count), np.nan)
    for parameters, state, counts in zip(table, block.states, block.case_counts, strict=True):
        padded_arrays = _unpack_state(parameters, layout, layout)  # these are views of the table
        for name, array in state.items():
            filled_part = padded_arrays[name][tuple(map(slice, np.shape(array)[:-1]))]
            filled_part[..., counts.ravel() >= min_cases] = array
    return table.reshape(cycle_count, -1, lead_count, point_count).swapaxes(1, 2)


def _unpack_state(parameters: Array, layout: Layout, fitted_layout: Layout) -> State:
    """Split (parameter, group) into a state's arrays, in the shapes that `fit` gave."""
    ends = np.cumsum([math.prod(shape) for shape in layout.values()])
    parts = dict(
        zip(layout, np.split(parameters.astype(float, copy=False), ends[:-1]), strict=True)
    )
    return {
        name: parts[name].reshape(*layout[name], parameters.shape[1])[tuple(map(slice, shape))]
        for name, shape in fitted_layout.items()
    }
