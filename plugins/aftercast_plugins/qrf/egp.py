"""The extended generalised Pareto distribution of Naveau et al. (2016), fitted by weighted moments.

F(x) = [1 - (1 + xi x / sigma)**(-1 / xi)]**kappa.
"""

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array

# Where a fit counts as one: a tail that is unbounded and has a mean.
XI_LIMITS = (0.0, 0.99)
_SEARCH = np.array([[-6.0, -0.9], [7.0, 0.995]])  # log kappa and xi


def cdf(x: Array, kappa: Array, sigma: Array, xi: Array) -> Array:
    xi = np.where(xi == 0, 1e-100, xi)
    return np.asarray((-np.expm1(-np.log1p(xi * x / sigma) / xi)) ** kappa)


def quantile(level: Array, kappa: Array, sigma: Array, xi: Array) -> Array:
    logarithm = np.log(level) / kappa
    depth = np.where(logarithm < -0.7, -np.log1p(-np.exp(logarithm)), -np.log(-np.expm1(logarithm)))
    return np.asarray(sigma * depth * special.exprel(xi * depth))


def _mean(kappa: Array, xi: Array) -> Array:
    """For sigma = 1: (kappa B(kappa, 1 - xi) - 1) / xi."""
    xi = np.where(np.abs(xi) < 1e-6, 1e-6, xi)
    return np.asarray(np.expm1(np.log(kappa) + special.betaln(kappa, 1 - xi)) / xi)


def _misfit(point: Array, wanted: Array) -> Array:
    """The larger of two and of three draws has the same distribution with 2 and 3 times kappa."""
    one, two, three = (_mean(draws * np.exp(point[0]), point[1]) for draws in (1, 2, 3))
    return np.asarray(np.log(np.stack([two, three]) / one) - wanted)


def solve_moments(moments: Array) -> Array:
    """(kappa, sigma, xi) by case from E[X (1 - F)**r] for r = 0, 1, 2; NaN if there is no root."""
    first, second, third = moments
    with np.errstate(all="ignore"):
        wanted = np.log(np.stack([2 * (first - second), 3 * (first - 2 * second + third)]) / first)
        point = np.tile([[0.0], [0.2]], first.size)
        solved = np.zeros(first.size, bool)
        active = np.flatnonzero(np.isfinite(wanted).all(axis=0))
        for _ in range(60):
            here, target = point[:, active], wanted[:, active]
            misfit = _misfit(here, target)
            (a, c), (b, d) = (
                (_misfit(here + step[:, None], target) - misfit) / 1e-5 for step in 1e-5 * np.eye(2)
            )
            move = np.stack([b * misfit[1] - d * misfit[0], c * misfit[0] - a * misfit[1]])
            move /= a * d - b * c
            move /= np.maximum(1, np.maximum(np.abs(move[0]), 5 * np.abs(move[1])))
            point[:, active] = np.clip(here + move, *_SEARCH[..., None])
            solved[active] = np.abs(misfit).max(axis=0) < 1e-9
            active = active[~solved[active] & np.isfinite(move).all(axis=0)]
            if not active.size:
                break
        kappa, xi = np.exp(point[0]), point[1]
        return np.where(solved, [kappa, first / _mean(kappa, xi), xi], np.nan)


def solve_exponential(moments: Array) -> Array:
    """As `solve_moments`, with xi = 0 and from the first two moments alone."""
    first, second, _ = moments

    def mean(kappa: Array) -> Array:
        return np.asarray(special.digamma(kappa + 1) + np.euler_gamma)

    with np.errstate(all="ignore"):
        wanted = 2 * (first - second) / first
    kappas = np.exp(np.linspace(_SEARCH[1, 0], _SEARCH[0, 0], 4000))
    logarithm = np.interp(wanted, mean(2 * kappas) / mean(kappas), np.log(kappas), np.nan, np.nan)
    kappa = np.exp(logarithm)
    return np.stack([kappa, first / mean(kappa), 0 * kappa])


def tail_quantiles(levels: Array, dry: Array, moments: Array) -> Array:
    """(level, case) of a distribution with this chance of no rain; NaN where no fit exists."""
    fit = solve_moments(moments)
    heavy = (fit[2] > XI_LIMITS[0]) & (fit[2] < XI_LIMITS[1])
    kappa, sigma, xi = np.where(heavy, fit, solve_exponential(moments))
    with np.errstate(all="ignore"):
        return quantile(np.maximum(levels[:, None] - dry, 0) / (1 - dry), kappa, sigma, xi)
