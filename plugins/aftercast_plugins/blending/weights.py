"""`--method blend`: the weights of a blend, and its recalibration, from observations."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from iris.cube import Cube
from scipy import optimize, special

from aftercast import Field
from aftercast.compute.arrays import Array, take
from aftercast.compute.notes import warn
from aftercast.cubes.events import compute_probabilities, convert_outcomes_to_values
from aftercast.errors import DataError, MismatchError, list_some, show_count
from aftercast.labels.flags import Flag, raise_flags
from aftercast.learning import (
    Form,
    Given,
    Method,
    Model,
    Observations,
    Points,
    map_points,
)
from aftercast_plugins.blending.mixing import in_common_terms, mixed
from aftercast_plugins.blending.mixture import weighted_mean
from aftercast_plugins.blending.record import with_record
from aftercast_plugins.blending.sources import MODEL, Source, SourceOptions, alike, latest_runs

_MOST_CASES, _THRESHOLDS = 20_000, np.arange(0.5, 15) / 15
# Draws a short archive's fit towards equal weights and no recalibration.
_FIRMNESS = 0.2
# JSON, on a model: whose forecast each weight is for.
_NAMES = "blend_sources"
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2


class BlendWeights(SourceOptions, Method):
    """Learn the weights of a blend, and its beta recalibration, for each lead and cycle hour.

    They hold for all places, and minimise the Brier score over thresholds. Calibrate each model
    first: a blend removes no bias.

    Args:
        with_: The archives of further models.
        predictors: The same, where there is one further model; `apply` takes it so too.
        runs: How many of the input's latest runs to blend. By default 2, or 1 with further models.
            `apply` finds the earlier ones in --history.
    """

    def check_options(self) -> None:
        super().check_options()
        self.predictors, self.with_ = (*self.predictors, *self.with_), ()
        self.runs = self.runs or (1 if self.predictors else 2)

    def learn(self, history: Cube) -> Cube:
        field = Field.from_cube(history).require().require_runs()
        timing, cycles = field.timing, np.unique(field.timing.cycles)
        sources, names = self._sources(field, field, self.predictors)
        parts, form = in_common_terms([each.at(timing) for each in sources])
        seen = convert_outcomes_to_values(self.observations, form, field.quantity)
        observations = Observations(seen, field)
        # By label, so that the file's order of sites changes nothing.
        kept = np.argsort(field.points.keys)[: 1 + _MOST_CASES * cycles.size // timing.runs.size]
        observed = np.asarray(take(observations.at(timing), kept))
        parts = [
            replace(each, values=np.asarray(take(each.values, kept)), flags=None) for each in parts
        ]
        table = np.full((cycles.size, timing.leads.size, len(parts) + 2, 1), np.nan)
        counts = np.zeros((cycles.size, timing.leads.size, 1), np.int32)
        for cycle, lead in np.ndindex(counts.shape[:2]):
            times = np.flatnonzero(timing.cycles == cycles[cycle]), np.array([lead])
            truth = replace(parts[0], values=observed, form=Form()).take_times(*times)
            forecasts, outcomes = _cases([v.take_times(*times) for v in parts], truth, form)
            counts[cycle, lead] = outcomes.shape[1]
            if outcomes.shape[1] >= self.min_cases:
                table[cycle, lead, :, 0] = _best(forecasts, outcomes, form)
        if counts.max() < self.min_cases:
            raise DataError(
                f"Nothing is learnt: no lead and cycle hour has {self.min_cases} cases with an"
                " observation. Give a longer archive, or see --min-cases."
            )
        layout = {"weight": (len(parts),), "alpha": (), "beta": ()}
        labels, until = replace(field, points=Points()), observations.latest(timing)
        model = self.stored(labels, layout, table, counts, until)
        model.attributes[_NAMES] = json.dumps(names)
        return model

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        stored, method = cls.opened(model)
        original = Field.from_cube(forecast).require().require_runs()
        match = stored.match(original, given.nearest)
        field = match.field
        past = field if given.history is None else alike(field, [given.history], "history")[1]
        sources, names = method._sources(field, past, given.predictors)
        slots, count = _slots(stored, names)
        if (method.runs or 1) > 1 and past.timing.runs[0] >= field.timing.runs[-1]:
            warn("The model blends a run with those before it. Give them in `apply --history`.")
        table = np.asarray(stored.array(), float)[..., 0][match.cycles][:, match.leads]
        untrained = np.isnan(table).any(axis=2, keepdims=True)
        table = np.where(untrained, np.r_[np.arange(count) == slots[0], 1, 1], table)
        weights, parts = table[..., slots], [each.at(field.timing) for each in sources]
        blend = mixed(parts, weights, table[..., count:])
        is_short: Any = np.delete(table[..., :count], slots, axis=2).any(axis=2, keepdims=True)
        finish = partial(_finished, untrained, is_short, weights, method.runs or 1)
        arrays = [v.values[:, :, : 1 if v.form.kind == "distribution" else None] for v in parts]
        values, flags = map_points(finish, blend.values, *arrays)
        if field.timing.runs.size == 1:
            used = [at for at, each in enumerate(sources) if each.run[0] >= 0]
            shares = weights[0, 0, used] / (weights[0, 0, used].sum() or 1)
            blend = with_record(blend, [sources[at] for at in used], shares)
        return replace(match, target=blend).deliver(values, blend.form, flags, cls.method_name())

    def _sources(
        self, field: Field, past: Field, others: Sequence[Cube]
    ) -> tuple[list[Source], list[str]]:
        """The input, its earlier runs from the latest back, and the further models; and names."""
        runs, backs = field.timing.runs, range((self.runs or 1) - 1)
        before, further = latest_runs(past, runs - 1), alike(field, others)[1:]
        sources = [Source(field, np.arange(runs.size))]
        sources += [Source(past, np.maximum(before - at, -1)) for at in backs]
        sources += [Source(each, latest_runs(each, runs)) for each in further]
        if any(each.timing.runs[0] > runs[-1] for each in further):
            warn("An input starts after the first one, and is left out. Put the latest run first.")
        first, *names = (
            str(each.attributes.get(MODEL) or each.attributes.get("source", "unknown"))
            for each in (field, *further)
        )
        return sources, [first, *(f"{first}, {at + 1} back" for at in backs), *names]


def _slots(stored: Model, names: list[str]) -> tuple[list[int], int]:
    """Which weight each input has, and how many weights there are."""
    (count,) = json.loads(stored.setting("method_layout"))["weight"]
    trained = json.loads(stored.cube.attributes.get(_NAMES, "[]"))
    are_named = len(set(trained) - {"unknown"}) == count and "unknown" not in names
    if are_named and len(set(trained) & set(names)) == len(names):
        return [trained.index(each) for each in names], count
    if len(names) != count:
        raise MismatchError(
            f"The weights are for {show_count(count, 'forecast', 'forecasts')};"
            f" found {len(names)}. Give the"
            " further models as in training: `blend A B C --model`."
        )
    if are_named and not all(each.endswith(" back") for each in trained[1:]):
        warn(f"The weights for {list_some(trained)} go to {list_some(names)}, in that order.")
    return list(range(count)), count


def _finished(
    untrained: Array, is_short: Array, weights: Array, runs: int, blend: Array, *parts: Array
) -> tuple[Array, Array]:
    """Another model stands in for a missing forecast, but an earlier run alone does not."""
    absent: list[Any] = [np.isnan(each).all(axis=2) for each in parts]
    lacking = np.any([v & (weights[..., at, None] > 0) for at, v in enumerate(absent)], axis=0)
    lost = np.all([absent[0], *absent[runs:]], axis=0)
    flags = {
        Flag.UNCALIBRATED: untrained & ~absent[0],
        Flag.MISSING_PREDICTOR: (lacking | is_short) & ~lost,
    }
    return np.where(lost[:, :, None], np.nan, blend), raise_flags(flags)


def _cases(parts: list[Field], truth: Field, form: Form) -> tuple[Array, Array]:
    """(forecast, threshold, case) and (threshold, case); for single values, the values."""
    known = (
        ~np.isnan(truth.values[:, 0, 0]) & ~np.isnan(parts[0].values[:, 0]).all(axis=1)
    ).ravel()
    if form.kind == "percentiles" and known.any():
        thresholds = np.unique(np.quantile(truth.values.ravel()[known], _THRESHOLDS))
        form = Form("probabilities", thresholds, relation="less_than_or_equal_to")
    found = [
        compute_probabilities(each, form) if form.kind == "probabilities" else each.values
        for each in (*parts, truth)
    ]
    *forecasts, outcomes = (np.moveaxis(v, 2, 0).reshape(v.shape[2], -1)[:, known] for v in found)
    return (np.array(forecasts, float) if known.any() else outcomes), outcomes.astype(float)


def _best(forecasts: Array, outcomes: Array, form: Form) -> Array:
    """The weights, and the beta distribution's two parameters."""
    used = ~np.isnan(forecasts).all(axis=(1, 2))
    parts, count = list(forecasts[used]), used.sum()

    def error(point: Array) -> float:
        mean = weighted_mean(parts, special.softmax(point[:count]))
        if form.kind != "values":
            mean = np.interp(mean, _KNOTS, special.betainc(*np.exp(point[count:]), _KNOTS))
        return float(np.nanmean((mean - outcomes) ** 2))

    start = np.zeros(count + 2)
    unit = error(start) or 1.0
    point = optimize.minimize(
        lambda point: error(point) / unit + _FIRMNESS * point @ point / outcomes.shape[1],
        start,
        method="L-BFGS-B",
        bounds=[(-8, 8)] * count + [(-2, 3)] * 2,
        options={"ftol": 1e-12, "gtol": 1e-7},
    ).x
    weights = np.zeros(used.size)
    weights[used] = special.softmax(point[:count])
    return np.append(weights, np.exp(point[count:]))
