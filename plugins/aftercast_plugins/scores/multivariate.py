"""Scores of trajectories and fields as wholes."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.cubes.axes import Folding
from aftercast.errors import DataError, OptionError
from aftercast.options import Between
from aftercast_plugins.scores.calibration import rank_measurement
from aftercast_plugins.scores.measurement import Column, Measurement
from aftercast_plugins.scores.pair_weights import pair_weights_for
from aftercast_plugins.scores.preranks import observation_positions
from aftercast_plugins.scores.vector_score import Vectors, VectorScore
from aftercast_plugins.scores.vectors import energy_scores, spatial_medians, variogram_scores

# The cost grows with the square: this is 200 million pairs for each member of each case.
MOST_VARIOGRAM_DIMENSIONS = 20_000


class EnergyScore(VectorScore):
    """The energy score: the CRPS of a whole trajectory or field."""

    _name = "energy_score"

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

    _name = "variogram_score"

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
            [Column(self._name, units if power == 1 else units ** int(power) if whole else "1")],
        )


class EuclideanError(VectorScore):
    """The distance from the members' spatial median to the observed vector."""

    _name = "euclidean_error"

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

    _name = "multivariate_rank_histogram"
    _forms = ("members",)

    def check_options(self) -> None:
        if self.member_weights:
            raise OptionError("Ranks are for equally likely members; leave out --member-weights.")

    def _scorer(self, field: Field, folding: Folding) -> Callable[[Vectors], Array]:
        return partial(_position, self.method)

    def _measure(self, field: Field, observed: AnyArray) -> Measurement:
        return rank_measurement(observed * (field.form.size + 1), field.form.size + 1)


def _energy(cases: Vectors) -> Array:
    return np.asarray(energy_scores(*cases.stretched, cases.shares))


def _variogram(order: float, pair_weights: Array, cases: Vectors) -> Array:
    return np.asarray(
        variogram_scores(
            cases.members, cases.observed, cases.shares, cases.used, order, pair_weights
        )
    )


def _euclidean(cases: Vectors) -> Array:
    # About the observation, so that large values lose no precision.
    members, observed = cases.stretched
    medians = spatial_medians((members - observed[:, None]).T, cases.shares.T)
    return np.asarray(np.linalg.norm(medians, axis=1))


def _position(method: str, cases: Vectors) -> Array:
    return observation_positions(
        method, cases.members, cases.observed, cases.shares > 0, cases.used, cases.keys
    )
