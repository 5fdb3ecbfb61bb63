"""Scores of whole vectors, vectorised across cases.

Members are (dimension, member, case), observations (dimension, case) and the members' shares
(member, case). Nothing is NaN: what is missing is zero, with a share or a `used` of zero.
"""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Floats3
from aftercast.compute.kernels import helper, kernel
from aftercast.compute.vector_math import use_wide_vectors

_TILE = 64


@helper
def _tile(members: Array, observed: Array, start: int, tile: Array) -> int:
    """Copy some cases to where they stay in the cache; the observation is the last member."""
    size, count, cases = members.shape
    lanes = min(_TILE, cases - start)
    for dimension in range(size):
        for member in range(count + 1):
            source = (
                members[dimension, member, start:]
                if member < count
                else observed[dimension, start:]
            )
            for case in range(lanes):
                tile[dimension, member, case] = source[case]
    return lanes


@kernel
def energy_scores(members: Floats3, observed: Floats2, shares: Floats2) -> Array:
    use_wide_vectors()
    size, count, cases = members.shape
    scores, square = np.zeros(cases), np.empty(_TILE)
    tile = np.empty((size, count + 1, min(_TILE, cases)))
    for start in range(0, cases, _TILE):
        lanes, score = _tile(members, observed, start, tile), scores[start:]
        for first in range(count):
            for second in range(first + 1, count + 1):
                for case in range(lanes):
                    square[case] = 0.0
                for dimension in range(size):
                    for case in range(lanes):
                        gap = tile[dimension, first, case] - tile[dimension, second, case]
                        square[case] += gap * gap
                own, other = shares[first, start:], shares[min(second, count - 1), start:]
                for case in range(lanes):
                    weight = own[case] * (1.0 if second == count else -other[case])
                    score[case] += weight * math.sqrt(square[case])
    return scores


@kernel
def variogram_scores(
    members: Floats3,
    observed: Floats2,
    shares: Floats2,
    used: Floats2,
    order: float,
    pair_weights: Floats2,
) -> Array:
    """Both (i, j) and (j, i) count. With no rows of `pair_weights`, each pair weighs one."""
    use_wide_vectors()
    size, count, cases = members.shape
    scores, gap = np.zeros(cases), np.empty(_TILE)
    tile = np.empty((size, count + 1, min(_TILE, cases)))
    signed = np.full((count + 1, _TILE), -1.0)
    for start in range(0, cases, _TILE):
        lanes, score = _tile(members, observed, start, tile), scores[start:]
        for member in range(count):
            for case in range(lanes):
                signed[member, case] = shares[member, start + case]
        for i in range(size):
            for j in range(i):
                weight = pair_weights[i, j] + pair_weights[j, i] if pair_weights.size else 2.0
                for case in range(lanes):
                    gap[case] = 0.0
                for member in range(count + 1 if weight else 0):
                    sign, here, there = signed[member], tile[i, member], tile[j, member]
                    if order == 0.5:
                        for case in range(lanes):
                            gap[case] += sign[case] * math.sqrt(abs(here[case] - there[case]))
                    elif order == 1.0:
                        for case in range(lanes):
                            gap[case] += sign[case] * abs(here[case] - there[case])
                    else:
                        for case in range(lanes):
                            gap[case] += sign[case] * abs(here[case] - there[case]) ** order
                one, other = used[i, start:], used[j, start:]
                for case in range(lanes):
                    score[case] += weight * one[case] * other[case] * gap[case] ** 2
    return scores


@helper
def _pull(cloud: Array, shares: Array, centre: Array, force: Array) -> tuple[float, float, int]:
    """Sum the unit vectors to the members into `force`.

    Returns the sum of share / distance, the share at the centre, and the nearest member.
    """
    stiffness, coincident, nearest, least = 0.0, 0.0, 0, np.inf
    for dimension in range(centre.size):
        force[dimension] = 0.0
    for member in range(len(cloud)):
        square = 0.0
        for dimension in range(centre.size):
            square += (cloud[member, dimension] - centre[dimension]) ** 2
        if shares[member] and square < least:
            nearest, least = member, square
        if square == 0.0:
            coincident += shares[member]
            continue
        weight = shares[member] / math.sqrt(square)
        stiffness += weight
        for dimension in range(centre.size):
            force[dimension] += weight * (cloud[member, dimension] - centre[dimension])
    return stiffness, coincident, nearest


@helper
def _length(vector: Floats1) -> float:
    square = 0.0
    for value in vector:
        square += value * value
    return math.sqrt(square)


@kernel
def spatial_medians(clouds: Floats3, shares: Floats2) -> Array:
    """(case, dimension) from (case, member, dimension), by Vardi and Zhang's (2000) iteration."""
    cases, count, size = clouds.shape
    medians, force = np.zeros((cases, size)), np.empty(size)
    for case in range(cases):
        cloud, share, centre = clouds[case], shares[case], medians[case]
        for member in range(count):
            for dimension in range(size):
                centre[dimension] += share[member] * cloud[member, dimension]
        for step in range(20_000):
            stiffness, coincident, nearest = _pull(cloud, share, centre, force)
            strength = _length(force)
            if not strength > coincident + 1e-10:
                break
            for dimension in range(size):
                centre[dimension] += (1.0 - coincident / strength) * force[dimension] / stiffness
            if step % 16 == 15:  # the steps only creep up on a median that is a member
                _, coincident, _ = _pull(cloud, share, cloud[nearest], force)
                if _length(force) <= coincident:
                    for dimension in range(size):
                        centre[dimension] = cloud[nearest, dimension]
                    break
    return medians
