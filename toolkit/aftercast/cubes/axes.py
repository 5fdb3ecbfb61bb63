"""Axes that users name, as in `--keep lead` or `--over lead,site`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.draws import keyed, text_key
from aftercast.cubes.field import Field
from aftercast.errors import OptionError, suggest_spelling
from aftercast.labels.calendar import CALENDAR, calendar_groups
from aftercast.labels.timing import LEAD, LEAD_NAMES, RUN, VALID, Timing


@dataclass(frozen=True)
class Axes:
    """This is a choice among a field's run, lead and point axes."""

    run: bool = False
    lead: bool = False
    point_axes: tuple[int, ...] = ()
    # Parts of the valid time, whose groups take the place of the runs.
    calendar: tuple[str, ...] = ()

    @classmethod
    def named(cls, field: Field, names: Sequence[str], option: str) -> "Axes":
        """Look up axes by the names `run`, `lead`, `place` and `all`, or by any coordinate's."""
        points, timing = field.points, field.timing
        place_axes = range(points.extra_axes, len(points.shape))
        axes_by_name: dict[str, list[str | int]] = {
            coord.name(): list(axes) for coord, axes in points.coords
        }
        axes_by_name |= {name: ["run"] for name in ("run", "runs", RUN)}
        axes_by_name |= {name: ["lead"] for name in ("lead", "leads", LEAD)}
        axes_by_name |= {name: list(place_axes) for name in ("place", "places", "site", "sites")}
        axes_by_name |= {name: ["lead"] for name in LEAD_NAMES if name not in axes_by_name}
        axes_by_name["all"] = ["run", "lead", *range(len(points.shape))]
        if 1 in (timing.runs.size, timing.leads.size):
            axes_by_name[VALID] = ["lead" if timing.leads.size > 1 else "run"]
        calendar_parts = []
        if option == "--keep":
            calendar_parts = [part for part in CALENDAR if part not in axes_by_name]
        if timing.kind in ("forecast", "valid"):
            axes_by_name |= {part: [] for part in calendar_parts}

        for name in names:
            if name not in axes_by_name:
                coord_names = [coord.name() for coord, axes in points.coords if axes]
                choices = ", ".join(["run", "lead", "place", "all", *calendar_parts, *coord_names])
                raise OptionError(
                    f"{option}: the forecast has no axis {name!r}. Use {choices}."
                    + suggest_spelling(name, axes_by_name)
                )
        chosen = {axis for name in names for axis in axes_by_name[name]}
        point_axes = sorted(axis for axis in chosen if isinstance(axis, int))
        calendar = tuple(part for part in calendar_parts if part in names)
        if calendar and "run" in chosen:
            raise OptionError(f"--keep: give {calendar[0]} or the runs, not both.")
        return cls("run" in chosen, "lead" in chosen, tuple(point_axes), calendar)

    def first_axis(self, timing: Timing) -> tuple[Array, list[Coord]]:
        """Return each (run, lead)'s position along a result's first axis, and its labels."""
        if self.calendar:
            return calendar_groups(timing.valid, self.calendar)
        positions = np.zeros(timing.periods.shape, int)
        if not self.run:
            return positions, []
        return positions + np.arange(timing.runs.size)[:, None], timing.axis_coords()["run"]


class Folding:
    """A folding regroups (run, lead, k, point) as (run, joint, k, group).

    `joint` runs over the chosen lead and point axes, which a method treats together; `group`
    runs over the others, which it treats one by one.
    """

    def __init__(self, field: Field, over: Axes) -> None:
        if over.run:
            raise OptionError("--over: runs are separate cases. Name lead, place or both.")
        self._field, self.over = field, over
        self._shape = (field.timing.leads.size, *field.points.shape)
        self._joint = [axis + 1 for axis in over.point_axes]
        if over.lead:
            self._joint.insert(0, 0)
        self._group = [axis for axis in range(len(self._shape)) if axis not in self._joint]
        self.joint_size, self.group_count = (
            math.prod(self._shape[axis] for axis in axes) for axes in (self._joint, self._group)
        )
        # This transposes (run, k, lead, *points) to (run, *joint, k, *group).
        self._order = [
            0,
            *(axis + 2 for axis in self._joint),
            1,
            *(axis + 2 for axis in self._group),
        ]

    @property
    def _is_plain(self) -> bool:
        return self._joint == [0]

    def fold(self, values: AnyArray) -> AnyArray:
        if self._is_plain:
            return values
        runs, _, size, _ = values.shape
        split = values.swapaxes(1, 2).reshape((runs, size, *self._shape))
        return split.transpose(self._order).reshape((runs, self.joint_size, size, self.group_count))

    def unfold(self, values: AnyArray) -> AnyArray:
        if self._is_plain:
            return values
        runs, _, size, _ = values.shape
        split_shape = (runs, size, *self._shape)
        values = values.rechunk({1: -1, 3: -1}) if is_lazy(values) else values
        split = values.reshape([split_shape[axis] for axis in self._order])
        split = split.transpose([int(axis) for axis in np.argsort(self._order)])
        return split.reshape((runs, size, self._shape[0], -1)).swapaxes(1, 2)

    def joint_keys(self) -> Array:
        """Return random keys of (joint, group), from the labels of each lead and point."""
        keys = keyed(text_key("lead"), self._field.timing.leads[:, None], self._field.points.keys)
        return np.asarray(self.fold(keys[None, :, None])[0, :, 0])

    def group_keys(self) -> Array:
        """Return random keys that tell the groups apart, from the labels that differ."""
        points, leads = self._field.points, self._field.timing.leads
        keys = np.broadcast_to(
            text_key("group"), (leads.size, points.level_keys.size, points.place_count)
        )
        labels = {0: leads[:, None, None], 1: points.level_keys[:, None], 2: points.place_keys}
        differing = {0 if axis == 0 else 1 + (axis > points.extra_axes) for axis in self._group}
        keys = keyed(keys, *(labels[kind] for kind in sorted(differing)))
        return np.asarray(self.fold(keys.reshape(1, leads.size, 1, -1))[0, 0, 0])
