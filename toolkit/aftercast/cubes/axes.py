"""Axes that users name, as in `--keep lead` or `--over lead,site`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.draws import keyed, text_key
from aftercast.cubes.field import Field
from aftercast.errors import OptionError, suggestion
from aftercast.labels.calendar import CALENDAR, calendar_groups
from aftercast.labels.timing import LEAD, LEAD_NAMES, RUN, VALID, Timing


@dataclass(frozen=True)
class Axes:
    """A choice among a field's run, lead and point axes."""

    run: bool = False
    lead: bool = False
    point_axes: tuple[int, ...] = ()
    # Parts of the valid time, whose groups take the place of the runs.
    calendar: tuple[str, ...] = ()

    @classmethod
    def named(cls, field: Field, names: Sequence[str], option: str) -> "Axes":
        """From `run`, `lead`, `place`, `all` or the name of any coordinate."""
        points, timing = field.points, field.timing
        places = list(range(points.extra_axes, len(points.shape)))
        known: dict[str, list[str | int]] = {
            coord.name(): list(axes) for coord, axes in points.coords
        }
        known |= {name: ["run"] for name in ("run", "runs", RUN)}
        known |= {name: ["lead"] for name in ("lead", "leads", LEAD)}
        known |= {name: list(places) for name in ("place", "places", "site", "sites")}
        known |= {name: ["lead"] for name in LEAD_NAMES if name not in known}
        known["all"] = ["run", "lead", *range(len(points.shape))]
        if 1 in (timing.runs.size, timing.leads.size):
            known[VALID] = ["lead" if timing.leads.size > 1 else "run"]
        parts = [each for each in CALENDAR if each not in known and option == "--keep"]
        known |= {each: [] for each in parts if timing.kind in ("forecast", "valid")}
        for name in names:
            if name not in known:
                own = ", ".join([*parts, *(coord.name() for coord, axes in points.coords if axes)])
                raise OptionError(
                    f"{option}: the forecast has no axis {name!r}. Use run, lead, place, all"
                    f"{own and ', '}{own}.{suggestion(name, known)}"
                )
        chosen = {axis for name in names for axis in known[name]}
        numbers = sorted(axis for axis in chosen if isinstance(axis, int))
        calendar = tuple(each for each in parts if each in names)
        if calendar and "run" in chosen:
            raise OptionError(f"--keep: give {calendar[0]} or the runs, not both.")
        return cls("run" in chosen, "lead" in chosen, tuple(numbers), calendar)

    def first_axis(self, timing: Timing) -> tuple[Array, list[Coord]]:
        """(run, lead): each case's place along a result's first axis; and that axis's labels."""
        if self.calendar:
            return calendar_groups(timing.valid, self.calendar)
        own = np.arange(timing.runs.size)[:, None] * self.run
        return own + 0 * timing.leads, timing.axis_coords()["run"] * self.run


class Folding:
    """Regroups (run, lead, k, point) as (run, joint, k, group).

    `joint` runs over the chosen lead and point axes, which a method treats together; `group`
    runs over the others, which it treats one by one.
    """

    def __init__(self, field: Field, over: Axes) -> None:
        if over.run:
            raise OptionError("--over: runs are separate cases. Name lead, place or both.")
        self._field, self.over = field, over
        self._shape = (field.timing.leads.size, *field.points.shape)
        self._joint = [0] * over.lead + [axis + 1 for axis in over.point_axes]
        self._group = [axis for axis in range(len(self._shape)) if axis not in self._joint]
        self.joint_size, self.group_count = (
            math.prod(self._shape[axis] for axis in axes) for axes in (self._joint, self._group)
        )
        # From (run, k, lead, *points).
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
        full = (runs, size, *self._shape)
        values = values.rechunk({1: -1, 3: -1}) if is_lazy(values) else values
        split = values.reshape([full[axis] for axis in self._order])
        split = split.transpose([int(at) for at in np.argsort(self._order)])
        return split.reshape((runs, size, self._shape[0], -1)).swapaxes(1, 2)

    def joint_keys(self) -> Array:
        """(joint, group): random keys from the labels of each lead and point."""
        keys = keyed(text_key("lead"), self._field.timing.leads[:, None], self._field.points.keys)
        return np.asarray(self.fold(keys[None, :, None])[0, :, 0])

    def group_keys(self) -> Array:
        """Random keys that tell the groups apart, from the labels that differ between them."""
        points, leads = self._field.points, self._field.timing.leads
        keys = np.broadcast_to(
            text_key("group"), (leads.size, points.level_keys.size, points.place_count)
        )
        spans = {0: leads[:, None, None], 1: points.level_keys[:, None], 2: points.place_keys}
        apart = {0 if axis == 0 else 1 + (axis > points.extra_axes) for axis in self._group}
        keys = keyed(keys, *(spans[kind] for kind in sorted(apart)))
        return np.asarray(self.fold(keys.reshape(1, leads.size, 1, -1))[0, 0, 0])
