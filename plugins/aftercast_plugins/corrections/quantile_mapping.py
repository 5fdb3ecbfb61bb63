"""`--method quantile-mapping`."""

import math

import numpy as np

from aftercast.compute.arrays import Array, Floats2
from aftercast.compute.kernels import kernel
from aftercast.learning import Cases, Form, Method, State

# Closer together in the tails, where the values lie further apart.
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 41)))[:, None] / 2
_AS_A_SAMPLE, _AS_A_RESULT = Form.members(19), Form.percentiles(np.arange(1, 100))


class QuantileMapping(Method):
    """Map each value from the model's climate to the observed one.

    A value at the model's 90th percentile becomes the observed 90th percentile. Drizzle that the
    observations lack becomes dry, and a dry forecast stays dry. Beyond the record, values get the
    correction of its end.
    """

    def gives(self, form: Form) -> Form:
        return form if form.is_sample or form.kind == "percentiles" else _AS_A_RESULT

    def fit(self, cases: Cases) -> State:
        seen = ~np.isnan(cases.observed)
        values = cases.values if cases.form.is_sample else cases.in_form(_AS_A_SAMPLE)
        values = np.where(seen, values, np.nan).reshape(-1, seen.shape[1])
        # The members reach further into the tails than the observations can.
        edge = 0.5 / seen.sum(axis=0)
        dry = [np.clip(_last_of_the_least(v), edge, 1 - edge) for v in (values, cases.observed)]
        levels = np.sort([*(edge + _LEVELS * (1 - 2 * edge)), *dry], axis=0)
        return {"model": _quantiles(values, levels), "observed": _quantiles(cases.observed, levels)}

    def predict(self, state: State, cases: Cases) -> Array:
        values, (low, high) = cases.in_form(self.gives(cases.form)), cases.quantity.limits
        flat = values.reshape(-1, values.shape[-1])
        mapped = _mapped(state["model"], state["observed"], flat).reshape(values.shape)
        floor = np.array(low)
        if low == -np.inf and not cases.quantity.is_known:  # an amount, if it has often been 0
            floor = np.where((state["model"][0] == 0) & (state["observed"][0] == 0), 0, low)
        return np.where(values <= floor, floor, np.clip(mapped, floor, high))


def _last_of_the_least(values: Array) -> Array:
    """The level at which dry ends. A hair lower, so that rounding leaves it dry."""
    count = np.count_nonzero(values == np.nanmin(values, axis=0), axis=0)
    return np.asarray((count - 0.501) / np.count_nonzero(~np.isnan(values), axis=0))


def _quantiles(values: Array, levels: Array) -> Array:
    """Of (case, group), at (level, group). Value i of n stands at (i - 1/2) / n."""
    count, rising = np.count_nonzero(~np.isnan(values), axis=0), np.sort(values, axis=0)
    rank = np.clip(levels * count - 0.5, 0, count - 1)
    low, high = (
        np.take_along_axis(rising, pick(rank).astype(int), 0) for pick in (np.floor, np.ceil)
    )
    return np.asarray(low + rank % 1 * (high - low))


@kernel
def _mapped(model: Floats2, observed: Floats2, values: Floats2) -> Array:
    size, result = len(model), np.empty(values.shape)
    for group in range(values.shape[1]):
        for row in range(len(values)):
            x, below, not_above = values[row, group], 0, 0
            for at in range(size):
                below += model[at, group] < x
                not_above += model[at, group] <= x
            if math.isnan(x) or not_above == 0 or below == size:
                end = min(below, size - 1)
                result[row, group] = x + observed[end, group] - model[end, group]
            elif below < not_above:  # the model has it often, and so at many levels
                result[row, group] = observed[(below + not_above - 1) // 2, group]
            else:
                left, right = model[below - 1, group], model[below, group]
                step = observed[below, group] - observed[below - 1, group]
                result[row, group] = observed[below - 1, group] + step * (x - left) / (right - left)
    return result
