"""Tests on one series of score differences, a value per run, in time order."""

import math

import numpy as np
from scipy import fft, special

from aftercast.compute.arrays import Array

_BLOCKS_AT_ONCE = 32


def _persistence(series: Array) -> float:
    """The lag-one autocorrelation, or 0 unless it is significant at the one-sided 10 % level."""
    anomalies = series - series.mean()
    total = anomalies @ anomalies
    correlation = anomalies[1:] @ anomalies[:-1] / total if total > 0 else 0.0
    if correlation + 1 / series.size < 1.28 / math.sqrt(series.size):
        return 0.0
    return float(min(correlation + (1 + 4 * correlation) / series.size, 0.99))  # less its bias


def independent_stretches(series: Array) -> int:
    """Into how many nearly independent pieces the series can be cut."""
    if not (persistence := _persistence(series)):
        return series.size
    effective = series.size * (1 - persistence) / (1 + persistence)
    return int(min(max(min(effective / 4, 0.4 * series.size ** (2 / 3) + 1), 6), series.size))


def diebold_mariano(series: Array, horizon: int | None, bartlett: bool) -> tuple[float, float]:
    """The statistic and its two-sided p-value.

    With a horizon h, autocovariances up to lag h - 1 count, with Harvey, Leybourne and Newbold's
    (1997) correction. Without one, h = 1 serves unless the series is autocorrelated; then the
    variance comes from its lowest cosines (Lazarus, Lewis, Stock and Watson, 2018).
    """
    size, anomalies = series.size, series - series.mean()
    freedom = size - 1 if horizon else independent_stretches(series) - 1
    if freedom < size - 1:
        variance = np.mean(fft.dct(anomalies, norm="ortho")[1 : freedom + 1] ** 2) / size
    else:
        horizon = horizon or 1
        lags = np.arange(horizon)
        weights = np.where(lags == 0, 1, 2) * (1 - lags / horizon if bartlett else 1)
        covariances = [anomalies[lag:] @ anomalies[: size - lag] / size for lag in lags]
        variance = weights @ covariances / (size + 1 - 2 * horizon + horizon * (horizon - 1) / size)
    if not series.any():
        return 0.0, 1.0
    with np.errstate(all="ignore"):
        statistic = series.mean() / np.sqrt(variance)
    return float(statistic), float(2 * special.stdtr(freedom, -abs(statistic)))


def sign_flip_p_value(series: Array, block: int | None, repeats: int, seed: int) -> float:
    """Two-sided, from swapping the two forecasts in whole blocks of runs."""
    count = -(-series.size // block) if block else independent_stretches(series)
    sums = np.array([each.sum() for each in np.array_split(series, count)])
    generator, extreme = np.random.default_rng(abs(seed)), 0
    for batch in np.diff([*range(0, repeats, 500), repeats]):
        signs = 2.0 * generator.integers(0, 2, (batch, count), dtype=np.int8) - 1
        extreme += int((np.abs(signs @ sums) >= abs(sums.sum()) * (1 - 1e-12)).sum())
    return (extreme + 1) / (repeats + 1)


def resampled_sums(columns: Array, length: int, repeats: int, seed: int) -> Array:
    """(column, repeat): sums of (column, run) over a circular block bootstrap of the runs."""
    size = columns.shape[1]
    running = np.pad(np.tile(columns, 2).cumsum(axis=1), [(0, 0), (1, 0)])
    generator, totals = np.random.default_rng(abs(seed)), np.zeros((len(columns), repeats))
    whole, rest = divmod(size, length)
    for each, count in (length, whole), (rest, int(rest > 0)):
        block_sums = running[:, each : each + size] - running[:, :size]
        for batch in np.diff([*range(0, count, _BLOCKS_AT_ONCE), count]):
            starts = generator.integers(0, size, (batch, repeats))
            totals += block_sums.take(starts, axis=1).sum(axis=1)
    return totals


def widened_tail(tail: float, blocks: float) -> float:
    """The bootstrap level that makes up for a variance estimated from few blocks."""
    blocks = max(blocks, 2)
    return float(special.ndtr(special.stdtrit(blocks - 1, tail) * math.sqrt(blocks / (blocks - 1))))
