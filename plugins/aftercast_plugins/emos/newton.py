"""Damped Newton steps within bounds, down the CRPS of `objective`."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import helper, inline
from aftercast.distributions.tiles import Terms
from aftercast_plugins.emos.objective import (
    FIRMNESS,
    FLOOR,
    HELD,
    HIGH,
    LOW,
    NOW,
    STEP,
    TRIAL,
    evaluate,
    rows_after,
)
from aftercast_plugins.emos.penalty import add_penalty

_TOLERANCE = 1e-10
_MOST_STEPS = 200


@helper
def _solve(curvature: Array, count: int, damping: float, theta: Array, factors: Array) -> bool:
    """The Newton step of the free coefficients, given the held ones'. False if singular."""
    for j in range(count):
        if theta[HELD, j]:
            continue
        target = -curvature[-1, j]
        for k in range(count):
            if theta[HELD, k]:
                target -= curvature[max(j, k), min(j, k)] * theta[STEP, k]
            elif k <= j:
                entry = curvature[j, k] + (damping if k == j else 0.0)
                for inner in range(k):
                    if not theta[HELD, inner]:
                        entry -= factors[inner, j] * factors[k, inner]
                if k < j:  # L D L', with L below the diagonal, 1 / D on it and L D above
                    factors[k, j], factors[j, k] = entry, entry * factors[k, k]
                    target -= factors[j, k] * theta[STEP, k]
                elif abs(entry) > 1e-12:  # where it curves downwards, go downhill all the same
                    factors[j, j] = 1.0 / abs(entry)
                else:
                    return False
        theta[STEP, j] = target
    for j in range(count - 1, -1, -1):
        if not theta[HELD, j]:
            theta[STEP, j] *= factors[j, j]
            for k in range(j + 1, count):
                if not theta[HELD, k]:
                    theta[STEP, j] -= factors[k, j] * theta[STEP, k]
    return True


@helper
def propose(curvature: Array, count: int, damping: float, theta: Array, factors: Array) -> float:
    """Set the trial point, and return the gain that the quadratic model expects; -1 if none."""
    for j in range(count):
        now, slope = theta[NOW, j], curvature[-1, j]
        pressed = (now <= theta[FLOOR, j] and slope > 0) or (now >= theta[HIGH, j] and slope < 0)
        theta[HELD, j] = pressed or theta[FLOOR, j] == theta[HIGH, j]
        theta[STEP, j] = 0.0
    while True:  # hold the first coefficient to meet a bound there, and solve for the others
        if not _solve(curvature, count, damping, theta, factors):
            return -1.0
        first, reach = -1, 1.0
        for j in range(count):
            free = theta[NOW, j] + theta[STEP, j]
            theta[TRIAL, j] = min(max(free, theta[FLOOR, j]), theta[HIGH, j])
            if theta[TRIAL, j] != free and not theta[HELD, j]:
                share = (theta[TRIAL, j] - theta[NOW, j]) / theta[STEP, j]
                first, reach = (j, share) if share < reach else (first, reach)
        if first < 0:
            break
        theta[HELD, first], theta[STEP, first] = 1.0, theta[TRIAL, first] - theta[NOW, first]
    gain = 0.0
    for j in range(count):
        pull = curvature[-1, j] + 0.5 * curvature[j, j] * theta[STEP, j]
        for k in range(j):
            pull += curvature[j, k] * theta[STEP, k]
        gain -= pull * theta[STEP, j]
    return gain if gain > -1e-3 * _TOLERANCE else -1.0


@inline
def accept(theta: Array) -> None:
    for j in range(theta.shape[1]):
        theta[NOW, j] = theta[TRIAL, j]


@helper
def descend(
    terms: Terms,
    factor: float,
    design: Array,
    size: int,
    slopes: int,
    theta: Array,
    work: Array,
    matrices: tuple[Array, Array, Array],
) -> float:
    """Go down from the trial point; the minimum ends up as the current point."""
    curvature, spare, factors = matrices
    count, narrowest = theta.shape[1], np.inf
    constant, ensemble, _, _ = rows_after(slopes, count)
    for case in range(size):
        narrowest = min(narrowest, design[ensemble, case])
    best, damping, gain = np.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        score = evaluate(terms, factor, design, size, slopes, theta, work, spare)
        if theta[FIRMNESS, 0]:
            score += add_penalty(theta, slopes, spare)
        if score < best:
            trusted = best - score > 0.5 * gain
            damping = damping * (0.2 if trusted else 1.0) if damping > 1e-7 else 0.0
            best, curvature, spare = score, spare, curvature
            accept(theta)
        else:
            damping = max(6.0 * damping, 1e-2)
        for j in range(count):
            theta[FLOOR, j] = theta[LOW, j]
        # The CRPS is steep where one case's scale nears zero, so come up to that by stages.
        base, least = theta[NOW, constant], theta[NOW, ensemble] * narrowest
        theta[FLOOR, constant] = max(theta[LOW, constant], 0.03 * base - 0.97 * least)
        for j in range(constant, ensemble + 1):  # and so is the penalty's logarithm
            if theta[FIRMNESS, j]:
                theta[FLOOR, j] = max(theta[LOW, j], 0.2 * theta[NOW, j])
        gain = propose(curvature, count, damping, theta, factors)
        while gain == -1.0 and damping < 1e18:
            damping = max(4.0 * damping, 1e-6)
            gain = propose(curvature, count, damping, theta, factors)
        if not gain > _TOLERANCE and damping > 1.0 and score == best:  # held back, not arrived
            damping = 1e-2
            gain = propose(curvature, count, damping, theta, factors)
        if not gain > _TOLERANCE:
            if gain >= 0.0 and damping == 0.0:
                accept(theta)  # so short a Newton step needs no check
            break
    return best
