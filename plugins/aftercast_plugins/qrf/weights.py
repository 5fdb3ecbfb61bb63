"""Meinshausen's (2006) weights: each tree shares its vote among all training cases in the leaf."""

import math
from functools import cached_property

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints1, Ints2, SmallInts2
from aftercast.compute.kernels import helper, kernel
from aftercast_plugins.qrf.packing import BOTH_WAYS, LEFT, Forest

# Rows of the table of nodes, and of the lists of what each leaf holds.
_CODE, _RIGHT, _LEAF, _SPLIT, _CASES = range(5)
_START, _STOP, _TOTAL = range(3)
# What `summarise` gives after the quantiles.
DRY, WET_VALUES, MOMENTS = 0, 1, slice(2, 5)
SUMMARY_SIZE = 5


class Predictor:
    """A forest unfolded for prediction."""

    def __init__(self, forest: Forest) -> None:
        self.forest = forest
        flat = forest.responses.ravel()
        order = np.argsort(flat, kind="stable")[: np.count_nonzero(~np.isnan(flat))]
        self.values, self._value_of = np.unique(flat[order], return_inverse=True)
        self._case_of = order // forest.responses.shape[1]

    @cached_property
    def _tables(self) -> tuple[Array, ...]:
        return tuple(_unfold(self.forest.nodes, self.forest.leaves, self._case_of, self._value_of))

    def summarise(self, predictors: Array, levels: Array) -> Array:
        """(case, level + SUMMARY_SIZE): the quantiles, then what the extended GPD is fitted to."""
        return np.asarray(
            _summarise(*self._tables, self.forest.thresholds, self.values, predictors, levels)
        )

    def out_of_bag_crps(self, cases: Array, unseen: Array) -> Array:
        """For these training cases, from the trees (`unseen`) that grew without them."""
        roots, nodes, lists, held = self._tables
        leaves = np.where(unseen, self.forest.leaves[:, cases] + nodes[_LEAF, roots][:, None], -1).T
        own = self.forest.responses[cases]
        positions = np.where(np.isnan(own), -1, np.searchsorted(self.values, own))
        return np.asarray(_out_of_bag(lists, held, self.values, leaves, positions))


@kernel
def _unfold(
    codes: Ints1, leaves: SmallInts2, case_of: Ints1, value_of: Ints1
) -> tuple[Array, Array, Array, Array]:
    """The trees' roots; the table of nodes; and for each leaf a list of (value, count)."""
    trees = leaves.shape[0]
    roots, nodes = np.zeros(trees, np.int64), np.zeros((5, codes.size), np.int32)
    waiting = np.zeros(codes.size, np.int64)
    depth, tree, leaf, split = 0, 0, 0, 0
    for node in range(codes.size):
        nodes[_CODE, node], nodes[_LEAF, node], nodes[_SPLIT, node] = codes[node], leaf, split
        if codes[node] >= 0:
            waiting[depth] = node
            depth, split = depth + 1, split + 1
            continue
        leaf += 1
        if depth:
            depth -= 1
            nodes[_RIGHT, waiting[depth]] = node + 1
        elif tree + 1 < trees:
            tree += 1
            roots[tree] = node + 1
    lists, held = np.zeros((3, leaf), np.int64), np.empty((trees * case_of.size, 2), np.int32)
    size = 0
    for tree in range(trees):
        first = nodes[_LEAF, roots[tree]]
        last = nodes[_LEAF, roots[tree + 1]] if tree + 1 < trees else leaf
        for case in case_of:
            lists[_TOTAL, first + leaves[tree, case]] += 1
        for each in range(first, last):
            lists[_START, each] = lists[_STOP, each] = size
            size += lists[_TOTAL, each]
        for entry in range(case_of.size):  # in rising order, so equal values (no rain) merge
            each = first + leaves[tree, case_of[entry]]
            stop = lists[_STOP, each]
            if stop > lists[_START, each] and held[stop - 1, 0] == value_of[entry]:
                held[stop - 1, 1] += 1
            else:
                held[stop, 0], held[stop, 1], lists[_STOP, each] = value_of[entry], 1, stop + 1
    for node in range(codes.size - 1, -1, -1):
        if codes[node] < 0:
            nodes[_CASES, node] = lists[_TOTAL, nodes[_LEAF, node]]
        else:
            nodes[_CASES, node] = nodes[_CASES, node + 1] + nodes[_CASES, nodes[_RIGHT, node]]
    return roots, nodes, lists, held


