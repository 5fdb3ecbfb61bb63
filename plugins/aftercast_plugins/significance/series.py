"""Tests on one series of score differences, a value per run, in time order."""

import math

import numpy as np
from scipy import fft, special

from aftercast.compute.arrays import Array

FEWEST_STRETCHES = 3
_BLOCKS_AT_ONCE = 32
# A short series cannot show that it is independent, so at least this is always allowed for.
_LEAST_PERSISTENCE = 0.3


def _persistence(series: Array) -> float:
    """The lag-one autocorrelation, less its bias."""
    anomalies = series - series.mean()
    total = anomalies @ anomalies
    found = anomalies[1:] @ anomalies[:-1] / total if total > 0 else 0.0
    return float(np.clip(found + (1 + 4 * found) / series.size, _LEAST_PERSISTENCE, 0.99))


def independent_stretches(series: Array) -> int:
    """Into how many nearly independent pieces the series can be cut.

    They are few even where neighbours hardly correlate, since a weak slow component hides there.
    """
    size, persistence = series.size, _persistence(series)
    effective = size * (1 - persistence) / (1 + persistence)
    fewest = np.clip(size // 5, FEWEST_STRETCHES, 6)
    return int(min(np.clip(effective / 2.5, fewest, max(8, 1.15 * size ** (1 / 3))), size))


def shortfall(series: Array) -> float:
    """By what factor the variance of those pieces falls short, as they still correlate a little."""
    persistence = min(_persistence(series), 0.7)
    waves = np.pi * np.arange(1, independent_stretches(series)) / series.size
    spectrum = 1 / (1 + 2 * persistence * (1 - np.cos(waves)) / (1 - persistence) ** 2)
    return float(1 / spectrum.mean())


def diebold_mariano(series: Array, horizon: int | None, bartlett: bool) -> tuple[float, float]:
    """The statistic and its two-sided p-value.

    With a horizon h, autocovariances up to lag h - 1 count, with Harvey, Leybourne and Newbold's
    (1997) correction. Without one, the variance comes from the series' lowest cosines (Lazarus,
    Lewis, Stock and Watson, 2018).
    """
    size, anomalies = series.size, series - series.mean()
    freedom = size - 1 if horizon else independent_stretches(series) - 1
    if not horizon:
        variance = np.mean(fft.dct(anomalies, norm="ortho")[1 : freedom + 1] ** 2) / size
        variance *= shortfall(series)
    else:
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


def widening(tail: float, blocks: float) -> float:
    """By what factor a bootstrap interval falls short, with a variance from so few blocks."""
    blocks = max(blocks, 2)
    wanted = special.stdtrit(blocks - 1, tail) * math.sqrt(blocks / (blocks - 1))
    return float(wanted / special.ndtri(tail))
