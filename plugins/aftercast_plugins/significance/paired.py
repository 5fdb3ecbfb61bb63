"""Two forecasts' scores on the same cases, summed for each run."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import dask
import numpy as np
from iris.cube import Cube

from aftercast import Field, get_plugin
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.axes import Axes
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.results import REMARK, SCORES, build_result, is_result
from aftercast.errors import DataError, MismatchError, OptionError, show_count
from aftercast.labels.attributes import SCORE_NAME
from aftercast.mixins.weights import WeightOptions
from aftercast.times import DAY
from aftercast_plugins.significance.series import FEWEST_STRETCHES

_REFERENCE = "the reference"
# A table keeps no mark of being scores but its heading.
_SCORE_WORDS = re.compile("score|crps|error|rmse|mae|loss", re.IGNORECASE)


@dataclass(frozen=True)
class Runs:
    """For each run with any cases: the weighted sums of the two scores, and of the weights."""

    own: Array
    reference: Array
    weight: Array
    # The RMSE is the root of a mean, so its squares are what is summed.
    rooted: bool
    days: Array

    def by_day(self) -> "Runs":
        """Each cycle's differences persist in their own way, which summing by day allows for."""
        days, which = np.unique(self.days, return_inverse=True)
        if days.size < FEWEST_STRETCHES:
            return self
        own, reference, weight = (
            np.bincount(which, each) for each in (self.own, self.reference, self.weight)
        )
        return Runs(own, reference, weight, self.rooted, days)

    def average(self, total: Any, weight: Any) -> Any:
        return np.sqrt(total / weight) if self.rooted else total / weight

    @property
    def means(self) -> tuple[float, float]:
        own, reference = (
            self.average(each.sum(), self.weight.sum()) for each in (self.own, self.reference)
        )
        return own, reference

    @property
    def differences(self) -> Array:
        return (self.own - self.reference) / self.weight.mean()


class ComparesScores(WeightOptions):
    """
    Args:
        reference: What to compare with, of the same kind as the input.
        observations: If given, the input and the reference are forecasts, and are scored here.
            Otherwise they are scores saved with --keep all or --keep run.
        score: Which score to give forecasts, with its default options.
        keep: Axes to give separate answers for: lead, place, a coordinate's name, or the month,
            season, hour or year of the valid time in UTC.
    """

    reference: Cube | None = None
    observations: Cube | None = None
    score: Literal[
        "crps", "rmse", "mae", "log-score", "energy-score", "variogram-score", "euclidean-error"
    ] = "crps"
    keep: Sequence[str] = ()

    _fewest_runs: ClassVar[int] = 3

    def _compared(
        self,
        cube: Cube,
        figures: Callable[[Runs], Sequence[float]],
        columns: Callable[[Any], dict[str, Any]],
        remark: str,
    ) -> Cube:
        """`figures` for each kept lead and place, named by `columns(units)`, and a count."""
        own = self._scores(cube)
        other = own if self.reference is None else self._scores(self.reference)
        if own.attributes.get(SCORE_NAME) != other.attributes.get(SCORE_NAME):
            raise MismatchError(
                f"The input is {own.quantity.name}, but {_REFERENCE} is {other.quantity.name}."
            )
        factor = own.quantity.units_from(other.quantity.units, _REFERENCE).factor
        other = other.at_points_of(own, _REFERENCE).at_times_of(own, _REFERENCE, complete=False)
        theirs = other.values * factor
        keep = Axes.named(own, self.keep, "--keep")
        if keep.run and self._fewest_runs > 1:
            raise OptionError("--keep: the runs are what the test counts, so they cannot be kept.")
        rooted = own.attributes.get(SCORE_NAME) == "rmse"
        group, first = keep.first_axis(own.timing)
        parts: Any = [theirs]
        if keep.calendar:
            parts = (
                np.where(group[..., None, None] == v, theirs, np.nan) for v in np.unique(group)
            )
        sums = np.concatenate([self._sums(own, each, keep, rooted) for each in parts], axis=1)
        days = own.timing.runs[: sums.shape[-1]] // DAY
        names = columns(own.quantity.units)
        results = np.full((len(names) + 1, *sums.shape[1:-1]), np.nan)
        for where in np.ndindex(*sums.shape[1:-1]):
            series = sums[:, *where]
            used = series[2] > 0
            results[-1, *where] = used.sum()
            if used.sum() >= self._fewest_runs:
                with np.errstate(all="ignore"):
                    results[:-1, *where] = figures(Runs(*series[:, used], rooted, days[used]))  # type: ignore[call-arg]
        if results[-1].max() < self._fewest_runs:
            raise DataError(
                f"It takes {show_count(self._fewest_runs, 'run', 'runs')} with scores on both"
                " sides; found"
                f" {results[-1].max():.0f}."
            )
        axes = ("run", "lead", POINT)
        variables = [
            Variable.named(name, values, axes, units)
            for values, (name, units) in zip(
                [*results[:-1], results[-1].astype(np.int64)],
                (names | {"count": "1"}).items(),
                strict=True,
            )
        ]
        points, coords = own.points.only(keep.point_axes), own.timing.axis_coords() | {"run": first}
        kept = {"run": bool(first), "lead": keep.lead and bool(coords["lead"])}
        order: list[str | int] = [*(name for name in kept if kept[name]), *range(len(points.shape))]
        attributes = {
            REMARK: f"{remark} The score is {own.quantity.name}, and the count is of runs."
        }
        return build_result(
            variables, {name: coords[name] * kept[name] for name in kept}, points, attributes, order
        )

    def _scores(self, cube: Cube) -> Field:
        if self.observations is not None and not is_result(cube):
            score = get_plugin(self.score)(observations=self.observations, keep=["all"])
            cube = score.process(cube)
        field = Field.unscreened(SCORES.unmarked(cube))
        if field.form.size > 1 or field.form.kind == "distribution":
            raise OptionError(
                f"The input is {field.form}, not one score per case. To score forecasts, give"
                " --observations."
            )
        if not is_result(cube) and not _SCORE_WORDS.search(field.quantity.name):
            warn(
                f"The values of {field.quantity.name} are taken as scores. To score forecasts,"
                " give --observations."
            )
        if field.timing.kind in ("static", "lead") and self._fewest_runs > 1:
            raise DataError(
                "These scores are already averaged over the runs. Save them with --keep all."
            )
        return field

    def _sums(self, own: Field, theirs: Any, keep: Axes, rooted: bool) -> Array:
        """(own | reference | weight, kept run, kept lead, kept point, run)."""
        ours, theirs = (
            each[:, :, 0].astype(np.float64) ** (2 if rooted else 1)
            for each in (own.values, theirs)
        )
        weights = 1.0 if (given := self._weights(own, keep)) is None else given
        known = ~np.isnan(ours + theirs + weights)
        dropped = (1,) * (not keep.lead) + tuple(
            2 + axis for axis in range(len(own.points.shape)) if axis not in keep.point_axes
        )
        shape = (*known.shape[:2], *own.points.shape)
        totals = dask.compute(
            *(
                np.where(known, each * weights, 0.0).reshape(shape).sum(axis=dropped, keepdims=True)
                for each in (ours, theirs, 1.0)
            )
        )
        sums = np.stack(totals).reshape(3, shape[0], shape[1] if keep.lead else 1, -1)
        return sums[..., None] if keep.run else np.moveaxis(sums, 1, -1)[:, None]