@helper
def _describe(weights: Array, values: Array, levels: Array, result: Array) -> None:
    """Write the summary of these weights, and clear them."""
    total, dry = 0.0, 0.0
    for at in range(values.size):
        total += weights[at]
        dry += weights[at] if values[at] <= 0.0 else 0.0
    below, level, first = 0.0, 0, levels.size + 2
    for at in range(values.size):
        weight, weights[at] = weights[at], 0.0
        if weight == 0.0:
            continue
        below += weight
        while level < levels.size and below >= (levels[level] - 1e-12) * total:
            result[level] = values[at]
            level += 1
        if values[at] > 0.0:
            above = max(total - below, 0.0) / (total - dry)
            result[levels.size + WET_VALUES] += 1.0
            for order in range(3):
                result[first + order] += weight / (total - dry) * values[at] * above**order
    result[levels.size + DRY] = dry / total


@kernel
def _summarise(
    roots: Ints1,
    nodes: SmallInts2,
    lists: Ints2,
    held: SmallInts2,
    thresholds: Floats1,
    values: Floats1,
    predictors: Floats2,
    levels: Floats1,
) -> Array:
    results = np.zeros((len(predictors), levels.size + SUMMARY_SIZE))
    weights = np.zeros(values.size)
    pending, votes = np.empty(nodes.shape[1], np.int64), np.empty(nodes.shape[1])
    for case in range(len(predictors)):
        for root in roots:
            pending[0], votes[0], depth = root, 1.0, 1
            while depth:
                depth -= 1
                node, vote = pending[depth], votes[depth]
                while nodes[_CODE, node] >= 0:
                    feature, way = divmod(nodes[_CODE, node], 3)
                    value, right = predictors[case, feature], nodes[_RIGHT, node]
                    if not math.isnan(value):
                        node = node + 1 if value <= thresholds[nodes[_SPLIT, node]] else right
                    elif way != BOTH_WAYS:
                        node = node + 1 if way == LEFT else right
                    else:  # share the vote as the training cases were shared
                        pending[depth] = right
                        votes[depth] = vote * nodes[_CASES, right] / nodes[_CASES, node]
                        node, vote, depth = node + 1, vote - votes[depth], depth + 1
                leaf = nodes[_LEAF, node]
                share = vote / lists[_TOTAL, leaf]
                for at in range(lists[_START, leaf], lists[_STOP, leaf]):
                    weights[held[at, 0]] += share * held[at, 1]
        _describe(weights, values, levels, results[case])
    return results


@kernel
def _out_of_bag(
    lists: Ints2, held: SmallInts2, values: Floats1, leaves: Ints2, own: Ints2
) -> Array:
    """`leaves` is (case, tree) and `own` (case, value), both with -1 for none."""
    scores, weights = np.full(len(leaves), np.nan), np.zeros(values.size)
    for case in range(len(leaves)):
        count, trees = 0, 0
        for position in own[case]:
            count += position >= 0
        for leaf in leaves[case]:
            if leaf < 0 or lists[_TOTAL, leaf] == count:
                continue
            trees, share = trees + 1, 1.0 / (lists[_TOTAL, leaf] - count)
            for at in range(lists[_START, leaf], lists[_STOP, leaf]):
                weights[held[at, 0]] += share * held[at, 1]
            for position in own[case]:  # the whole case is held out
                weights[max(position, 0)] -= share if position >= 0 else 0.0
        below, score = 0.0, 0.0
        for at in range(values.size):
            weight, weights[at] = weights[at] / max(trees, 1), 0.0
            for position in own[case]:
                gap = values[at] - values[position] if position >= 0 else 0.0
                score += 2.0 * weight * gap * ((gap > 0.0) - below - weight / 2.0)
            below += weight
        scores[case] = score / count if trees else np.nan
    return scores
