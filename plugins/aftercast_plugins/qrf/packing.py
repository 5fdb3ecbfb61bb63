"""A forest as a row of bytes that holds only what prediction needs.

All little-endian, in this order:

    int32[5]                      trees, cases, values per case, nodes, bytes per leaf number
    float32[cases, values]        the responses; NaN where missing
    float32[splits]               thresholds; a predictor at or below one goes left
    int16[nodes]                  each tree in preorder: -1 for a leaf, else 3 * predictor + way
    uint[trees, cases]            the leaf, counted within its tree, of every training case

`way` is where a missing predictor goes: both ways, left or right. A row of zeros is no forest.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import DataError

BOTH_WAYS, LEFT, RIGHT = range(3)
MOST_PREDICTORS = 10_000
_HEADER = 5


@dataclass(frozen=True)
class Forest:
    responses: Array
    thresholds: Array
    nodes: Array
    leaves: Array

    @classmethod
    def from_sklearn(cls, trees: Iterable[Any], predictors: Array, responses: Array) -> "Forest":
        """From each estimator's `tree_`, their float32 predictors and (case, value) responses."""
        had_gaps = np.asarray(np.isnan(predictors).any(axis=0))
        thresholds, nodes, leaves = [], [], []
        for tree in trees:
            split = tree.children_left >= 0
            if not np.array_equal(tree.children_left[split], np.flatnonzero(split) + 1):
                raise DataError(
                    "This scikit-learn does not store trees in preorder, as Aftercast expects."
                )
            feature = np.where(split, tree.feature, 0)
            way = np.where(
                had_gaps[feature], np.where(tree.missing_go_to_left, LEFT, RIGHT), BOTH_WAYS
            )
            nodes.append(np.where(split, 3 * feature + way, -1))
            thresholds.append(tree.threshold[split])
            leaves.append((np.cumsum(~split) - 1)[tree.apply(predictors)])
        exact = np.concatenate(thresholds)
        # Rounded down, a threshold splits single-precision values exactly as it did.
        single = exact.astype(np.float32)
        single = np.where(single > exact, np.nextafter(single, np.float32(-np.inf)), single)
        numbers = np.array(leaves)
        return cls(
            responses.astype(np.float32),
            single,
            np.concatenate(nodes),
            numbers.astype(np.min_scalar_type(numbers.max())),
        )

    def to_bytes(self) -> Array:
        size = self.leaves.itemsize
        header = [len(self.leaves), *self.responses.shape, self.nodes.size, size]
        parts = zip(
            (header, self.responses, self.thresholds, self.nodes, self.leaves),
            _types(size),
            strict=True,
        )
        return np.frombuffer(
            b"".join(np.asarray(part, kind).tobytes() for part, kind in parts), np.uint8
        )

    @classmethod
    def from_bytes(cls, row: Array, predictors: int) -> "Forest | None":
        content = np.ascontiguousarray(np.ma.getdata(row), np.uint8)
        trees, cases, values, nodes, size = (
            int(each) for each in np.frombuffer(content, "<i4", _HEADER)
        )
        if not trees:
            return None
        counts = (_HEADER, cases * values, (nodes - trees) // 2, nodes, trees * cases)
        parts, offset = [], 0
        try:
            for count, kind in zip(counts, _types(size), strict=True):
                parts.append(np.frombuffer(content, kind, count, offset))
                offset += parts[-1].nbytes
            forest = cls(
                parts[1].reshape(cases, values), parts[2], parts[3], parts[4].reshape(trees, cases)
            )
        except (TypeError, ValueError):
            forest = None
        if forest is None or min(counts) < 0 or not forest._is_sound(predictors):
            raise DataError("A stored forest is damaged. Copy the model again, or retrain it.")
        return forest

    def _is_sound(self, predictors: int) -> bool:
        """Compiled code will follow these numbers unchecked."""
        # A tree ends where its leaves first outnumber its splits.
        surplus = np.maximum.accumulate(np.cumsum(np.where(self.nodes < 0, 1, -1)))
        ends = np.searchsorted(surplus, np.arange(1, len(self.leaves) + 1))
        if not self.leaves.size or ends[-1] != self.nodes.size - 1:
            return False
        leaf_counts = (np.diff(ends, prepend=-1) + 1) // 2
        leaves_exist = (self.leaves.max(axis=1) < leaf_counts).all()
        return bool(leaves_exist and self.nodes.max() < 3 * predictors)

    @property
    def used_predictors(self) -> Array:
        return np.flatnonzero(np.bincount(self.nodes[self.nodes >= 0] // 3))


def most_bytes(trees: int, cases: int, values: int, leaf_size: int) -> int:
    """The longest row that such a forest can need, so that a model's shape is known in advance."""
    leaves = max(cases // leaf_size, 1)
    return (
        4 * _HEADER
        + 4 * cases * values
        + trees * (8 * leaves + cases * np.min_scalar_type(leaves - 1).itemsize)
    )


def _types(leaf_bytes: int) -> tuple[str, ...]:
    return "<i4", "<f4", "<f4", "<i2", f"<u{leaf_bytes}"
