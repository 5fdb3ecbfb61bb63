"""The spatial trend of Taillardat and Mestre (2020), eq. 3-7, in each domain."""

from collections.abc import Sequence

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints2, Scratch, Singles1, Singles2
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import use_wide_vectors
from aftercast_plugins.spatial.domains import Domain
from aftercast_plugins.spatial.selection import select_terms
from aftercast_plugins.spatial.stencil import Stencil

# A domain's coefficients. The slope with altitude changes at the break. Beyond the stations it is
# the slope of one line through them all, and beyond REACH_LOW and REACH_HIGH it is OUTER_SLOPE.
CONSTANT, BREAK_HEIGHT, BREAK_SLOPE, LINE_SLOPE, OUTER_SLOPE, REACH_LOW, REACH_HIGH = range(7)
# Then these three for the background, and for each terrain predictor, altitude first.
SLOPE, LOW, HIGH = range(3)
BACKGROUND, ALTITUDE = 7, 10
_HEIGHTS = 10
_FEWEST_FOR_A_SLOPE = 10
# As shares of the stations' range: how far a term goes on beyond them, how far the line through
# all altitudes does, and the least that lies on each side of a break.
_MARGIN, _REACH, _NARROWEST = 0.5, 1.0, 0.1


class Trend:
    """Fits and evaluates trends for one grid and one set of stations."""

    def __init__(
        self,
        domains: Sequence[Domain],
        stations: Stencil,
        at_stations: Array,
        terrain: Array,
        min_stations: int,
        break_heights: Sequence[float],
        lapse_rate: float,
    ) -> None:
        """`at_stations` is (predictor, station) and `terrain` (predictor, point).

        `lapse_rate` holds at altitudes of which neither the stations nor a background can tell.
        """
        self.lapse_rate = lapse_rate
        self.predictors = at_stations.astype(np.float32)
        self.min_stations = min_stations
        self.break_heights = np.array(break_heights, float)
        self._members = [np.flatnonzero(each.members) for each in domains]
        shares = np.stack([each.weights_at(stations) for each in domains]).astype(np.float32)
        self._station_weights = shares
        sea = terrain[1].reshape(stations.shape)
        # A masked sea leaves its neighbours the nearest to it.
        shore = sea <= 1.5 * np.nanmin(sea) if np.isfinite(sea).any() else np.zeros(sea.shape, bool)
        self._has_coast = [
            bool((shore[each.rows, each.columns] & (each.weights > 0)).any()) for each in domains
        ]
        self._terrain, self._width, self.size = terrain, stations.shape[1], terrain.shape[1]
        self._weights = np.concatenate([each.weights.ravel() for each in domains])
        offsets = np.cumsum([0, *(each.weights.size for each in domains)])
        self._boxes = np.array(
            [
                [each.rows.start, each.rows.stop, each.columns.start, each.columns.stop, at]
                for each, at in zip(domains, offsets, strict=False)
            ]
        )

    @property
    def has_ground(self) -> Array:
        return np.asarray(~np.isnan(self._terrain[0]))

    def fit(self, values: Array, background: Array | None) -> Array:
        """(domain, coefficient) from the stations that have a value and a background."""
        known = ~np.isnan(values if background is None else values + background)
        rows = []
        for members, coast in zip(self._members, self._has_coast, strict=True):
            own = members[known[members]]
            if own.size < self.min_stations and background is None:
                own = np.flatnonzero(known)  # with no background to lean on, it borrows stations
            rows.append(
                self._fit_domain(
                    own, values[own], None if background is None else background[own], coast
                )
            )
        return np.array(rows)

    def _fit_domain(
        self, own: Array, values: Array, background: Array | None, coast: bool
    ) -> Array:
        coefficients = np.zeros(ALTITUDE + 3 * len(self.predictors))
        terms = coefficients[BACKGROUND:].reshape(-1, 3)
        lean = background is not None and (own.size < _FEWEST_FOR_A_SLOPE or not np.ptp(background))
        terms[0, SLOPE] = lean
        if not own.size:
            return coefficients + (0 if lean else np.nan)
        response = values - background if lean else values
        columns = np.vstack(
            [0 * values if background is None or lean else background, self.predictors[:, own]]
        )
        low, high = columns.min(axis=1), columns.max(axis=1)
        terms[:, LOW], terms[:, HIGH] = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        columns[2] *= coast
        columns[1:] *= own.size >= self.min_stations
        heights = self._heights(columns[1])
        design = np.vstack([np.maximum(columns[1] - heights[:, None], 0), columns, response])
        centre = design.mean(axis=1)
        design -= centre[:, None]
        products, count = design @ design.T, heights.size
        slopes = select_terms(products, count, own.size)
        coefficients[CONSTANT] = centre[-1] - slopes @ centre[:-1]
        terms[:, SLOPE] += slopes[count:]
        coefficients[LINE_SLOPE] = terms[1, SLOPE]
        for at in np.flatnonzero(slopes[:count]):
            coefficients[[BREAK_HEIGHT, BREAK_SLOPE]] = heights[at], slopes[at]
            coefficients[LINE_SLOPE] = select_terms(products[count:, count:], 0, own.size)[1]
            sides = 2 * np.array([low[1], high[1]]) - heights[at]  # as far again as from the break
            terms[1, [LOW, HIGH]] = np.clip(sides, *terms[1, [LOW, HIGH]])
        reach = _REACH * (high[1] - low[1])
        coefficients[[REACH_LOW, REACH_HIGH]] = low[1] - reach, high[1] + reach
        fitted = background is None and own.size >= self.min_stations
        coefficients[OUTER_SLOPE] = self.lapse_rate * fitted
        return coefficients

    def _heights(self, altitude: Array) -> Array:
        """Where the slope may change, with stations and height enough on either side to tell."""
        rising = np.sort(altitude)
        side = max(_FEWEST_FOR_A_SLOPE, rising.size // 20)
        if rising.size <= 2 * side:
            return np.empty(0)
        low, high = rising[side - 1], rising[-side]
        if self.break_heights.size:
            return np.asarray(
                self.break_heights[(self.break_heights >= low) & (self.break_heights <= high)]
            )
        least = _NARROWEST * (rising[-1] - rising[0])
        low, high = max(low, rising[0] + least), min(high, rising[-1] - least)
        return np.linspace(low, high, _HEIGHTS if low <= high else 0)

    def at_stations(self, coefficients: Array, background: Array | None) -> Array:
        total, count = np.zeros(self.predictors.shape[1]), self.predictors.shape[1]
        _add_trend(
            total,
            coefficients,
            np.array([[0, 1, 0, count, at * count] for at in range(len(coefficients))]),
            self._station_weights.ravel(),
            self.predictors,
            np.empty(0) if background is None else background,
            count,
        )
        return total

    def add_to_grid(self, field: Array, coefficients: Array, background: Array | None) -> None:
        given = np.empty(0) if background is None else background
        _add_trend(
            field, coefficients, self._boxes, self._weights, self._terrain, given, self._width
        )


@kernel
def _add_trend(
    field: Scratch,
    coefficients: Floats2,
    boxes: Ints2,
    weights: Singles1,
    terrain: Singles2,
    background: Floats1,
    width: int,
) -> None:
    use_wide_vectors()
    line = np.empty(width)
    for row in range(field.size // width):  # row by row, so that the terrain stays in the cache
        total, ground = field[row * width :], terrain[0, row * width :]
        for at in range(width):
            total[at] += 0.0 * ground[at]  # masked where the terrain is
        for domain in range(len(boxes)):
            top, bottom, left, right, offset = boxes[domain]
            if not top <= row < bottom:
                continue
            own, start, size = coefficients[domain], row * width + left, right - left
            constant, height, bend = own[CONSTANT], own[BREAK_HEIGHT], own[BREAK_SLOPE]
            line_slope, outer_slope = own[LINE_SLOPE], own[OUTER_SLOPE]
            lowest, highest = own[REACH_LOW], own[REACH_HIGH]
            low, high, altitude = own[ALTITUDE + LOW], own[ALTITUDE + HIGH], terrain[0, start:]
            for at in range(size):
                reached = min(max(altitude[at], lowest), highest)
                inside = min(max(reached, low), high)
                beyond = line_slope * (reached - inside) + outer_slope * (altitude[at] - reached)
                line[at] = constant + bend * max(inside - height, 0.0) + beyond
            if background.size:  # beyond the stations' range, its differences count in full
                slope, below = own[BACKGROUND + SLOPE] - 1.0, background[start:]
                low, high = own[BACKGROUND + LOW], own[BACKGROUND + HIGH]
                for at in range(size):
                    line[at] += below[at] + slope * min(max(below[at], low), high)
            for term in range(len(terrain)):
                first, predictor = ALTITUDE + 3 * term, terrain[term, start:]
                slope, low, high = own[first + SLOPE], own[first + LOW], own[first + HIGH]
                for at in range(size if slope else 0):
                    line[at] += slope * min(max(predictor[at], low), high)
            share, total = weights[offset + (row - top) * size :], field[start:]
            for at in range(size):
                total[at] += share[at] * line[at]
