"""Truncation and censoring at zero, for any symmetric parent distribution."""

from typing import ClassVar

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.kernels import inline
from aftercast.distributions.family import Family
from aftercast.distributions.symmetric import Symmetric, Tail
from aftercast.distributions.tiles import store

# A mean of zero belongs to no distribution; this share of the scale stands in for it.
LEAST_MEAN = 1e-4


class Bounded(Family):
    """A distribution cut at zero, whose mean is a convex, rising function of its location."""

    non_negative = True
    # Below this location / scale, moving the location hardly lowers the mean any more.
    lowest_ratio: ClassVar[float] = -30.0

    def with_mean(self, mean: Array) -> Family:
        """Move the location; where that cannot bring the mean low enough, shrink the scale."""
        family = type(self)
        wanted, shape = np.broadcast_arrays(np.maximum(mean / self.scale, LEAST_MEAN), self.shape)
        unit = np.ones(())
        least = family(np.array(self.lowest_ratio), unit, shape if shape.any() else 0.0).mean()
        ratio = np.where(wanted <= least, self.lowest_ratio, wanted)
        # The mean exceeds the location, so Newton's steps come down on the root from above.
        active = np.flatnonzero(wanted > least)
        for _ in range(100):
            at, shapes = ratio.flat[active], shape.flat[active]
            nudge = 1e-5 * (1 + np.abs(at))
            here, beside = (family(at + step, unit, shapes).mean() for step in (0, nudge))
            excess = here - wanted.flat[active]
            ratio.flat[active] = at - excess * nudge / (beside - here)
            active = active[np.abs(excess) > 1e-7 * here]
            if not active.size:
                break
        scale = self.scale * np.where(wanted < least, wanted / np.maximum(least, 1e-300), 1.0)
        return family(ratio * scale, scale, shape)


class Truncated(Bounded):
    """The parent distribution given that it is positive. Location and scale are the parent's."""

    parent: ClassVar[type[Symmetric]]

    def _log_kept(self) -> Array:
        return self.parent.log_survival(-self.location / self.scale)

    def cdf(self, x: Array) -> Array:
        z = (np.maximum(x, 0.0) - self.location) / self.scale
        return 0.0 - np.expm1(self.parent.log_survival(z) - self._log_kept())

    def quantile(self, level: Array) -> Array:
        z = self.parent.from_log_survival(np.log1p(-level) + self._log_kept())
        return np.maximum(self.location + self.scale * z, 0.0)

    def log_density(self, x: Array) -> Array:
        inside = self.parent(self.location, self.scale).log_density(x) - self._log_kept()
        return np.where(x < 0, -np.inf, inside)

    def mean(self) -> Array:
        return self.scale * self.parent.mean_excess(-self.location / self.scale)

    def spread(self) -> Array:
        return self.scale * np.sqrt(self.parent.excess_variance(-self.location / self.scale))


class Censored(Bounded):
    """The parent with its negative part moved to zero. Location and scale are the parent's."""

    mass_at_zero = True
    parent: ClassVar[type[Symmetric]]

    def cdf(self, x: Array) -> Array:
        return self.parent(self.location, self.scale).cdf(x) * (x >= 0)

    def quantile(self, level: Array) -> Array:
        return np.maximum(self.parent(self.location, self.scale).quantile(level), 0.0)

    def log_density(self, x: Array) -> Array:
        dry = self.parent.log_survival(self.location / self.scale)
        wet = self.parent(self.location, self.scale).log_density(x)
        return np.where(x < 0, -np.inf, np.where(x == 0, dry, wet))

    def mean(self) -> Array:
        zero = -self.location / self.scale
        return self.scale * np.exp(self.parent.log_survival(zero)) * self.parent.mean_excess(zero)

    def spread(self) -> Array:
        zero = -self.location / self.scale
        wet, dry = (np.exp(self.parent.log_survival(side)) for side in (zero, -zero))
        variance = self.parent.excess_variance(zero) + dry * self.parent.mean_excess(zero) ** 2
        return self.scale * np.sqrt(wet * variance)


@inline
def store_truncated(
    work: Array, case: int, z: float, zero: float, at_z: Tail, at_zero: Tail, kept: float
) -> None:
    """`kept` is P(parent > z) / P(parent > zero). Only ratios appear, so no tail underflows."""
    _, hazard_z, excess_z, _, _ = at_z
    _, hazard, excess, overlap, hazard_slope = at_zero
    core = kept * excess_z - excess + overlap
    store(
        work,
        case,
        z,
        zero,
        (z - zero) + 2.0 * core - overlap,
        (1.0 - 2.0 * kept, 2.0 * hazard * core),
        (
            2.0 * kept * hazard_z,
            -2.0 * hazard * kept,
            2.0 * (hazard_slope * core + hazard * hazard * (core + overlap)),
        ),
    )


@inline
def store_censored(
    work: Array, case: int, z: float, zero: float, at_z: Tail, at_zero: Tail
) -> None:
    above, hazard_z, excess_z, _, _ = at_z
    wet, hazard, excess, overlap, _ = at_zero
    store(
        work,
        case,
        z,
        zero,
        (z - zero) + 2.0 * (above * excess_z - wet * excess) + wet * wet * overlap,
        (1.0 - 2.0 * above, -((1.0 - wet) ** 2)),
        (2.0 * above * hazard_z, 0.0, -2.0 * (1.0 - wet) * wet * hazard),
    )
