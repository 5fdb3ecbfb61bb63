"""Scores of trajectories and fields as wholes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import keyed
from aftercast.compute.notes import warn
from aftercast.compute.threads import map_slices
from aftercast.cubes.axes import Axes, Folding
from aftercast.cubes.forms import Kind
from aftercast.cubes.timing import show_leads
from aftercast.cubes.weights import weights_for
from aftercast.errors import DataError, OptionError
from aftercast.options import Between
from aftercast_plugins.scores.base import Column, Measurement, Score
from aftercast_plugins.scores.calibration import rank_measurement
from aftercast_plugins.scores.crps import MemberWeights, checked_member_weights
from aftercast_plugins.scores.pair_weights import pair_weights_for
from aftercast_plugins.scores.preranks import observation_positions
from aftercast_plugins.scores.vectors import energy_scores, spatial_medians, variogram_scores

# The cost grows with the square: this is 200 million pairs for each member of each case.
MOST_VARIOGRAM_DIMENSIONS = 20_000


@dataclass(frozen=True)
class Vectors:
    """Some cases, laid out as `vectors` describes."""

    members: Array
    observed: Array
    shares: Array
    used: Array
    keys: Array


class VectorScore(Score):
    """
    Args:
        over: The axes that make up a vector: lead, place, both, or a coordinate's name.
        incomplete: Skip a vector that is only partly observed, or score its observed part.
        member_weights: A weight for each member, in their order.
    """

    over: Sequence[str] = ("lead",)
    incomplete: Literal["skip", "partial"] = "skip"
    member_weights: MemberWeights = ()

    forms: ClassVar[tuple[Kind, ...]] = ("members", "values")
    form_hint = "Only members say how points vary together; `ecc` makes them."

    @abstractmethod
    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]: ...

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        """Here `observed` is already the score of each vector."""
        return Measurement(observed, [Column(self.name, field.quantity.units)])

    def process(self, cube: Cube) -> Cube:
        field = self._forecast(cube)
        over, keep = Axes.named(field, self.over, "--over"), Axes.named(field, self.keep, "--keep")
        shared = (over.lead and keep.lead) or set(over.point_axes) & set(keep.point_axes)
        if shared and "all" not in self.keep:
            raise OptionError(
                "An axis in --over has one score for its whole length; it cannot be in --keep."
            )
        observations = self._observations(field)
        seen = observations.cover(field.timing).any(axis=0)
        if over.lead and seen.any() and not seen.all():
            warn(
                "These leads are never observed and are left out:"
                f" {show_leads(field.timing.leads[~seen])}."
            )
            field = field.take_times(leads=np.flatnonzero(seen))
        folding = Folding(field, over)
        score = partial(
            _score_block,
            self._scorer(field, folding),
            checked_member_weights(field, self.member_weights),
            self.incomplete == "skip",
        )
        run_keys = replace(field, timing=field.timing.take(leads=slice(1))).time_keys(
            getattr(self, "seed", 0), "vector"
        )
        keys = keyed(run_keys, folding.group_keys())[:, None, None]
        arrays = [folding.fold(field.values), folding.fold(observations.at(field.timing)), keys]
        # With few groups, as for whole fields, the blocks are cut from the runs instead.
        swap = partial(np.swapaxes, axis1=0, axis2=3 if folding.group_count < keys.shape[0] else 0)
        scores = swap(map_points(score, *map(swap, arrays)))

        rest = [axis for axis in range(len(field.points.shape)) if axis not in over.point_axes]
        timing = field.timing.take(leads=slice(1 if over.lead else None))
        cases = replace(field, points=field.points.only(rest), timing=timing)
        shape = (*timing.periods.shape, 1, cases.points.size)
        weights = None
        if self.weights is not None:
            weights = (
                folding.fold(weights_for(field, self.weights)[:, :, None])
                .mean(axis=1)
                .reshape(shape)[:, :, 0]
            )
        kept = Axes(
            keep.run,
            keep.lead and not over.lead,
            tuple(rest.index(a) for a in keep.point_axes if a in rest),
        )
        return self._averaged(cases, self._measure(cases, scores.reshape(shape)), kept, weights)

    def _nothing_to_score(self) -> str:
        return "No vector is complete in forecast and observations. See --incomplete partial."


class EnergyScore(VectorScore):
    """The energy score: the CRPS of a whole trajectory or field."""

    name = "energy_score"

    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]:
        return _energy


class VariogramScore(VectorScore):
    """The variogram score, which judges the differences between a vector's components.

    It sums over all ordered pairs, and does not normalise their weights.

    Args:
        order: The power of the differences.
        pair_weights: `equal`; `inverse-distance`, in hours or kilometres; or a matrix with a row
            for each component, as an array or a CSV file.
    """

    order: Annotated[float, Between(0.01, 4)] = 0.5
    pair_weights: Any = "equal"

    name = "variogram_score"

    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]:
        if folding.joint_size > MOST_VARIOGRAM_DIMENSIONS:
            raise DataError(
                f"A variogram score of {folding.joint_size:,} dimensions is past the limit of "
                f"{MOST_VARIOGRAM_DIMENSIONS:,}. Use fewer places, or `energy-score`."
            )
        return partial(_variogram, self.order, pair_weights_for(self.pair_weights, field, folding))

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        power, units = 2 * self.order, field.quantity.units
        whole = power.is_integer() and units.is_udunits()
        return Measurement(
            observed,
            [Column(self.name, units if power == 1 else units ** int(power) if whole else "1")],
        )


class EuclideanError(VectorScore):
    """The distance from the members' spatial median to the observed vector."""

    name = "euclidean_error"

    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]:
        return _euclidean


