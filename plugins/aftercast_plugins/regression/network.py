"""An ensemble of small distributional networks, after Rasp and Lerch (2018).

Each has one hidden layer and a linear path beside it. Its two outputs are an offset to the
least-squares line and the logarithm of the scale. That is too little to need a framework.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Ints1, Singles2
from aftercast.compute.kernels import helper, kernel, summing
from aftercast.compute.threads import map_threads
from aftercast.distributions.tiles import (
    BY_L,
    BY_S,
    LOCATION,
    OBSERVED,
    SCALE,
    TILE,
    WORK_SIZE,
    Terms,
)
from aftercast.learning import FOLDS, Rows, anchors
from aftercast_plugins.regression.loss import (
    WIDEST,
    Frame,
    prediction,
    score_tile,
    scores_and_slopes,
)

HIDDEN, NETWORKS = 32, 8
_RATE, _MOMENTUM, _SMOOTHING, _AVERAGING = 0.003, 0.9, 0.99, 0.99
# A round of steps ends with a check on the fold that is held out.
_ROUND, _PATIENCE, _MOST_CHECKED = 200, 8, 6000
# Of the state that the kernel keeps for each weight.
_WEIGHTS, _AVERAGE, _FIRST, _SECOND = range(4)


@dataclass(frozen=True)
class Networks:
    """Network k holds out the fold k mod 4, and keeps the state that did best on it."""

    decay: float
    seed: int = 0

    def fit(self, rows: Rows, checked: int) -> tuple[dict[str, Array], Array]:
        frame = Frame.of(rows, rows.columns(*anchors(list(rows.names))))
        x = np.ascontiguousarray(rows.x)
        y, base = frame.standard(rows.y), frame.line[0] + x @ frame.line[1:].astype(np.float32)
        weights = map_threads(
            lambda at: self._trained(at, frame, x, y, base, rows.fold), range(NETWORKS)
        )
        learnt = {"frame": frame.figures, "line": frame.line, "weights": np.array(weights)}
        held_out, head = np.empty((2, checked)), rows.at_most(checked)
        for fold in range(FOLDS):
            own = learnt | {"weights": learnt["weights"][fold::FOLDS]}
            held_out[:, head.fold == fold] = self.predict(own, head.take(head.fold == fold))
        return learnt, held_out

    @staticmethod
    def predict(learnt: Mapping[str, Array], rows: Rows) -> Array:
        base = learnt["line"][0] + rows.x @ learnt["line"][1:].astype(np.float32)
        total = np.zeros((2, len(rows)))
        for weights in learnt["weights"]:
            offset, log_scale = outputs(weights, rows.x)
            total += prediction(learnt["frame"], base + offset, log_scale)
        return total / len(learnt["weights"])

    def _trained(
        self, number: int, frame: Frame, x: Array, y: Array, base: Array, fold: Array
    ) -> Array:
        generator, width = np.random.default_rng([abs(self.seed), number]), x.shape[1]
        seen, unseen = (
            np.flatnonzero(fold != number % FOLDS),
            np.flatnonzero(fold == number % FOLDS),
        )
        unseen = unseen[:_MOST_CHECKED]
        state = np.zeros((4, (width + 1) * (HIDDEN + 2) + 2 * HIDDEN), np.float32)
        first, _ = _layers(state[_WEIGHTS], width)
        first[:-1, :HIDDEN] = generator.normal(0, 1 / math.sqrt(width), (width, HIDDEN))
        first[-1, -1] = frame.log_scale
        state[_AVERAGE] = state[_WEIGHTS]
        check_x, best, least, since = x[unseen], state[_AVERAGE], np.inf, 0
        for done in range(int(np.clip(seen.size // 400, 10, 40))):
            batches = seen[generator.integers(0, seen.size, _ROUND * TILE)]
            state = descend(*frame.family, x, y, base, batches, state, done * _ROUND, self.decay)
            offset, log_scale = outputs(state[_AVERAGE], check_x)
            score = scores_and_slopes(*frame.family, y[unseen], base[unseen] + offset, log_scale)[
                0
            ].mean()
            best, least, since = (
                (state[_AVERAGE], score, 0) if score < least else (best, least, since + 1)
            )
            if since >= _PATIENCE:
                break
        return np.asarray(best)


def _layers(weights: Array, width: int) -> tuple[Array, Array]:
    """(predictor and bias, hidden unit and output), and (output, hidden unit)."""
    split = (width + 1) * (HIDDEN + 2)
    return weights[:split].reshape(width + 1, -1), weights[split:].reshape(2, HIDDEN)


def outputs(weights: Array, x: Array) -> Array:
    first, second = _layers(weights, x.shape[1])
    inner = first[:-1].T @ x.T
    inner += first[-1][:, None]
    return np.asarray(inner[HIDDEN:] + second @ np.maximum(inner[:HIDDEN], 0, out=inner[:HIDDEN]))


@kernel
def descend(
    terms: Terms,
    logistic: bool,
    top: float,
    x: Singles2,
    y: Floats1,
    base: Floats1,
    batches: Ints1,
    given: Singles2,
    done: int,
    decay: float,
) -> Array:
    """The state after one AdamW step for each TILE of the cases in `batches`."""
    width, state = x.shape[1], given.copy()
    split = (width + 1) * (HIDDEN + 2)
    slope, work = np.zeros(state.shape[1], np.float32), np.ones(WORK_SIZE)
    first, by_first = (
        state[_WEIGHTS, :split].reshape(width + 1, -1),
        slope[:split].reshape(width + 1, -1),
    )
    second, by_second = state[_WEIGHTS, split:].reshape(2, HIDDEN), slope[split:].reshape(2, HIDDEN)
    batch, inner = np.ones((TILE, width + 1), np.float32), np.empty((TILE, HIDDEN + 2), np.float32)
    for step in range(batches.size // TILE):
        for case in range(TILE):
            source, row = x[batches[step * TILE + case]], batch[case]
            for at in range(width):
                row[at] = source[at]
        np.dot(batch, first, inner)
        for case in range(TILE):
            at, row = batches[step * TILE + case], inner[case]
            work[OBSERVED + case] = y[at]
            work[LOCATION + case] = base[at] + row[HIDDEN] + _active_sum(row, second[0])
            log_scale = row[HIDDEN + 1] + _active_sum(row, second[1])
            work[SCALE + case] = math.exp(max(min(log_scale, WIDEST), -WIDEST))
        score_tile(terms, logistic, top, work, TILE)
        for at in range(split, slope.size):
            slope[at] = 0.0
        for case in range(TILE):  # `inner` becomes the derivatives by its own entries
            row, by_offset = inner[case], np.float32(work[BY_L + case] / TILE)
            by_scale = np.float32(work[BY_S + case] * work[SCALE + case] / TILE)
            for at in range(HIDDEN):
                active = max(row[at], np.float32(0))
                by_second[0, at] += active * by_offset
                by_second[1, at] += active * by_scale
                back = by_offset * second[0, at] + by_scale * second[1, at]
                row[at] = back if active > 0 else np.float32(0)
            row[HIDDEN], row[HIDDEN + 1] = by_offset, by_scale
        np.dot(batch.T, inner, by_first)
        count = done + step + 1
        rate = _RATE * math.sqrt(1.0 - _SMOOTHING**count) / (1.0 - _MOMENTUM**count)
        biases = split - HIDDEN - 2
        _adam(state, slope, 0, biases, rate, decay)
        _adam(state, slope, biases, split, rate, 0.0)
        _adam(state, slope, split, slope.size, rate, decay)
    return state


@summing
def _active_sum(inner: Array, weights: Array) -> float:
    total = np.float32(0)
    for at in range(HIDDEN):
        total += max(inner[at], np.float32(0)) * weights[at]
    return float(total)


@helper
def _adam(state: Array, slope: Array, start: int, stop: int, rate: float, decay: float) -> None:
    weights, average = state[_WEIGHTS, start:], state[_AVERAGE, start:]
    first, second, slope = state[_FIRST, start:], state[_SECOND, start:], slope[start:]
    single = np.float32
    kept, size = single(1.0 - _RATE * decay), single(rate)
    for at in range(stop - start):
        # The small terms keep the figures of a dead unit out of the slow, subnormal range.
        first[at] += single(1.0 - _MOMENTUM) * (slope[at] + single(1e-20) - first[at])
        second[at] += single(1.0 - _SMOOTHING) * (
            slope[at] * slope[at] + single(1e-16) - second[at]
        )
        weights[at] = kept * weights[at] - size * first[at] / np.sqrt(second[at])
        average[at] += single(1.0 - _AVERAGING) * (weights[at] - average[at])
