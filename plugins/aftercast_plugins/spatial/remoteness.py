"""How much the stations can say of each place: all near them, and nothing far from them all."""

from collections.abc import Sequence

import numpy as np

from aftercast.compute.arrays import Array
from aftercast_plugins.spatial.domains import Domain
from aftercast_plugins.spatial.stencil import Stencil

# In station spacings: where their say starts to fade, and where it has gone.
_NEAR, _FAR = 2.5, 9.0
# The say is smooth, so it is found on a lattice of at most this many points each way.
_LATTICE = 128


class Remoteness:
    """For one grid, whose rows and columns lie `spacing` apart, and any of its stations."""

    def __init__(
        self, stations: Stencil, spacing: tuple[float, float], regions: Sequence[Domain]
    ) -> None:
        """`regions` were drawn by the user, so that even a few stations speak for all of one."""
        areas = [
            each.weights.sum() * np.prod(spacing) / each.members.sum()
            for each in regions
            if each.members.any()
        ]
        self._least = max(*spacing, float(np.sqrt(max(areas, default=0))))
        self._spacing, self._shape = np.array(spacing), stations.shape
        self._positions = np.stack([stations.row, stations.column], axis=1) * self._spacing
        self._lines = [np.linspace(0, n - 1, min(n, _LATTICE)) for n in stations.shape]
        self._last: tuple[bytes, Array | None] = (b"", None)

    def at_stations(self, known: Array, wanted: Array) -> Array:
        return self._say(known, self._positions[wanted])

    def on_grid(self, known: Array) -> Array | None:
        """From 1 to 0, flat. None if it is 1 everywhere."""
        key, say = self._last
        if key != known.tobytes():
            nodes = np.stack(np.meshgrid(*self._lines, indexing="ij"), axis=-1) * self._spacing
            coarse = self._say(known, nodes).astype(np.float32)
            down, across = map(_interpolation, self._lines, self._shape)
            say = None if coarse.min() == 1 else (down @ coarse @ across.T).ravel()
            self._last = known.tobytes(), say
        return say

    def _say(self, known: Array, targets: Array) -> Array:
        from scipy.spatial import KDTree

        positions = np.unique(self._positions[known], axis=0)
        if len(positions) < 2:  # no spacing to go by
            return np.ones(targets.shape[:-1])
        tree = KDTree(positions)
        # That of the sparser parts of the network.
        spacing = max(np.quantile(tree.query(positions, [2])[0], 0.9), self._least)
        share = np.clip((_FAR - tree.query(targets)[0] / spacing) / (_FAR - _NEAR), 0, 1)
        return np.asarray(share * share * (3 - 2 * share))


def _interpolation(line: Array, length: int) -> Array:
    step = max(line[-1], 1) / max(line.size - 1, 1)
    return np.maximum(1 - np.abs(np.arange(length)[:, None] - line) / step, 0).astype(np.float32)
