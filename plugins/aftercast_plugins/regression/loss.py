"""The CRPS of a location and a logarithm of the scale, in units of the residual deviation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array, Floats1
from aftercast.compute.kernels import helper, kernel
from aftercast.distributions import FAMILIES
from aftercast.distributions.tiles import (
    BY_L,
    BY_LL,
    BY_LS,
    BY_S,
    BY_SS,
    CRPS,
    LOCATION,
    OBSERVED,
    SCALE,
    TILE,
    WORK_SIZE,
    Terms,
)
from aftercast.learning import LocationScale, Rows

# The logarithm of the scale stays within this of the residual deviation's.
WIDEST = 7.0


@dataclass(frozen=True)
class Loss:
    """A loss holds the units in which some rows are scored, and a first guess in those units."""

    # An observation y is scored as (y - origin) / unit.
    origin: float
    unit: float
    # The least-squares line through the anchors: an intercept, and a slope for every feature.
    line: Array
    log_scale: float
    # What the kernels need to know of the family: its terms, whether it is logistic, and its top.
    family: tuple[Any, bool, float]

    @classmethod
    def for_rows(cls, rows: Rows) -> "Loss":
        target = rows.target
        design = np.column_stack([np.ones(len(rows)), rows.x[:, rows.anchors]])
        coefficients = np.linalg.lstsq(design.T @ design, design.T @ rows.y, rcond=1e-10)[0]
        residual_deviation = (rows.y - design @ coefficients).std()
        # The unit must not be zero, as it would be for a dry spell or a stuck instrument.
        unit = max(residual_deviation, 1e-3 * rows.y.std(), 1e-6 * abs(coefficients[0])) or 1e-6
        has_lower_bound = np.isfinite(target.low)
        origin = target.low if has_lower_bound else coefficients[0]
        line = np.zeros(1 + rows.x.shape[1])
        line[[0, *(1 + column for column in rows.anchors)]] = coefficients / unit
        line[0] -= origin / unit

        is_censored = has_lower_bound and target.parent in ("normal", "logistic")
        family = FAMILIES[f"censored-{target.parent}" if is_censored else target.parent]
        is_logistic, top = target.parent.endswith("logistic"), (target.high - origin) / unit
        return cls(
            origin, unit, line, math.log(family.unit_scale), (family.terms, is_logistic, top)
        )

    def standardise(self, y: Array) -> Array:
        return (y - self.origin) / self.unit


def to_location_scale(state: Mapping[str, Any], location: Array, log_scale: Array) -> LocationScale:
    """Bring a prediction back from the units of a `Loss`, whose origin and unit the state has."""
    origin, unit = np.float64(state["origin"]), np.float64(state["unit"])
    return LocationScale(
        origin + unit * location, unit * np.exp(np.clip(log_scale, -WIDEST, WIDEST))
    )


@helper
def score_tile(terms: Terms, logistic: bool, top: float, work: Array, cases: int) -> None:
    """Score a tile as `terms` does, less what lies above `top`.

    That part is the scale times the integral of (1 - F) squared.
    """
    terms(work, cases, 0.0, False)
    for case in range(cases if math.isfinite(top) else 0):
        scale = work[SCALE + case]
        z = max(min((work[LOCATION + case] - top) / scale, 600.0), -600.0)
        if logistic:
            above = 1.0 / (1.0 + math.exp(-z))
            density, area = above * (1.0 - above), math.log1p(math.exp(z)) - above
        else:
            above = 0.5 * math.erfc(-z / math.sqrt(2.0))
            density = math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
            area = above * (z * above + 2.0 * density) - 0.5 * math.erfc(-z) / math.sqrt(math.pi)
        bend = 2.0 * above * density / scale
        work[CRPS + case] -= scale * area + max(work[LOCATION + case] - top - 600.0 * scale, 0.0)
        work[BY_L + case] -= above * above
        work[BY_S + case] -= area - z * above * above
        work[BY_LL + case] -= bend
        work[BY_LS + case] += z * bend
        work[BY_SS + case] -= z * z * bend


@kernel
def scores_and_slopes(
    terms: Terms, logistic: bool, top: float, y: Floats1, location: Floats1, log_scale: Floats1
) -> Array:
    """Return the CRPS and its derivatives by the location and log scale, as (6, case).

    After the CRPS come the two first derivatives, the two second ones and the mixed one. The
    last three are made to curve upwards.
    """
    result, work = np.empty((6, y.size)), np.ones(WORK_SIZE)
    for start in range(0, y.size, TILE):
        cases = min(TILE, y.size - start)
        for case in range(cases):
            work[OBSERVED + case], work[LOCATION + case] = y[start + case], location[start + case]
            work[SCALE + case] = math.exp(max(min(log_scale[start + case], WIDEST), -WIDEST))
        score_tile(terms, logistic, top, work, cases)
        for case in range(cases):
            row, scale = start + case, work[SCALE + case]
            by_scale = scale * work[BY_S + case]
            by_location_twice = max(work[BY_LL + case], 0.0)
            by_scale_twice = max(scale * scale * work[BY_SS + case] + by_scale, 0.0)
            limit = math.sqrt(by_location_twice * by_scale_twice)
            result[0, row], result[1, row], result[2, row] = (
                work[CRPS + case],
                work[BY_L + case],
                by_scale,
            )
            result[3, row], result[4, row] = by_location_twice, by_scale_twice
            result[5, row] = max(min(scale * work[BY_LS + case], limit), -limit)
    return result
