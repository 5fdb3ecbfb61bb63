"""The CRPS with weights on the outcomes or on the members."""

from itertools import pairwise

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.predictive import Members, Predictive
from aftercast.predictive.piecewise import EvenPercentiles, Piecewise

# Tanh-sinh quadrature on (0, 1), which copes with a quantile function's steep ends.
_STEPS = np.linspace(-3, 3, 49)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = (_STEPS[1] - _STEPS[0]) * np.pi * np.cosh(_STEPS) * _NODES * (1 - _NODES)


def tail_crps(forecasts: Predictive, observed: Array, threshold: float, upper: bool) -> Array:
    """The CRPS once all values on the near side of the threshold are moved on to it."""
    move = np.maximum if upper else np.minimum
    target = move(observed, threshold)
    if isinstance(forecasts, EvenPercentiles) and not forecasts.gaps.any():
        forecasts = forecasts.members
    if isinstance(forecasts, Members):
        return Members(move(forecasts.values, threshold)).crps(target)
    edge = forecasts.cdf(np.array([threshold]))
    if isinstance(forecasts, Piecewise):
        return _piecewise(forecasts, target, threshold, edge, upper)
    # Twice the quantile score over all levels, split where its integrand has corners.
    low = forecasts.cdf(getattr(forecasts, "lower_bound", np.zeros(1)))
    high = [forecasts.below(forecasts.upper_bound)] if hasattr(forecasts, "upper_bound") else []
    corners = np.sort([0 * edge, low, edge, forecasts.cdf(target), *high, 0 * edge + 1], axis=0)
    total = np.zeros(target.shape)
    for low, high in pairwise(corners):
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            level = np.clip(low + node * (high - low), 1e-16, 1 - 1e-16)
            gap = move(forecasts.quantile(level), threshold) - target
            total += 2 * weight * (high - low) * ((gap > 0) - level) * gap
    return total


def _piecewise(
    forecasts: Piecewise, target: Array, threshold: float, edge: Array, upper: bool
) -> Array:
    """Knots that move gather at the threshold's level, and one more closes the distribution."""
    move = np.maximum if upper else np.minimum
    knots, levels = move(forecasts.knots, threshold), move(forecasts.levels, edge)
    pad = [(1, 1), (0, 0)]
    closed = Piecewise(np.pad(knots, pad, "edge"), np.pad(levels, pad, constant_values=(0, 1)))
    return closed.crps(target)


def weighted_crps(values: Array, weights: Array, observed: Array) -> Array:
    """For (member, case) values with one weight for each member."""
    order = np.argsort(values, axis=0)
    rising = np.take_along_axis(values, order, 0)
    share = np.where(np.isnan(rising), 0.0, weights[order])
    share /= share.sum(axis=0)
    gap = np.where(np.isnan(rising), 0.0, rising - observed)
    return np.asarray(
        2 * (share * gap * ((gap > 0) - share.cumsum(axis=0) + share / 2)).sum(axis=0)
    )
