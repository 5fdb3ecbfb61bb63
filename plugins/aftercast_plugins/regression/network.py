"""An ensemble of small distributional networks, after Rasp and Lerch (2018).

Each has one hidden layer and a linear path beside it. Its two outputs are an offset to the
least-squares line and the logarithm of the scale. That is too little to need a framework.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice
from typing import Any, ClassVar

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Ints1, Singles2
from aftercast.compute.kernels import helper, kernel, summing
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
from aftercast.learning import FOLDS, Learner, LocationScale, Rows
from aftercast_plugins.regression.loss import (
    WIDEST,
    Loss,
    score_tile,
    scores_and_slopes,
    to_location_scale,
)

HIDDEN = 32
DECAYS = (3.0, 0.3)
_RATE, _MOMENTUM, _SMOOTHING, _AVERAGING = 0.003, 0.9, 0.99, 0.99
# Training goes in rounds of this many steps, and stops after this many rounds without a gain.
_STEPS_PER_ROUND, _PATIENCE, _MOST_ROUNDS = 200, 8, 40
_MOST_ROWS_CHECKED = 6000
# The optimiser keeps these for each weight: its value, its running average, and Adam's moments.
_WEIGHTS, _AVERAGE, _FIRST, _SECOND = range(4)


class Networks(Learner):
    """Train two small networks. The final model averages the eight that the four folds give.

    Args:
        decay: Of the weights.
    """

    decay: float = DECAYS[0]

    complexity = 2
    fewest_rows = 200
    # A network's units are its hidden ones and then its two outputs, which have a linear path.
    dimensions: ClassVar = {
        "origin": ("network",),
        "unit": ("network",),
        "line_intercept": ("network",),
        "line_slope": ("network", "feature"),
        "input_weight": ("network", "feature", "unit_number"),
        "bias": ("network", "unit_number"),
        "output_weight": ("network", "output", "hidden_unit"),
    }

    @property
    def label(self) -> str:
        return f"network (decay {self.decay:g})"

    def list_variants(self, rows: Rows, pool: bool) -> Sequence["Networks"]:
        return [Networks(decay=decay) for decay in DECAYS]

    def fit(self, rows: Rows) -> Mapping[str, Any]:
        loss, fold = Loss.for_rows(rows), rows.held_out_fold or 0
        trainer = _Trainer(rows, loss, self.decay)
        # A trial keeps one of the three folds aside. With it there are half as many rows again,
        # so the same number of passes through them takes half as many steps again.
        trial_rounds = trainer.find_best_round(fold, is_aside=rows.fold == (fold + 1) % FOLDS)
        step_count = int(min(1.5 * trial_rounds, _MOST_ROUNDS) * _STEPS_PER_ROUND)
        weights = [trainer.train(number, step_count) for number in (fold, fold + FOLDS)]
        return _build_state(loss.origin, loss.unit, loss.line, np.array(weights))

    def merge(self, fold_states: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
        return {
            key: np.concatenate([state[key] for state in fold_states]) for key in self.dimensions
        }

    def predict(self, state: Mapping[str, Any], rows: Rows) -> LocationScale:
        network_count = len(state["bias"])
        location, scale = np.zeros((2, len(rows)))
        for number in range(network_count):
            network = {key: values[number] for key, values in state.items()}
            layers = network["input_weight"], network["bias"], network["output_weight"]
            offset, log_scale = compute_outputs(*layers, rows.x)
            on_line = network["line_intercept"] + rows.x @ network["line_slope"].astype(np.float32)
            prediction = to_location_scale(network, on_line + offset, log_scale)
            location += prediction.location
            scale += prediction.scale
        return LocationScale(location / network_count, scale / network_count)

    def _read_state_of_version_1(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        origin, unit = state["frame"]
        return _build_state(origin, unit, state["line"], state["weights"])


class _Trainer:
    """A trainer runs AdamW on one table. A network's number sets its random start and batches."""

    def __init__(self, rows: Rows, loss: Loss, decay: float) -> None:
        self._loss, self._decay, self._seed = loss, decay, abs(rows.seed)
        self._x, self._y = np.ascontiguousarray(rows.x), loss.standardise(rows.y)
        self._on_line = loss.line[0] + self._x @ loss.line[1:].astype(np.float32)

    def find_best_round(self, number: int, is_aside: Array) -> int:
        """Train without the rows set aside, and return the round that did best on them."""
        checked = np.flatnonzero(is_aside)[:_MOST_ROWS_CHECKED]
        x, y, on_line = self._x[checked], self._y[checked], self._on_line[checked]
        most_rounds = int(np.clip(len(self._x) // 400, 10, _MOST_ROUNDS))
        rounds = islice(
            self._run_rounds(number, np.flatnonzero(~is_aside), _STEPS_PER_ROUND), most_rounds
        )
        best_round, best_score = 1, np.inf
        for round_number, weights in enumerate(rounds, 1):
            offset, log_scale = compute_outputs(*split_layers(weights, x.shape[1]), x)
            score = scores_and_slopes(*self._loss.family, y, on_line + offset, log_scale)[0].mean()
            if score < best_score:
                best_round, best_score = round_number, score
            elif round_number - best_round >= _PATIENCE:
                break
        return best_round

    def train(self, number: int, step_count: int) -> Array:
        """Return the weights after this many steps on all the rows."""
        return next(self._run_rounds(number, np.arange(len(self._x)), step_count))

    def _run_rounds(
        self, number: int, training_rows: Array, steps_per_round: int
    ) -> Iterator[Array]:
        """Yield the running average of the weights after each round, for ever."""
        generator, width = np.random.default_rng([self._seed, number]), self._x.shape[1]
        optimiser = np.zeros((4, (width + 1) * (HIDDEN + 2) + 2 * HIDDEN), np.float32)
        input_weight, bias, _ = split_layers(optimiser[_WEIGHTS], width)
        input_weight[:, :HIDDEN] = generator.normal(0, 1 / math.sqrt(width), (width, HIDDEN))
        bias[-1] = self._loss.log_scale
        optimiser[_AVERAGE] = optimiser[_WEIGHTS]
        data = (*self._loss.family, self._x, self._y, self._on_line)
        for steps_done in count(0, steps_per_round):
            draws = generator.integers(0, training_rows.size, steps_per_round * TILE)
            optimiser = descend(*data, training_rows[draws], optimiser, steps_done, self._decay)
            yield optimiser[_AVERAGE]


def _build_state(origin: float, unit: float, line: Array, weights: Array) -> Mapping[str, Any]:
    """Name the parts of some networks that share their units and their line."""
    network_count = len(weights)
    layers = zip(*(split_layers(network, line.size - 1) for network in weights), strict=True)
    input_weight, bias, output_weight = map(np.array, layers)
    return {
        "origin": np.full(network_count, origin),
        "unit": np.full(network_count, unit),
        "line_intercept": np.full(network_count, line[0]),
        "line_slope": np.tile(line[1:], (network_count, 1)),
        "input_weight": input_weight,
        "bias": bias,
        "output_weight": output_weight,
    }


def split_layers(weights: Array, width: int) -> tuple[Array, Array, Array]:
    """View a network's weights as (feature, unit), the biases and (output, hidden unit)."""
    split = (width + 1) * (HIDDEN + 2)
    first_layer = weights[:split].reshape(width + 1, -1)
    return first_layer[:-1], first_layer[-1], weights[split:].reshape(2, HIDDEN)


def compute_outputs(input_weight: Array, bias: Array, output_weight: Array, x: Array) -> Array:
    """Return (2, row): the offset to the least-squares line, and the logarithm of the scale."""
    units = input_weight.T @ x.T
    units += bias[:, None]
    hidden = np.maximum(units[:HIDDEN], 0, out=units[:HIDDEN])
    return np.asarray(units[HIDDEN:] + output_weight @ hidden)


@kernel
def descend(
    terms: Terms,
    logistic: bool,
    top: float,
    x: Singles2,
    y: Floats1,
    on_line: Floats1,
    batches: Ints1,
    optimiser: Singles2,
    steps_done: int,
    decay: float,
) -> Array:
    """Return the optimiser's state after one AdamW step for each TILE of the rows in `batches`."""
    width, state = x.shape[1], optimiser.copy()
    split = (width + 1) * (HIDDEN + 2)
    gradient, work = np.zeros(state.shape[1], np.float32), np.ones(WORK_SIZE)
    first, by_first = (
        state[_WEIGHTS, :split].reshape(width + 1, -1),
        gradient[:split].reshape(width + 1, -1),
    )
    second, by_second = (
        state[_WEIGHTS, split:].reshape(2, HIDDEN),
        gradient[split:].reshape(2, HIDDEN),
    )
    batch, inner = np.ones((TILE, width + 1), np.float32), np.empty((TILE, HIDDEN + 2), np.float32)
    for step in range(batches.size // TILE):
        for case in range(TILE):
            source, row = x[batches[step * TILE + case]], batch[case]
            for index in range(width):
                row[index] = source[index]
        np.dot(batch, first, inner)
        for case in range(TILE):
            index, row = batches[step * TILE + case], inner[case]
            work[OBSERVED + case] = y[index]
            work[LOCATION + case] = on_line[index] + row[HIDDEN] + _sum_active_units(row, second[0])
            log_scale = row[HIDDEN + 1] + _sum_active_units(row, second[1])
            work[SCALE + case] = math.exp(max(min(log_scale, WIDEST), -WIDEST))
        score_tile(terms, logistic, top, work, TILE)
        for index in range(split, gradient.size):
            gradient[index] = 0.0
        for case in range(TILE):  # `inner` becomes the derivatives by its own entries
            row, by_offset = inner[case], np.float32(work[BY_L + case] / TILE)
            by_scale = np.float32(work[BY_S + case] * work[SCALE + case] / TILE)
            for index in range(HIDDEN):
                active = max(row[index], np.float32(0))
                by_second[0, index] += active * by_offset
                by_second[1, index] += active * by_scale
                by_unit = by_offset * second[0, index] + by_scale * second[1, index]
                row[index] = by_unit if active > 0 else np.float32(0)
            row[HIDDEN], row[HIDDEN + 1] = by_offset, by_scale
        np.dot(batch.T, inner, by_first)
        step_number = steps_done + step + 1
        rate = _RATE * math.sqrt(1.0 - _SMOOTHING**step_number) / (1.0 - _MOMENTUM**step_number)
        biases = split - HIDDEN - 2
        _take_adam_step(state, gradient, 0, biases, rate, decay)
        _take_adam_step(state, gradient, biases, split, rate, 0.0)
        _take_adam_step(state, gradient, split, gradient.size, rate, decay)
    return state


@summing
def _sum_active_units(inner: Array, weights: Array) -> float:
    total = np.float32(0)
    for unit in range(HIDDEN):
        total += max(inner[unit], np.float32(0)) * weights[unit]
    return float(total)


@helper
def _take_adam_step(
    state: Array, gradient: Array, start: int, stop: int, rate: float, decay: float
) -> None:
    weights, average = state[_WEIGHTS, start:], state[_AVERAGE, start:]
    first, second, gradient = state[_FIRST, start:], state[_SECOND, start:], gradient[start:]
    single = np.float32
    kept_share, step_size = single(1.0 - _RATE * decay), single(rate)
    for index in range(stop - start):
        # The small terms keep the figures of a dead unit out of the slow, subnormal range.
        first[index] += single(1.0 - _MOMENTUM) * (gradient[index] + single(1e-20) - first[index])
        second[index] += single(1.0 - _SMOOTHING) * (
            gradient[index] * gradient[index] + single(1e-16) - second[index]
        )
        weights[index] = kept_share * weights[index] - step_size * first[index] / np.sqrt(
            second[index]
        )
        average[index] += single(1.0 - _AVERAGING) * (weights[index] - average[index])
