"""A spatial trend plus interpolated residuals (Taillardat and Mestre, 2020)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import dask.array as da
import numpy as np
from cf_units import Unit
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.blocks import map_values
from aftercast.compute.notes import note
from aftercast.errors import DataError
from aftercast.labels.flags import FLAG_TYPE, Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.geography import cartesian, latitudes_longitudes
from aftercast.labels.points import Points
from aftercast.options import Between
from aftercast_plugins.spatial import background as backgrounds
from aftercast_plugins.spatial.cross_validation import cross_validated
from aftercast_plugins.spatial.domains import Domain, from_polygons, tiles, whole
from aftercast_plugins.spatial.field_method import FieldMethod, Kriging
from aftercast_plugins.spatial.gridding import gridded
from aftercast_plugins.spatial.interpolator import SplineInterpolator, spline_levels
from aftercast_plugins.spatial.landscapes import filled
from aftercast_plugins.spatial.placing import stencil_between
from aftercast_plugins.spatial.plane import Plane
from aftercast_plugins.spatial.remoteness import Remoteness
from aftercast_plugins.spatial.stations import folds_of, report_stations, station_field
from aftercast_plugins.spatial.stencil import Stencil
from aftercast_plugins.spatial.terrain import STANDARD_LAPSE_RATE, read_terrain
from aftercast_plugins.spatial.trend import Trend


class RegressionKriging(Plugin):
    """Spread station values over a grid: a trend on terrain and background, plus residuals.

    In each domain the trend has the background, altitude with a change of slope, the distance to
    the sea and the four landscape components, selected by AIC. The residuals are interpolated
    once over the whole grid. Each member or percentile, run and lead is done on its own.
    Far from all stations the result fades to the background, and is flagged.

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
        report_stations(field, plane, used, without_altitude=np.isnan(altitude).sum())
        predictors = np.nan_to_num([stations(filled(each.reshape(grid.shape))) for each in terrain])
        predictors[0] = np.where(np.isnan(altitude), predictors[0], altitude)

        if self.cross_validate or self.residuals == "kriging":  # these go by distance
            nodes = cartesian(grid, "the terrain")
            positions = np.stack([stations(axis) for axis in nodes.T], axis=1)
        spacing, is_temperature = _spacing(grid), field.quantity.usual_name == "air_temperature"
        per_kelvin = field.quantity.units_from(Unit("K"), "K").factor if is_temperature else 0
        trend_in = partial(
            Trend,
            stations=stations,
            at_stations=predictors,
            terrain=terrain,
            min_stations=self.min_stations,
            break_heights=self.break_heights,
            lapse_rate=STANDARD_LAPSE_RATE * per_kelvin,
        )
        domains = self._domains(grid, stations, spacing)
        trend = trend_in(domains)
        overall = trend_in([whole(stations)]) if self.background is None else None
        residuals: SplineInterpolator | Kriging
        if self.residuals == "mba":
            residuals = SplineInterpolator(plane, used, spline_levels(self.levels))
        else:
            residuals = Kriging(positions, nodes)
        more, to_stations, to_grid = self._background(field, sites, grid)
        remoteness = Remoteness(stations, spacing, domains if self.domains else ())
        method = FieldMethod(
            used, trend, overall, remoteness, residuals, to_stations, to_grid, self.part
        )
        if self.cross_validate:
            folds = folds_of(plane.stations[:, used], self.folds, self.seed)
            return cross_validated(
                field, more, method.prepare, method.at_stations, positions, folds
            )
        result = gridded(field, grid, method, *more, bounded=self.part == "result")
        result = result.with_values(result.values, flags=_remote_flags(field, grid, method, result))
        if self.part == "residual":
            result = replace(result, quantity=field.quantity.derived("residual"))
        return result.to_cube()

    def _domains(
        self, grid: Points, stations: Stencil, spacing: tuple[float, float]
    ) -> list[Domain]:
        if self.domains is None:
            return tiles(stations, spacing)
        latitude, longitude = latitudes_longitudes(grid, "the terrain")
        return from_polygons(self.domains, latitude, longitude, stations, spacing, self.overlap)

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
        note(
            (~to_grid.inside).sum(),
            "grid points lie beyond the background and are masked",
            singular="grid point lies beyond the background and is masked",
        )
        same = to_grid.shape == grid.shape and np.array_equal(
            to_grid.row * grid.shape[1] + to_grid.column, np.arange(grid.size)
        )
        return [raw.values], to_stations, None if same else to_grid


def _spacing(grid: Points) -> tuple[float, float]:
    """Of the rows and of the columns in the middle of the grid, in kilometres."""
    rows, columns = (np.array([length // 2 - 1, length // 2]) for length in grid.shape)
    cell = cartesian(grid.take(0, rows).take(1, columns), "the terrain")
    return float(np.linalg.norm(cell[2] - cell[0])), float(np.linalg.norm(cell[1] - cell[0]))


def _remote_flags(field: Field, grid: Points, method: FieldMethod, result: Field) -> AnyArray:
    present = np.where(np.isnan(field.values).all(axis=2, keepdims=True), np.nan, np.float32(0))
    remote = gridded(field.with_values(present, Form()), grid, method.remote, bounded=False).values
    remote = da.asarray(remote) if result.lazy else remote
    return map_values(_flagged, remote[:, :, 0].astype(FLAG_TYPE))


def _flagged(remote: Array) -> Array:
    return raise_flags({Flag.FAR_FROM_STATIONS: remote > 0})
