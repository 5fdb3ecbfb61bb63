"""Regression-kriging of one field: the trend, its residuals, and the fade far from stations."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast_plugins.spatial.interpolator import SplineInterpolator
from aftercast_plugins.spatial.kriging import krige
from aftercast_plugins.spatial.remoteness import Remoteness
from aftercast_plugins.spatial.stencil import Stencil
from aftercast_plugins.spatial.trend import Trend

# Where the stations have less say than this, a point is flagged.
_FLAGGED_BELOW = 0.9


@dataclass(frozen=True)
class Kriging:
    stations: Array
    nodes: Array

    def at_targets(self, values: Array) -> Array:
        return krige(self.stations, values, self.nodes)

    def at_stations(self, values: Array, wanted: Array) -> Array:
        return krige(self.stations, values, self.stations[wanted])


@dataclass(frozen=True)
class FieldMethod:
    """The whole method for one field."""

    used: Array
    trend: Trend
    # With no background, what holds far from the stations: one trend through them all.
    overall: Trend | None
    remoteness: Remoteness
    residuals: SplineInterpolator | Kriging
    to_stations: Stencil | None
    to_grid: Stencil | None
    part: str

    def prepare(self, values: Array, background: Array | None = None) -> tuple[Array, Array | None]:
        """Both at the used stations."""
        if background is not None:
            below = self.to_stations(background) if self.to_stations else background
            background = below[self.used].astype(float)
        return values[self.used].astype(float), background

    def at_stations(self, values: Array, background: Array | None, wanted: Array) -> Array:
        fitted = self.trend.at_stations(self.trend.fit(values, background), background)
        near = fitted[wanted] + self.residuals.at_stations(values - fitted, wanted)
        if self.overall:
            background = self.overall.at_stations(self.overall.fit(values, None), None)
        assert background is not None
        say = self.remoteness.at_stations(~np.isnan(values - fitted), wanted)
        return np.asarray(say * near + (1 - say) * background[wanted])

    def __call__(self, given: Array, background: Array | None = None) -> Array:
        background = None if background is None else np.asarray(background, float)
        values, below = self.prepare(given, background)
        coefficients = self.trend.fit(values, below)
        residuals = values - self.trend.at_stations(coefficients, below)
        field = (
            np.zeros(self.trend.size)
            if self.part == "trend"
            else self.residuals.at_targets(residuals)
        )
        if background is not None and self.to_grid:
            background = self.to_grid(background)
        if self.part != "residual":
            self.trend.add_to_grid(field, coefficients, background)
        say = self.remoteness.on_grid(~np.isnan(residuals))
        if say is None or self.part == "residual":
            return field if say is None else field * say
        if self.overall:
            background = np.zeros(field.size)
            self.overall.add_to_grid(background, self.overall.fit(values, None), None)
        assert background is not None
        field -= background
        field *= say
        return np.add(field, background, out=field)

    def remote(self, given: Array) -> Array:
        """Whether each grid point of the terrain is far from the stations that have a value."""
        known = ~np.isnan(given) & (self.to_stations.inside if self.to_stations else True)
        say = self.remoteness.on_grid(known[self.used])
        if say is None:
            return np.zeros(self.trend.size, bool)
        return np.asarray((say < _FLAGGED_BELOW) & self.trend.has_ground)
