"""What scores of whole vectors share: folding the axes, and coping with gaps."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import keyed
from aftercast.compute.notes import warn
from aftercast.compute.threads import map_slices
from aftercast.cubes.axes import Axes, Folding
from aftercast.errors import OptionError
from aftercast.labels.forms import Kind
from aftercast.labels.timing import show_leads
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.crps import MemberWeights, checked_member_weights
from aftercast_plugins.scores.measurement import Column, Measurement


@dataclass(frozen=True)
class Vectors:
    """Some cases, laid out as `vectors` describes."""

    members: Array
    observed: Array
    shares: Array
    used: Array
    keys: Array

    @property
    def stretched(self) -> tuple[Array, Array]:
        """The members and observations, scaled so that a distance weighs its components."""
        if np.isin(self.used, (0, 1)).all():
            return self.members, self.observed
        return self.members * np.sqrt(self.used)[:, None], self.observed * np.sqrt(self.used)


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

    _forms: ClassVar[tuple[Kind, ...]] = ("members", "values")
    _form_hint = "Only members say how points vary together; `ecc` makes them."
    _if_no_case = "No vector is complete in forecast and observations. See --incomplete partial."

    @abstractmethod
    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]: ...

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        """Here `observed` is already the score of each vector."""
        return Measurement(observed, [Column(self._name, field.quantity.units)])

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
        given = self._weights(
            field, Axes(point_axes=tuple(set(keep.point_axes) - set(over.point_axes)))
        )
        folded = None if given is None else folding.fold(np.nan_to_num(given)[:, :, None])
        arrays += [] if folded is None else [folded]
        # With few groups, as for whole fields, the blocks are cut from the runs instead.
        swap = partial(np.swapaxes, axis1=0, axis2=3 if folding.group_count < keys.shape[0] else 0)
        scores = swap(map_points(score, *map(swap, arrays)))

        rest = [axis for axis in range(len(field.points.shape)) if axis not in over.point_axes]
        timing = field.timing.take(leads=slice(1 if over.lead else None))
        cases = replace(field, points=field.points.only(rest), timing=timing)
        shape = (*timing.periods.shape, 1, cases.points.size)
        weights = None if folded is None else folded.mean(axis=1).reshape(shape)[:, :, 0]
        kept = Axes(
            keep.run,
            keep.lead and not over.lead,
            tuple(rest.index(a) for a in keep.point_axes if a in rest),
            keep.calendar,
        )
        return self._averaged(cases, scores.reshape(shape), kept, weights)


def _score_block(
    scorer: Callable[[Vectors], Array],
    weights: Array | None,
    skip: bool,
    values: Array,
    observed: Array,
    keys: Array,
    parts: Array | None = None,
) -> Array:
    """`parts` weighs each component. One of weight zero is as if it were not there."""
    size, count = values.shape[1:3]
    members = values.transpose(1, 2, 0, 3).reshape(size, count, -1)
    truth = observed.transpose(1, 2, 0, 3).reshape(size, -1)
    gaps = np.isnan(members)
    parts = np.ones((size, 1)) if parts is None else parts.transpose(1, 2, 0, 3).reshape(size, -1)
    used = ~np.isnan(truth) & (parts > 0)
    shares = np.ones(members.shape[1:]) * (1.0 if weights is None else weights[:, None])
    if gaps.any() or not used.all():
        used &= ~gaps.all(axis=1)
        shares *= ~(gaps & used[:, None]).any(axis=0)  # a member with a hole is no trajectory
        members, truth = np.where(gaps | ~used[:, None], 0, members), np.where(used, truth, 0)
    usable = used.any(axis=0) & shares.any(axis=0)
    if skip:
        usable &= (used | (parts == 0)).all(axis=0)
    used = used * np.nan_to_num(parts * (parts > 0).sum(axis=0) / parts.sum(axis=0))
    arrays = (members, truth, np.nan_to_num(shares / shares.sum(axis=0)), used, keys.ravel())

    def score(part: slice) -> Array:
        return scorer(Vectors(*(each[..., part] for each in arrays)))

    scores = map_slices(score, usable.size) if members.size * size > 2e7 else score(slice(None))
    return np.where(usable, scores, np.nan).reshape(len(values), 1, 1, -1)
