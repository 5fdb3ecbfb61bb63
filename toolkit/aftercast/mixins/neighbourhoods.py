"""A gridded field over each point's surroundings."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.compute.windows import Shape, Window
from aftercast.cubes.field import Field
from aftercast.cubes.masks import find_points_inside
from aftercast.errors import OptionError
from aftercast.labels.geography import goes_round, spacings
from aftercast.labels.points import Points
from aftercast.mixins.by_lead import ByLead
from aftercast.plugin import Plugin

# A radius of ten steps is still ten if the grid's single precision makes it 9.9999.
_SLACK = 1e-3


class NeighbourhoodOptions(Plugin):
    """
    Args:
        radius: In kilometres; or by lead, as in 0h=10,48h=30.
        shape: A weighted circle counts a point at distance d by 1 - (d / radius) squared.
        mask: Use only the points where this is 1, such as the land. The others are masked.
    """

    radius: Sequence[str]
    shape: Shape = "square"
    mask: Cube | None = None

    def check_options(self) -> None:
        ByLead.parse(self.radius, "--radius", 1)

    def _smoothed(self, field: Field, chances: AnyArray) -> AnyArray:
        radii = ByLead.parse(self.radius, "--radius", 1).at(field.timing.leads)[:, 0]
        if self.mask is not None:
            chances = np.where(
                find_points_inside(self.mask, field.points), chances, np.float32("nan")
            )
        return map_windows(_average_chances, chances, field.points, radii, self.shape)


def map_windows(
    work: Callable[[Window, Array], Array],
    values: AnyArray,
    points: Points,
    radii: Array,
    shape: Shape = "square",
) -> AnyArray:
    """Apply `work` to every field of a grid, with a window whose radius depends on the lead.

    It is given the window and (field, y, x), and returns that shape.
    """
    down, across = spacings(points, "the input")
    height, width = points.place_shape
    if radii.max() > 1.5 * max(down * height, across.max() * width):
        raise OptionError(f"{radii.max():g} km is more than the whole grid. A radius is in km.")
    if 0 < radii.max() < min(down, np.median(across)) * (1 - _SLACK):
        warn(f"{radii.max():g} km reaches no other point of a grid of {down:.3g} km.")
    wraps = goes_round(points)
    widest = (width - 1) // 2 if wraps else width
    windows = [
        Window(
            int(radius / down + _SLACK),
            np.minimum(radius / across + _SLACK, widest).astype(int),
            shape,
            wraps,
        )
        for radius in radii
    ]
    if is_lazy(values):  # or each block would need a piece of every strip of places
        values = values.rechunk({3: -1})
    lead = np.broadcast_to(np.arange(radii.size)[:, None], values.shape[:3]).ravel()
    fields = values.reshape(lead.size, -1).T
    result = map_points(partial(_map_block, work, windows, (height, width)), fields, lead)
    return result.T.reshape(values.shape)


def _map_block(
    work: Callable[[Window, Array], Array],
    windows: list[Window],
    shape: tuple[int, int],
    fields: Array,
    lead: Array,
) -> Array:
    result = np.empty(fields.shape[::-1], fields.dtype)
    for position in np.unique(lead):
        of_lead = fields.T[lead == position]
        result[lead == position] = work(windows[position], of_lead.reshape(-1, *shape)).reshape(
            of_lead.shape
        )
    return result.T


def _average_chances(window: Window, chances: Array) -> Array:
    return np.clip(window.means(chances), 0, 1)