class MultivariateRankHistogram(VectorScore):
    """How often the observed vector takes each rank among the members. Ties are broken at random.

    Args:
        method: What the vectors are ranked by: their average rank, their band depth, or how many
            others they dominate.
        seed: Of the tie-breaks.
    """

    method: Literal["average", "band-depth", "multivariate"] = "average"
    seed: int = 0

    name = "multivariate_rank_histogram"
    forms = ("members",)

    def check_options(self) -> None:
        if self.member_weights:
            raise OptionError("Ranks are for equally likely members; leave out --member-weights.")

    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]:
        return partial(_position, self.method)

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        return rank_measurement(observed * (field.form.size + 1), field.form.size + 1)


def _energy(cases: Vectors) -> Array:
    return np.asarray(energy_scores(cases.members, cases.observed, cases.shares))


def _variogram(order: float, pair_weights: Array, cases: Vectors) -> Array:
    return np.asarray(
        variogram_scores(
            cases.members, cases.observed, cases.shares, cases.used, order, pair_weights
        )
    )


def _euclidean(cases: Vectors) -> Array:
    # About the observation, so that large values lose no precision.
    medians = spatial_medians((cases.members - cases.observed[:, None]).T, cases.shares.T)
    return np.asarray(np.linalg.norm(medians, axis=1))


def _position(method: str, cases: Vectors) -> Array:
    return observation_positions(
        method, cases.members, cases.observed, cases.shares > 0, cases.used, cases.keys
    )


def _score_block(
    scorer: Callable[[Vectors], Array],
    weights: Array | None,
    skip: bool,
    values: Array,
    observed: Array,
    keys: Array,
) -> Array:
    size, count = values.shape[1:3]
    members = values.transpose(1, 2, 0, 3).reshape(size, count, -1)
    truth = observed.transpose(1, 2, 0, 3).reshape(size, -1)
    gaps = np.isnan(members)
    used = ~np.isnan(truth)
    shares = np.ones(members.shape[1:]) * (1.0 if weights is None else weights[:, None])
    if gaps.any() or not used.all():
        used &= ~gaps.all(axis=1)
        shares *= ~(gaps & used[:, None]).any(axis=0)  # a member with a hole is no trajectory
        members, truth = np.where(gaps | ~used[:, None], 0, members), np.where(used, truth, 0)
    usable = (used.all(axis=0) if skip else used.any(axis=0)) & shares.any(axis=0)
    arrays = (members, truth, np.nan_to_num(shares / shares.sum(axis=0)), used, keys.ravel())

    def score(part: slice) -> Array:
        return scorer(Vectors(*(each[..., part] for each in arrays)))

    scores = map_slices(score, usable.size) if members.size * size > 2e7 else score(slice(None))
    return np.where(usable, scores, np.nan).reshape(len(values), 1, 1, -1)
