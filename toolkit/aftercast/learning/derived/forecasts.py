"""The predictors that need no observation: the fields' statistics, the calendar and the place."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, as_cases, find, from_cases, take
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.predictive import Members, even_levels
from aftercast.times import DAY, YEAR

MEAN, LOG_SPREAD = "mean", "log spread"
PLACE = ("latitude", "longitude", "altitude")
# With more fields than this, their changes from lead to lead would only add noise.
_MOST_WITH_CHANGES = 20
_MOST_MEMBERS = 20


@dataclass(frozen=True)
class Recipe:
    """Which of these predictors a model has. It is settled in training, and stored."""

    # Statistics are of the square roots.
    root: bool
    # A tenth of the usual spread, which keeps a logarithm finite; 0 for an input with no spread.
    least_spread: float
    has_zeros: bool
    members: list[int]
    harmonics: int
    leads: list[int]
    with_place: bool
    # The further fields that have a spread.
    ensembles: list[str]


@dataclass(frozen=True)
class Columns:
    """Makes a recipe's predictors from blocks of (run, lead, k, point)."""

    recipe: Recipe
    timing: Timing
    # The input's, under the name "", and then each further field's.
    fields: Mapping[str, tuple[Form, Quantity]]

    def __call__(self, places: Array, *blocks: Array) -> Iterator[tuple[str, Array]]:
        """Each by name, broadcasting to (run, lead, point)."""
        recipe, (form, quantity) = self.recipe, self.fields[""]
        mean, spread = moments(form, quantity, blocks[0], recipe.root)
        yield MEAN, mean
        if recipe.least_spread:
            yield LOG_SPREAD, np.log(spread + recipe.least_spread)
        if recipe.has_zeros:
            dry = form.predictive(blocks[0], quantity).cdf(np.zeros(1))
            yield "share above zero", 1 - from_cases(dry, blocks[0])[:, :, 0]
        yield from self._changes(MEAN, mean)
        for number in recipe.members:
            own = take(
                blocks[0],
                find(np.array([number]), form.labels[: form.size * (form.kind == "members")]),
                2,
            )[:, :, 0]
            yield f"member {number}", np.nan_to_num(_rooted(own, recipe.root) - mean)
        for (name, (form, quantity)), block in list(zip(self.fields.items(), blocks, strict=True))[
            1:
        ]:
            yield from self._of_field(name, form, quantity, block)
        yield from self._calendar()
        yield from zip(PLACE, places, strict=True) if recipe.with_place else ()

    def _of_field(
        self, name: str, form: Form, quantity: Quantity, block: Array
    ) -> Iterator[tuple[str, Array]]:
        if quantity.is_direction:
            for wave in (np.sin, np.cos):
                yield (
                    f"{name}: {wave.__name__}",
                    moments(form, quantity, wave(np.radians(block)), False)[0],
                )
            return
        mean, spread = moments(form, quantity, block, quantity.is_precipitation)
        yield name, mean
        if name in self.recipe.ensembles:
            yield f"{name}: spread", spread
        if len(self.fields) <= _MOST_WITH_CHANGES:
            yield from self._changes(name, mean)

    def _changes(self, name: str, values: Array) -> Iterator[tuple[str, Array]]:
        """To the leads that were its neighbours in training; 0 where one is missing."""
        known, leads = np.array(self.recipe.leads), self.timing.leads
        position = np.abs(leads[:, None] - known).argmin(axis=1)
        for word, step in (("previous", -1), ("next", 1)) * (known.size > 1):
            wanted = leads + known[np.clip(position + step, 0, known.size - 1)] - known[position]
            yield (
                f"{name}: to {word} lead",
                np.nan_to_num(take(values, find(wanted, leads), 1) - values),
            )

    def _calendar(self) -> Iterator[tuple[str, Array]]:
        valid = self.timing.valid[:, :, None]
        yield "lead", np.sqrt(np.abs(self.timing.leads[:, None]) / DAY)
        cycles = [("hour", DAY), ("hour", DAY / 2)]
        cycles += [("season", YEAR / k) for k in range(1, self.recipe.harmonics + 1)]
        for (name, length), k in zip(cycles, (1, 2, 1, 2), strict=False):
            for wave in (np.sin, np.cos):
                yield (
                    f"{name}: {wave.__name__} {k}",
                    wave(2 * np.pi * (valid % length) / length).round(9),
                )


def moments(form: Form, quantity: Quantity, block: Array, root: bool) -> tuple[Array, Array]:
    """The mean and the spread as (run, lead, point), of the square roots if asked."""
    if form.size == 1 and form.is_sample:
        only = _rooted(block[:, :, 0], root)
        return only, np.broadcast_to(np.float32(0), only.shape)
    forecasts = form.predictive(block, quantity)
    if root:
        values = as_cases(block) if form.is_sample else forecasts.quantile(even_levels(19)[:, None])
        forecasts = Members(_rooted(values, root))
    mean, spread = (
        from_cases(each, block)[:, :, 0] for each in (forecasts.mean(), forecasts.spread())
    )
    return mean, spread


def distinct_members(values: Array, form: Form) -> list[int]:
    """Those that differ from the rest in their bias or their distance from the mean.

    They are other models, or a control. Judged run by run, since a run's cases go together.
    """
    if form.kind != "members" or form.size < 2 or len(values) < 8:
        return []
    gaps = np.ma.masked_invalid(values[..., :: 1 + values.size // 4_000_000])
    gaps = gaps - gaps.mean(axis=2, keepdims=True)
    size = np.sqrt((gaps**2).mean())
    if not size > 0:
        return []
    scores = []
    for figure, least in ((gaps / size, 0.15), (np.abs(gaps) / np.abs(gaps).mean(), 0.1)):
        by_run = figure.mean(axis=(1, 3))
        by_run = by_run - np.ma.median(by_run, axis=1, keepdims=True)
        error = by_run.std(axis=0) / np.sqrt(by_run.count(axis=0))
        departure = np.abs(by_run.mean(axis=0))
        scores.append(np.ma.filled((departure > least) & (departure > 4 * error), False))
    distinct = scores[0] | scores[1]
    everyone = distinct.mean() >= 0.25 and form.size <= _MOST_MEMBERS
    return list(form.labels[distinct | everyone][:_MOST_MEMBERS].tolist())


def _rooted(values: Array, root: bool) -> Array:
    return np.sqrt(np.maximum(values, 0)) if root else values
