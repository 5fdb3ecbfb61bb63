"""The CRPS of a location and a logarithm of the scale, in units of the residual deviation."""

import math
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

# The logarithm of the scale stays within this of the residual deviation's.
WIDEST = 7.0


@dataclass(frozen=True)
class Frame:
    """Where the observations' zero and unit lie, and the least-squares line of the anchors."""

    origin: float
    unit: float
    # An intercept, and a slope for every predictor.
    line: Array
    # What the kernels need to know of the family: its terms, whether it is logistic, its top.
    family: tuple[Any, bool, float]
    log_scale: float

    @classmethod
    def of(cls, rows: Any, anchors: list[int]) -> "Frame":
        target = rows.target
        design = np.column_stack([np.ones(len(rows)), rows.x[:, anchors]])
        slopes = np.linalg.lstsq(design.T @ design, design.T @ rows.y, rcond=1e-10)[0]
        # Never nothing, as it would be for a dry spell or a stuck instrument.
        unit = (
            max((rows.y - design @ slopes).std(), 1e-3 * rows.y.std(), 1e-6 * abs(slopes[0]))
            or 1e-6
        )
        cut = np.isfinite(target.low)
        origin = target.low if cut else slopes[0]
        line = np.zeros(1 + rows.x.shape[1])
        line[[0, *(1 + each for each in anchors)]] = slopes / unit
        line[0] -= origin / unit
        name = f"censored-{target.parent}" if cut and "-" not in target.parent else target.parent
        family = FAMILIES[name]
        top = (target.high - origin) / unit
        return cls(
            origin, unit, line, (family.terms, "logistic" in name, top), math.log(family.unit_scale)
        )

    def standard(self, y: Array) -> Array:
        return (y - self.origin) / self.unit

    @property
    def figures(self) -> Array:
        return np.array([self.origin, self.unit])


def prediction(figures: Array, location: Array, log_scale: Array) -> Array:
    origin, unit = figures
    return np.stack([origin + unit * location, unit * np.exp(np.clip(log_scale, -WIDEST, WIDEST))])


@helper
def score_tile(terms: Terms, logistic: bool, top: float, work: Array, cases: int) -> None:
    """As `terms`, less what lies above `top`: the scale times the integral of (1 - F) squared."""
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
    """(6, case): the CRPS, its two first derivatives, and the second ones made to curve upwards."""
    found, work = np.empty((6, y.size)), np.ones(WORK_SIZE)
    for start in range(0, y.size, TILE):
        cases = min(TILE, y.size - start)
        for case in range(cases):
            work[OBSERVED + case], work[LOCATION + case] = y[start + case], location[start + case]
            work[SCALE + case] = math.exp(max(min(log_scale[start + case], WIDEST), -WIDEST))
        score_tile(terms, logistic, top, work, cases)
        for case in range(cases):
            at, scale = start + case, work[SCALE + case]
            by_scale = scale * work[BY_S + case]
            across = max(work[BY_LL + case], 0.0)
            along = max(scale * scale * work[BY_SS + case] + by_scale, 0.0)
            limit = math.sqrt(across * along)
            found[0, at], found[1, at], found[2, at] = (
                work[CRPS + case],
                work[BY_L + case],
                by_scale,
            )
            found[3, at], found[4, at] = across, along
            found[5, at] = max(min(scale * work[BY_LS + case], limit), -limit)
    return found
