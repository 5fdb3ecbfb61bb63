"""Cubes that hold scores and other figures, which commands print as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from iris.coords import Coord
from iris.cube import Cube

from aftercast.cubes.field import CONTENT
from aftercast.cubes.layout import Role, Variable, assemble
from aftercast.cubes.models import VERSION
from aftercast.cubes.points import Points

SCORES = "scores"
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
    marks = {CONTENT: SCORES, VERSION: np.int32(1), "title": variables[0].metadata["long_name"]}
    return assemble(variables, axes, points, marks | dict(attributes), order)


def is_result(cube: Cube) -> bool:
    return bool(cube.attributes.get(CONTENT) == SCORES)
