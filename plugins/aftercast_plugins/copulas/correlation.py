"""Correlation from a record with gaps, or with more dimensions than cases.

A record is (group, case, dimension), with NaN for gaps.
"""

from collections.abc import Iterator

import numpy as np

from aftercast.compute.arrays import Array

# Up to here the matrix is formed, pair by pair. Beyond, only the record's own factors are used.
MOST_DENSE = 256
# A correlation from fewer cases than this is not used.
FEWEST_CASES = 5
_SAMPLE = 32
_BATCH_VALUES = 2_000_000


def shrinkage_for(squares: Array, strongest: Array, size: int, cases: Array | int) -> Array:
    """The weight of the identity matrix. None is needed with twice as many cases as dimensions.

    Otherwise it is the share of all squared correlations that sampling noise accounts for
    (Schäfer and Strimmer, 2005). In a field most pairs lie far apart and are only noise, so it is
    at most the share by which chance inflates the dimensions' `strongest` correlations.
    """
    mean_square = np.clip((squares - size) / max(size * (size - 1), 1), 1e-12, 1)
    overall = (1 - mean_square) ** 2 / np.maximum(cases - 1, 1) / mean_square
    found = np.arctanh(np.clip(strongest, 1e-6, 1 - 1e-9)).mean(axis=-1)
    by_chance = 2 * np.log(2 * size) / np.maximum(cases - 3, 1)
    near = 1 - np.tanh(np.sqrt(np.maximum(found**2 - by_chance, 0))) / np.tanh(found)
    return np.where(cases >= 2 * size, 0.0, np.minimum(overall, near))


def dense_roots(
    record: Array, counts: Array, centred: bool, shrinkage: float | None
) -> Iterator[tuple[Array, Array]]:
    """For runs that may use the first `counts` cases: (runs, their (run, group, d, d) roots)."""
    groups, _, size = record.shape
    known = ~np.isnan(record)
    values = np.where(known, record, 0.0)
    left = np.concatenate([known, values, values**2], axis=2).swapaxes(1, 2)
    right = np.concatenate([known, values], axis=2)
    distinct, which = np.unique(counts, return_inverse=True)
    total, done = np.zeros((groups, 3 * size, 2 * size)), 0
    step = max(1, _BATCH_VALUES // total.size)
    for start in range(0, distinct.size, step):
        sums = []
        for count in distinct[start : start + step]:
            total, done = total + left[:, :, done:count] @ right[:, done:count], count
            sums.append(total)
        roots = _root(
            _pairwise(np.stack(sums), size, centred),
            distinct[start : start + step, None],
            shrinkage,
        )
        runs = np.flatnonzero((which >= start) & (which < start + step))
        for part in np.array_split(runs, -(-runs.size // step)):
            yield part, roots[which[part] - start]


def _pairwise(sums: Array, size: int, centred: bool) -> Array:
    """Each pair's correlation over the cases that have both."""
    count, first, square = (sums[..., at * size : (at + 1) * size, :size] for at in range(3))
    product = sums[..., size : 2 * size, size:]
    if centred:
        product = product - first * first.swapaxes(-1, -2) / count
        square = np.where(square - first**2 / count > 1e-10 * square, square - first**2 / count, 0)
    correlation = product / np.sqrt(square * square.swapaxes(-1, -2))
    usable = (count >= FEWEST_CASES) & np.isfinite(correlation)
    return np.where(np.eye(size, dtype=bool), 1.0, np.where(usable, correlation, 0.0))


def _root(correlation: Array, cases: Array, shrinkage: float | None) -> Array:
    size = correlation.shape[-1]
    weight = np.full(1, shrinkage)
    if shrinkage is None:
        strongest = np.abs(correlation - np.eye(size)).max(axis=-1)
        squares = (correlation**2).sum(axis=(-1, -2))
        weight = shrinkage_for(squares, strongest, size, cases)[..., None]
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # Pairwise estimates need not fit together; drop what is impossible and restore the diagonal.
    lengths = np.sqrt((1 - weight) * np.maximum(eigenvalues, 0) + weight)
    root = (vectors * lengths[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.asarray(root / np.linalg.norm(root, axis=-1, keepdims=True))


def factors(record: Array, centred: bool, shrinkage: float | None) -> tuple[Array, Array]:
    """Loadings L (group, case, d) and weights w (group, 1, d): the correlation is L'L + diag(w).

    A gap counts as an average value, which weakens that dimension's correlations.
    """
    known = ~np.isnan(record)
    count = known.sum(axis=1, keepdims=True)
    values = np.where(known, record, 0.0)
    scale = np.abs(values).max(axis=1, keepdims=True, initial=0)
    if centred:
        values = np.where(known, values - values.sum(axis=1, keepdims=True) / count, 0.0)
    norm = np.linalg.norm(values, axis=1, keepdims=True)
    usable = (count >= FEWEST_CASES) & (norm > 1e-6 * scale)
    loadings = np.where(usable, values / norm, 0.0)
    weight = np.full(1, shrinkage)
    if shrinkage is None:
        gram = loadings @ loadings.swapaxes(1, 2)
        squares = (gram**2).sum(axis=(1, 2)) + (~usable).sum(axis=(1, 2))
        strongest = np.stack([_strongest(each) for each in loadings])
        weight = shrinkage_for(squares, strongest, *record.shape[:0:-1])[:, None, None]
    return loadings * np.sqrt(1 - weight), np.where(usable, weight, 1.0)


def _strongest(loadings: Array) -> Array:
    """For a sample of the dimensions, which their order does not change."""
    usable = np.flatnonzero(loadings.any(axis=0))
    if not usable.size:
        return np.zeros(_SAMPLE)
    spaced = np.linspace(0, usable.size - 1, _SAMPLE).astype(int)
    some = usable[np.argsort(loadings[:, usable].sum(axis=0) + loadings[-1, usable])[spaced]]
    correlations = np.abs(loadings[:, some].T @ loadings)
    correlations[np.arange(_SAMPLE), some] = 0
    return np.asarray(correlations.max(axis=1))


def times_root(loadings: Array, weights: Array, vectors: Array) -> Array:
    """(..., group, d, k) vectors times the symmetric root of what `factors` describes."""
    floor = np.sqrt(weights.min(axis=2, keepdims=True))
    eigenvalues, basis = np.linalg.eigh(loadings @ loadings.swapaxes(1, 2))
    # (sqrt(e + w) - sqrt(w)) / e, in a form that is safe for e = 0.
    total = np.sqrt(np.maximum(eigenvalues[..., None], 0) + floor**2) + floor
    gain = np.divide(1, total, out=np.zeros_like(total), where=total > 1e-6)
    along = basis @ (gain * (basis.swapaxes(1, 2) @ (loadings @ vectors)))
    return np.asarray(np.sqrt(weights).swapaxes(1, 2) * vectors + loadings.swapaxes(1, 2) @ along)
