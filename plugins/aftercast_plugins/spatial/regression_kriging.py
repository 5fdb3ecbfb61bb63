"""A spatial trend plus interpolated residuals (Taillardat and Mestre, 2020)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.cubes.geography import cartesian, latitudes_longitudes
from aftercast.cubes.points import Points
from aftercast.errors import DataError
from aftercast.options import Between
from aftercast_plugins.spatial import background as backgrounds
from aftercast_plugins.spatial.cross_validation import cross_validated
from aftercast_plugins.spatial.domains import Domain, from_polygons, tiles
from aftercast_plugins.spatial.gridding import gridded
from aftercast_plugins.spatial.interpolator import SplineInterpolator, spline_levels
from aftercast_plugins.spatial.kriging import krige
from aftercast_plugins.spatial.landscapes import filled
from aftercast_plugins.spatial.placing import stencil_between
from aftercast_plugins.spatial.plane import Plane
from aftercast_plugins.spatial.stations import folds_of, report_stations, station_field
from aftercast_plugins.spatial.stencil import Stencil
from aftercast_plugins.spatial.terrain import read_terrain
from aftercast_plugins.spatial.trend import Trend


class RegressionKriging(Plugin):
    """Spread station values over a grid: a trend on terrain and background, plus residuals.

    In each domain the trend has the background, altitude with a change of slope, the distance to
    the sea and the four landscape components, selected by AIC. The residuals are interpolated
    once over the whole grid. Each member or percentile, run and lead is done on its own.

    Args:
        terrain: From `terrain`, or a plain orography. It gives the grid.
        background: The raw or downscaled forecast, on any grid. For --cross-validate it may be
            at the stations.
        domains: GeoJSON polygons. By default, tiles of about 150 stations.
        overlap: How far beyond its polygon a domain fades out, in kilometres.
        min_stations: A domain with fewer uses the background alone.
        break_heights: Where the slope with altitude may change, in metres. By default ten heights
            across the stations' range.
        residuals: Interpolate them by multilevel B-splines, or by kriging, which smooths noise.
        levels: Of the B-splines; `auto` chooses by cross-validation, which suits observations.
        part: Give the result, or only its trend or its residual.
        cross_validate: Give no grid, but the errors at stations that were held out, beside those
            of inverse-distance weighting.
        folds: Of the cross-validation.
        seed: Of the folds.
    """

    terrain: Cube
    background: Cube | None = None
    domains: Path | None = None
    overlap: Annotated[float, Between(0)] = 20
    min_stations: Annotated[int, Between(12)] = 30
    break_heights: Sequence[float] = ()
    residuals: Literal["mba", "kriging"] = "mba"
    levels: int | Literal["auto"] = 13
    part: Literal["result", "trend", "residual"] = "result"
    cross_validate: bool = False
    folds: Annotated[int, Between(2)] = 10
    seed: int = 0

    def check_options(self) -> None:
        spline_levels(self.levels)

    def process(self, cube: Cube) -> Cube:
        field, (grid, terrain) = station_field(cube), read_terrain(self.terrain)
        sites, plane = Points().at_places_of(field.points), Plane.of(field.points, grid)
        everywhere = stencil_between(grid, sites, "bilinear", "the terrain")
        used = everywhere.inside
        stations = Stencil(everywhere.row[used], everywhere.column[used], everywhere.shape)
        own = field.points.values_of("altitude")
        altitude = np.full(used.sum(), np.nan) if own is None else own[used]
        report_stations(
            field,
            plane,
            used,
            {"stations have no altitude, and take the terrain's": np.isnan(altitude).sum()},
        )
        predictors = np.nan_to_num([stations(filled(each.reshape(grid.shape))) for each in terrain])
        predictors[0] = np.where(np.isnan(altitude), predictors[0], altitude)

        if self.cross_validate or self.residuals == "kriging":  # these go by distance
            nodes = cartesian(grid, "the terrain")
            positions = np.stack([stations(axis) for axis in nodes.T], axis=1)
        trend = Trend(
            self._domains(grid, stations),
            stations,
            predictors,
            terrain,
            self.min_stations,
            self.break_heights,
        )
        residuals: SplineInterpolator | _Kriging
        if self.residuals == "mba":
            residuals = SplineInterpolator(plane, used, spline_levels(self.levels))
        else:
            residuals = _Kriging(positions, nodes)
        more, to_stations, to_grid = self._background(field, sites, grid)
        method = _Method(used, trend, residuals, to_stations, to_grid, self.part)
        if self.cross_validate:
            folds = folds_of(plane.stations[:, used], self.folds, self.seed)
            return cross_validated(
                field, more, method.prepare, method.at_stations, positions, folds
            )
        result = gridded(field, grid, method, *more, bounded=self.part == "result")
        if self.part == "residual":
            result = replace(result, quantity=field.quantity.derived("residual"))
        return result.to_cube()

    def _domains(self, grid: Points, stations: Stencil) -> list[Domain]:
        rows, columns = (np.array([length // 2 - 1, length // 2]) for length in grid.shape)
        cell = cartesian(grid.take(0, rows).take(1, columns), "the terrain")
        down, across = (float(np.linalg.norm(cell[beside] - cell[0])) for beside in (2, 1))
        if self.domains is None:
            return tiles(stations, (down, across))
        latitude, longitude = latitudes_longitudes(grid, "the terrain")
        return from_polygons(
            self.domains, latitude, longitude, stations, (down, across), self.overlap
        )

    def _background(
        self, field: Field, sites: Points, grid: Points
    ) -> tuple[list, Stencil | None, Stencil | None]:
        """Its values, and how to bring one field to the stations and to the grid."""
        if self.background is None:
            return [], None, None
        raw = backgrounds.matched_background(self.background, field)
        if raw.points.place_axes != 2:
            if not self.cross_validate:
                raise DataError(
                    "A background at stations serves only --cross-validate; a grid needs it on a"
                    " grid."
                )
            return [raw.at_points_of(field, backgrounds.WHAT).values], None, None
        to_stations, to_grid = (
            stencil_between(raw.points, each, "bilinear", backgrounds.WHAT)
            for each in (sites, grid)
        )
        if not to_stations.inside.any():
            raise DataError("No station lies on the background's grid. Check the files.")
        note((~to_grid.inside).sum(), "grid points lie beyond the background and are masked")
        same = to_grid.shape == grid.shape and np.array_equal(
            to_grid.row * grid.shape[1] + to_grid.column, np.arange(grid.size)
        )
        return [raw.values], to_stations, None if same else to_grid


@dataclass(frozen=True)
class _Kriging:
    stations: Array
    nodes: Array

    def at_targets(self, values: Array) -> Array:
        return krige(self.stations, values, self.nodes)

    def at_stations(self, values: Array, wanted: Array) -> Array:
        return krige(self.stations, values, self.stations[wanted])


@dataclass(frozen=True)
class _Method:
    """The whole method for one field."""

    used: Array
    trend: Trend
    residuals: SplineInterpolator | _Kriging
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
        return np.asarray(fitted[wanted] + self.residuals.at_stations(values - fitted, wanted))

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
        if self.part != "residual":
            if background is not None and self.to_grid:
                background = self.to_grid(background)
            self.trend.add_to_grid(field, coefficients, background)
        return field
