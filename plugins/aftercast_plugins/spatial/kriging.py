"""Simple kriging in local neighbourhoods, with an exponential variogram and a nugget."""

import math
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints2
from aftercast.compute.kernels import helper, kernel
from aftercast.compute.threads import map_threads

NEIGHBOURS = 32
_CLASSES = 16
_POINTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Variogram:
    """gamma(h) = nugget + sill (1 - exp(-h / reach))."""

    nugget: float
    sill: float
    reach: float

    @classmethod
    def fit(cls, positions: Array, values: Array) -> "Variogram":
        """By weighted least squares, over the distances that a neighbourhood spans."""
        from scipy.optimize import nnls
        from scipy.spatial import KDTree

        others = list(range(2, min(4 * NEIGHBOURS, len(values)) + 1))
        distance, other = KDTree(positions).query(positions, k=others)
        order = np.argsort(distance, axis=None, kind="stable")
        halves = ((values[:, None] - values[other]) ** 2 / 2).ravel()[order]
        # Classes grow with distance, so that the nugget is seen and each has pairs enough.
        fewest = min(max(order.size / 500, 60), order.size / 2)
        edges = np.unique(np.geomspace(fewest, order.size, _CLASSES).astype(int))
        starts, counts = np.append(0, edges[:-1]), np.diff(edges, prepend=0)
        lag, gamma = (
            np.add.reduceat(each, starts) / counts for each in (distance.ravel()[order], halves)
        )
        if not (gamma.max() > 0 and lag[-1] > 0):
            return cls(1.0, 0.0, 1.0)
        weight = counts**0.25 / np.maximum(gamma, 1e-3 * gamma.max())
        fits = []
        for reach in np.geomspace(lag[-1] / 100, 3 * lag[-1], 24):
            design = np.stack([np.ones(lag.size), -np.expm1(-lag / reach)], axis=1)
            (nugget, sill), misfit = nnls(design * weight[:, None], gamma * weight)
            fits.append((misfit, nugget, sill, reach))
        return cls(*min(fits)[1:])


def krige(
    positions: Array, values: Array, targets: Array, variogram: Variogram | None = None
) -> Array:
    """At the targets, from the stations with a value. Positions are Cartesian, in any one unit."""
    from scipy.spatial import KDTree

    known = ~np.isnan(values)
    positions, values = positions[known], values[known]
    if values.size < 4:
        return np.full(len(targets), values.mean() if values.size else np.nan)
    model, tree = variogram or Variogram.fit(positions, values), KDTree(positions)
    if not model.sill:
        return np.full(len(targets), values.mean())
    # Never quite zero, or two stations on one spot are singular.
    noise = max(model.nugget / model.sill, 1e-6)

    def solve(start: int) -> Array:
        part = targets[start : start + _POINTS_AT_ONCE] / model.reach
        _, nearest = tree.query(part * model.reach, k=min(NEIGHBOURS, values.size))
        return np.asarray(
            _predict(positions / model.reach, values - values.mean(), part, np.sort(nearest), noise)
        )

    return (
        np.concatenate(map_threads(solve, range(0, len(targets), _POINTS_AT_ONCE))) + values.mean()
    )


@helper
def _correlation(ones: Array, one: int, others: Array, other: int) -> float:
    square = 0.0
    for axis in range(ones.shape[1]):
        square += (ones[one, axis] - others[other, axis]) ** 2
    return math.exp(-math.sqrt(square))


@kernel
def _predict(
    positions: Floats2, anomalies: Floats1, targets: Floats2, nearest: Ints2, noise: float
) -> Array:
    size = nearest.shape[1]
    results, lower, dual = np.zeros(len(targets)), np.empty((size, size)), np.empty(size)
    for target in range(len(targets)):
        near, changed = nearest[target], target == 0
        for j in range(size):
            changed |= near[j] != nearest[target - 1, j]
        # Cholesky. The next point mostly has the same neighbours, and so the same factors.
        for j in range(size if changed else 0):
            dual[j] = anomalies[near[j]]
            for k in range(j + 1):
                entry = _correlation(positions, near[j], positions, near[k])
                entry += noise if j == k else 0.0
                for inner in range(k):
                    entry -= lower[j, inner] * lower[k, inner]
                lower[j, k] = math.sqrt(entry) if j == k else entry / lower[k, k]
                dual[j] = dual[j] / lower[j, j] if j == k else dual[j] - lower[j, k] * dual[k]
        for j in range(size - 1 if changed else -1, -1, -1):
            for k in range(j + 1, size):
                dual[j] -= lower[k, j] * dual[k]
            dual[j] /= lower[j, j]
        for j in range(size):
            results[target] += dual[j] * _correlation(positions, near[j], targets, target)
    return results


def inverse_distance(positions: Array, values: Array, targets: Array) -> Array:
    """The baseline: the twelve nearest stations, weighted by their inverse square distance."""
    from scipy.spatial import KDTree

    known = ~np.isnan(values)
    if not known.any():
        return np.full(len(targets), np.nan)
    ranks = list(range(1, min(known.sum(), 12) + 1))
    distance, nearest = KDTree(positions[known]).query(targets, k=ranks)
    return np.asarray(np.average(values[known][nearest], 1, 1 / np.maximum(distance, 1e-6) ** 2))
