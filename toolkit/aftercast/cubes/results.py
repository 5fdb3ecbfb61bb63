"""Cubes that hold scores and other figures, which commands print as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from iris.coords import Coord
from iris.cube import Cube

from aftercast.cubes.content import StoredFormat
from aftercast.cubes.layout import Variable, assemble
from aftercast.labels.coord_names import Role
from aftercast.labels.points import Points

SCORES = StoredFormat("scores", 1, "crps")
# A paragraph to print under the table.
REMARK = "comment"


def build_result(
    variables: Sequence[Variable],
    axes: Mapping[str, Sequence[Coord]],
    points: Points,
    attributes: Mapping[str, Any],
    order: Sequence[Role] | None = None,
) -> Cube:
    """Make the cube of a result. The first variable is the value, and `count` its cases."""
    marks = SCORES.marks | {"title": variables[0].metadata["long_name"]}
    return assemble(variables, axes, points, marks | dict(attributes), order)


def is_result(cube: Cube) -> bool:
    return SCORES.holds(cube)
