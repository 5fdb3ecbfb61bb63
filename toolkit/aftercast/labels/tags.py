"""Further coordinates along a field's runs, leads or members, which are carried through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.labels.coord_names import Role


@dataclass(frozen=True)
class Tag:
    coord: AuxCoord
    # Of each of its dimensions: "run", "lead" or "member".
    axes: tuple[str, ...]

    def take(self, axis: str, index: Array) -> "Tag":
        if axis not in self.axes:
            return self
        where = tuple(index if each == axis else slice(None) for each in self.axes)
        return Tag(self.coord[where], self.axes)

    def along(self, *axes: str) -> Array:
        """The values with these dimensions, of length one where the tag has none."""
        values = np.asarray(self.coord.points)
        values = values.transpose([self.axes.index(each) for each in axes if each in self.axes])
        return values[tuple(slice(None) if each in self.axes else None for each in axes)]

    def attach(self, cube: Cube, order: Sequence[Role]) -> None:
        """`order` is the cube's dimensions; any other axis has length one."""
        where = tuple(slice(None) if each in order else 0 for each in self.axes)
        dims = [order.index(each) for each in self.axes if each in order]
        cube.add_aux_coord(self.coord[where], dims)
