"""The continuous ranked probability score, whole or for one tail."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.notes import warn
from aftercast.errors import DataError, OptionError
from aftercast.mixins.events import EventOptions
from aftercast.options import Between
from aftercast.predictive import Members, Predictive
from aftercast_plugins.scores.base import Score
from aftercast_plugins.scores.measurement import Column, Measurement, per_case
from aftercast_plugins.scores.tails import tail_crps, weighted_crps

MemberWeights = Sequence[Annotated[float, Between(0)]]


class CRPS(Score):
    """The continuous ranked probability score; in closed form for a distribution.

    Observations that give several values for a case, as `area-observations` does, are all
    scored against.

    Args:
        fair: For random members, the score to expect of infinitely many like them.
        member_weights: For members, a weight for each, in their order.
    """

    fair: bool = False
    member_weights: MemberWeights = ()

    _name = "crps"
    _takes_samples = True

    def check_options(self) -> None:
        if self.fair and self.member_weights:
            raise OptionError("--fair is for equally likely members; leave out --member-weights.")

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        if self.fair and field.require("members", hint="--fair is for members.").form.size < 2:
            raise DataError("The fair CRPS needs two members or more; found one.")
        fair = self.fair and field.sampling == "random"
        if self.fair and not fair:
            warn(
                f"These members come from {field.sampling} sampling, which --fair would flatter,"
                " so this is their plain CRPS. For infinitely many, score the distribution."
            )
        weights = checked_member_weights(field, self.member_weights)
        scores = per_case(field, partial(_crps, fair, weights), observed, size=observed.shape[2])
        return Measurement(scores, [Column(self._name, field.quantity.units)])


class ThresholdWeightedCRPS(Score, EventOptions):
    """The CRPS of what lies beyond each threshold, for judging forecasts of extremes."""

    _name = "threshold_weighted_crps"

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        events = self._events(field)
        tails = partial(_tails, events.labels, events.relation.startswith("greater"))
        scores = per_case(field, tails, observed, size=events.size + field.form.size)
        return Measurement(
            scores, [Column(self._name, field.quantity.units)], rows=events.coords(field.quantity)
        )


def checked_member_weights(field: Field, weights: Sequence[float]) -> Array | None:
    if not weights:
        return None
    size = field.require("members", hint="--member-weights is for members.").form.size
    if len(weights) != size or not any(weights):
        raise OptionError(f"--member-weights: expected {size}, not all zero; found {len(weights)}.")
    return np.array(weights)


def _crps(fair: bool, weights: Array | None, forecasts: Any, observed: Array) -> Array:
    if weights is not None:
        scores = np.stack(
            [weighted_crps(forecasts.values, weights, each) for each in np.atleast_2d(observed)]
        )
    else:
        scores = forecasts.crps(observed, fair=True) if fair else forecasts.crps(observed)
    return np.asarray(scores if observed.ndim == 1 else Members(scores).mean())


def _tails(thresholds: Array, upper: bool, forecasts: Predictive, observed: Array) -> Array:
    return np.stack([tail_crps(forecasts, observed, float(each), upper) for each in thresholds])
