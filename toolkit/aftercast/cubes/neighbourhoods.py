"""A gridded field over each point's surroundings."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.by_lead import ByLead
from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import warn
from aftercast.compute.windows import Shape, Window
from aftercast.cubes.field import Field
from aftercast.cubes.masks import inside_mask
from aftercast.errors import OptionError
from aftercast.labels.geography import goes_round, spacings
from aftercast.labels.points import Points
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
            chances = np.where(inside_mask(self.mask, field.points), chances, np.float32("nan"))
        return over_windows(_within_one, chances, field.points, radii, self.shape)


def over_windows(
    work: Callable[[Window, Array], Array],
    values: AnyArray,
    points: Points,
    radii: Array,
    shape: Shape = "square",
) -> AnyArray:
    """`work` gets and gives (field, y, x). There is a radius for each lead."""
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
            int(each / down + _SLACK),
            np.minimum(each / across + _SLACK, widest).astype(int),
            shape,
            wraps,
        )
        for each in radii
    ]
    if is_lazy(values):  # or each block would need a piece of every strip of places
        values = values.rechunk({3: -1})
    lead = np.broadcast_to(np.arange(radii.size)[:, None], values.shape[:3]).ravel()
    fields = values.reshape(lead.size, -1).T
    result = map_points(partial(_in_block, work, windows, (height, width)), fields, lead)
    return result.T.reshape(values.shape)


def _in_block(
    work: Callable[[Window, Array], Array],
    windows: list[Window],
    shape: tuple[int, int],
    fields: Array,
    lead: Array,
) -> Array:
    result = np.empty(fields.shape[::-1], fields.dtype)
    for at in np.unique(lead):
        own = fields.T[lead == at]
        result[lead == at] = work(windows[at], own.reshape(-1, *shape)).reshape(own.shape)
    return result.T


def _within_one(window: Window, chances: Array) -> Array:
    return np.clip(window.means(chances), 0, 1)
