"""The spatial trend of Taillardat and Mestre (2020), eq. 3-7, in each domain."""

from collections.abc import Sequence

import numpy as np

from aftercast.compute.arrays import Array, Floats1, Floats2, Ints2, Scratch, Singles1, Singles2
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import use_wide_vectors
from aftercast_plugins.spatial.domains import Domain
from aftercast_plugins.spatial.selection import select_terms
from aftercast_plugins.spatial.stencil import Stencil

# A domain's coefficients: these, then one for each terrain predictor, altitude first.
CONSTANT, BREAK_HEIGHT, BREAK_SLOPE, BACKGROUND, TERRAIN = range(5)
_HEIGHTS = 10
_FEWEST_FOR_A_SLOPE = 10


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
    ) -> None:
        """`at_stations` is (predictor, station) and `terrain` (predictor, point)."""
        self.predictors = at_stations
        self.min_stations = min_stations
        self.break_heights = np.array(break_heights, float)
        self._members = [np.flatnonzero(each.members) for each in domains]
        self._station_weights = np.stack([each.weights_at(stations) for each in domains])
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
        coefficients = np.zeros(TERRAIN + len(self.predictors))
        lean = background is not None and (own.size < _FEWEST_FOR_A_SLOPE or not np.ptp(background))
        coefficients[BACKGROUND] = lean
        if not own.size:
            return coefficients + (0 if lean else np.nan)
        response = values - background if lean else values
        columns = np.vstack(
            [0 * values if background is None or lean else background, self.predictors[:, own]]
        )
        columns[2] *= coast
        columns[1:] *= own.size >= self.min_stations
        heights = self._heights(columns[1])
        design = np.vstack([np.maximum(columns[1] - heights[:, None], 0), columns, response])
        centre = design.mean(axis=1)
        design -= centre[:, None]
        slopes = select_terms(design @ design.T, heights.size, own.size)
        coefficients[CONSTANT] = centre[-1] - slopes @ centre[:-1]
        coefficients[BACKGROUND:] += slopes[heights.size :]
        for at in np.flatnonzero(slopes[: heights.size]):
            coefficients[[BREAK_HEIGHT, BREAK_SLOPE]] = heights[at], slopes[at]
        return coefficients

    def _heights(self, altitude: Array) -> Array:
        """Where the slope may change, with stations enough on either side to tell."""
        rising = np.sort(altitude)
        side = max(_FEWEST_FOR_A_SLOPE, rising.size // 20)
        if rising.size <= 2 * side:
            return np.empty(0)
        low, high = rising[side - 1], rising[-side]
        if self.break_heights.size:
            return np.asarray(
                self.break_heights[(self.break_heights >= low) & (self.break_heights <= high)]
            )
        return np.linspace(low, high, _HEIGHTS)

    def at_stations(self, coefficients: Array, background: Array | None) -> Array:
        own = coefficients[:, [CONSTANT]] + coefficients[:, TERRAIN:] @ self.predictors
        own += coefficients[:, [BREAK_SLOPE]] * np.maximum(
            self.predictors[0] - coefficients[:, [BREAK_HEIGHT]], 0
        )
        own += 0 if background is None else coefficients[:, [BACKGROUND]] * background
        return np.asarray((own * self._station_weights).sum(axis=0))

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
            constant = own[CONSTANT]
            height = own[BREAK_HEIGHT]
            slope = own[BREAK_SLOPE]
            altitude = terrain[0, start:]
            for at in range(size):
                line[at] = constant + slope * max(altitude[at] - height, 0.0)
            if background.size:
                slope, below = own[BACKGROUND], background[start:]
                for at in range(size):
                    line[at] += slope * below[at]
            for term in range(len(terrain)):
                slope, predictor = own[TERRAIN + term], terrain[term, start:]
                for at in range(size if slope else 0):
                    line[at] += slope * predictor[at]
            share, total = weights[offset + (row - top) * size :], field[start:]
            for at in range(size):
                total[at] += share[at] * line[at]
