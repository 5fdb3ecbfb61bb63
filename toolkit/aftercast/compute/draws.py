"""Random draws that are a pure function of labels, so never of chunks, workers or neighbours."""

import hashlib
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import inline

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inline
def mix(key: Any, label: Any) -> Any:
    """A new 64-bit key from a key and a label; works on arrays and inside kernels."""
    state = key + (label + np.uint64(1)) * _STEP
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@inline
def uniform(key: Any) -> Any:
    """The draw in the open interval (0, 1) that belongs to a key."""
    return ((key >> np.uint64(12)) + 0.5) * 2.0**-52


def text_key(*words: object) -> Array:
    digest = hashlib.blake2b("\0".join(map(str, words)).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u8")


def keyed(key: Array, *labels: Any) -> Array:
    """`key` mixed with each array of whole numbers in turn; they broadcast together."""
    for label in labels:
        key = mix(key, np.atleast_1d(label).astype(np.uint64))
    return key


def case_keys(time_keys: Array, point_keys: Array) -> Array:
    """One key per case, in the order of `as_cases`, from (run, lead) keys and point keys."""
    return keyed(time_keys[:, :, None], point_keys).ravel()
