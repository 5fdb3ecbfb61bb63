"""The observation's rank among vectors (Thorarinsdottir, Scheuerer and Heinz, 2016)."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed, uniform
from aftercast.predictive import Members
from aftercast.predictive.ranks import ranks
from aftercast.predictive.transform import probability_transform


def preranks(method: str, vectors: Array, used: Array, keys: Array) -> Array:
    """(vector, case) from (dimension, vector, case), in which a missing vector is NaN."""
    size, count, _ = vectors.shape
    if method == "multivariate":
        below = [(vectors <= vectors[:, [at]]).all(axis=0).sum(axis=0) for at in range(count)]
        return np.where(np.isnan(vectors[0]), np.nan, below)
    draws = keyed(keys, np.arange(size)[:, None]).ravel()
    flat = vectors.swapaxes(0, 1).reshape(count, -1)
    rank = ranks(flat, draws, np.arange(count)).reshape(count, size, -1) + 1
    if method == "band-depth":
        rank = ((~np.isnan(vectors[0])).sum(axis=0) - rank) * (rank - 1)
    return np.asarray((rank * used).sum(axis=1) / used.sum(axis=0))


def observation_positions(
    method: str, members: Array, observed: Array, present: Array, used: Array, keys: Array
) -> Array:
    """Each observed vector's level between 0 and 1, which is uniform if it is like the members."""
    vectors = np.concatenate([observed[:, None], np.where(present, members, np.nan)], axis=1)
    found = preranks(method, vectors, used, keys)
    return probability_transform(Members(found[1:]), found[0], uniform(keyed(keys, -1)))
