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
# Which score a cube holds, for what treats one of them specially.
SCORE_NAME = "aftercast_score"
# Names the coordinate whose values become a printed table's columns.
COLUMNS = "aftercast_columns"
# A paragraph to print under the table.
REMARK = "comment"


def result_cube(
    variables: Sequence[Variable],
    axes: Mapping[str, Sequence[Coord]],
    points: Points,
    attributes: Mapping[str, Any],
    order: Sequence[Role] | None = None,
) -> Cube:
    """The first variable is the value; one named `count` should count its cases."""
    marks = SCORES.marks | {"title": variables[0].metadata["long_name"]}
    return assemble(variables, axes, points, marks | dict(attributes), order)


def is_result(cube: Cube) -> bool:
    return SCORES.holds(cube)
