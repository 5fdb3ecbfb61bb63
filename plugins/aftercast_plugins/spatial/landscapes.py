"""The AURELHY components (Bénichou, 1994): principal components of the relief around each point."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aftercast.compute.arrays import Array

SIDE, COMPONENTS = 7, 4
_POINTS_AT_ONCE = 100_000


def components(altitude: Array, land: Array) -> Array:
    """(component, y, x) in metres, in order of variance. Both axes must rise.

    A landscape is the altitudes around a point minus its own. Each component's sign makes it
    agree with whichever it most resembles: a peak, a rise along y, a rise along x, or a saddle.
    """
    windows = sliding_window_view(np.pad(altitude, SIDE // 2, "edge"), (SIDE, SIDE))
    step = max(1, _POINTS_AT_ONCE // altitude.shape[1])
    strips = [slice(at, at + step) for at in range(0, len(altitude), step)]

    def landscapes(rows: slice) -> Array:
        return np.asarray((windows[rows] - altitude[rows, :, None, None]).reshape(-1, SIDE**2))

    total, products = np.zeros(SIDE**2), np.zeros((SIDE**2, SIDE**2))
    for rows in strips:
        sample = landscapes(rows)[land[rows].ravel()]
        total, products = total + sample.sum(axis=0), products + sample.T @ sample
    count = max(land.sum(), 1)
    covariance = products / count - np.outer(total, total) / count**2
    vectors = np.linalg.eigh(covariance)[1][:, : -COMPONENTS - 1 : -1]
    y, x = np.indices((SIDE, SIDE)).reshape(2, -1) - SIDE // 2
    shapes = np.stack([-(y * y + x * x), y, x, x * y, x * x - y * y]).astype(float)
    likeness = shapes @ vectors / np.linalg.norm(shapes, axis=1, keepdims=True)
    closest = likeness[np.abs(likeness).argmax(axis=0), range(COMPONENTS)]
    vectors = vectors * np.where(closest < 0, -1, 1)
    scores = np.concatenate([landscapes(rows) @ vectors for rows in strips])
    return scores.T.reshape(COMPONENTS, *altitude.shape)


def filled(values: Array) -> Array:
    """Each NaN takes the nearest value on the grid."""
    from scipy.ndimage import distance_transform_edt

    gaps = np.isnan(values)
    if not gaps.any() or gaps.all():
        return values
    return np.asarray(
        values[tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    )


def distance_to_sea(positions: Array, sea: Array) -> Array:
    """(y, x): the distance from Cartesian `positions` to the nearest sea point; NaN if none."""
    from scipy.ndimage import binary_dilation
    from scipy.spatial import KDTree

    distance = np.full(sea.shape, 0.0 if sea.any() else np.nan)
    if (coast := sea & binary_dilation(~sea, np.ones((3, 3)))).any():
        tree = KDTree(positions[coast.ravel()], compact_nodes=False, balanced_tree=False)
        distance[~sea] = tree.query(positions[~sea.ravel()])[0]
    return distance
