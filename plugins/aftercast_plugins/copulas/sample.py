"""Members with no modelled dependence."""

from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Plugin
from aftercast.options import Count
from aftercast_plugins.copulas.reordering import calibrated_field, reordered
from aftercast_plugins.copulas.sampling import Sampling


class Sample(Plugin):
    """Draw any number of members from a forecast, point by point (EMOS-Q).

    Args:
        members: How many. By default as many as the raw ensemble had.
        order: Shuffled at each point, which is independence; or sorted, which is perfect
            dependence.
        sampling: The sample's levels: i/(m+1), random, or random within each m-th.
        seed: Of the random draws.
    """

    members: Count | None = None
    order: Literal["shuffled", "sorted"] = "shuffled"
    sampling: Sampling = "quantile"
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube)
        labels = np.arange(field.member_count(self.members))
        # A template of equal values is all ties, and ties are broken at random.
        template = (labels * (self.order == "sorted")).astype(np.float32)[:, None]
        template = np.broadcast_to(template, (1, 1, labels.size, field.points.size))
        return reordered(field, template, labels, self.seed, self.sampling).to_cube()
