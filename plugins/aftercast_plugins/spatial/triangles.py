"""Values of a grid with no columns, such as a reduced Gaussian one, at other places."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast_plugins.spatial.stencil import blend

# Enough to surround a place where cells are several times wider than they are high.
_NEIGHBOURS = 24


@dataclass(frozen=True)
class Triangles:
    """(3, place): the grid points around each place, and their weights; 0 off the grid."""

    index: Array
    weights: Array

    @classmethod
    def around(cls, nodes: Array, places: Array, nearest: bool) -> "Triangles":
        """From positions on the sphere. The grid reaches half a cell beyond its edge."""
        from scipy.spatial import KDTree

        tree, count = KDTree(np.nan_to_num(nodes)), min(_NEIGHBOURS, len(nodes))
        distance, near = tree.query(np.nan_to_num(places), [*range(1, count + 1)])
        spacing = tree.query(tree.data[near[:, 0]], [min(2, count)])[0][:, 0]
        index, weights = np.tile(near[:, 0], (3, 1)), np.zeros((3, len(places)))
        for at in np.flatnonzero(~np.isnan(places).any(axis=1)):
            found = _triangle(tree.data[near[at]], places[at])
            if found is not None and not nearest and distance[at, 0] > 1e-4 * spacing[at]:
                index[:, at], weights[:, at] = near[at, found[0]], found[1]
            elif found is not None or distance[at, 0] <= spacing[at] / 2:
                weights[0, at] = 1
        return cls(index, weights)

    @property
    def inside(self) -> Array:
        return np.asarray(self.weights.any(axis=0))

    def corners(self) -> tuple[Array, Array]:
        return self.index, self.weights

    def __call__(self, field: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return blend(field[self.index].astype(float), self.weights)


def _triangle(nodes: Array, place: Array) -> tuple[Array, Array] | None:
    """The corners of the Delaunay triangle that holds the place, and their weights."""
    from scipy.spatial import Delaunay, QhullError

    tangents = np.linalg.svd(place[None])[2][1:]
    try:
        mesh = Delaunay((nodes - place) @ tangents.T)
    except QhullError:  # too few, or all in one line
        return None
    if (found := int(mesh.find_simplex(np.zeros(2)))) < 0:
        return None
    two = mesh.transform[found, :2] @ -mesh.transform[found, 2]
    return mesh.simplices[found], np.clip([*two, 1 - two.sum()], 0, 1)
