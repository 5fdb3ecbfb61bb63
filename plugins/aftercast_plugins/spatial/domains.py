"""The overlapping parts of a grid that each get a trend of their own."""

import json
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import FileError, MismatchError, first_line
from aftercast_plugins.spatial.stencil import Stencil

# Enough for nine coefficients and the choice among them.
_STATIONS_PER_TILE = 150
_TILE_MARGIN = 0.25


@dataclass(frozen=True)
class Domain:
    """A rectangle of the grid with the domain's weight there, and the stations that train it."""

    rows: slice
    columns: slice
    weights: Array
    members: Array

    def weights_at(self, stations: Stencil) -> Array:
        whole = np.zeros(stations.shape)
        whole[self.rows, self.columns] = self.weights
        return stations(whole)


def tiles(stations: Stencil, spacing: tuple[float, float]) -> list[Domain]:
    """Equal tiles, each of which fades out over its neighbours."""
    wanted = stations.row.size / _STATIONS_PER_TILE
    aspect = stations.shape[0] * spacing[0] / (stations.shape[1] * spacing[1])
    down = int(np.clip(round(np.sqrt(wanted * aspect)), 1, max(wanted, 1)))
    ramps = []
    for length, count in zip(stations.shape, (down, max(int(wanted / down), 1)), strict=True):
        count = min(count, max(length // 4, 1))
        distance = np.abs(
            (np.arange(length) + 0.5) / length * count - 0.5 - np.arange(count)[:, None]
        )
        ramps.append(np.clip((0.5 + _TILE_MARGIN - distance) / (2 * _TILE_MARGIN), 0, 1))
    domains = []
    for row, column in product(*ramps):
        rows, columns = _span(row > 0), _span(column > 0)
        weights = np.outer(row[rows], column[columns]).astype(np.float32)
        down_weight = np.interp(stations.row, np.arange(row.size), row)
        reached = down_weight * np.interp(stations.column, np.arange(column.size), column)
        domains.append(Domain(rows, columns, weights, reached > 0))
    return _normalised(domains, stations.shape)


def whole(stations: Stencil) -> Domain:
    return _cropped(np.ones(stations.shape, np.float32), np.ones(stations.row.size, bool))


def from_polygons(
    path: Path,
    latitude: Array,
    longitude: Array,
    stations: Stencil,
    spacing: tuple[float, float],
    overlap: float,
) -> list[Domain]:
    """Weights grow with the distance inside each border, from `overlap` km outside it.

    What no polygon covers gets the trend of all stations, faded in likewise.
    """
    import shapely
    from scipy.ndimage import distance_transform_edt

    domains, best = [], np.zeros(stations.shape)
    margin = max(overlap, 2 * max(spacing))
    for polygon in _polygons(path):
        middle = (polygon.bounds[0] + polygon.bounds[2]) / 2
        east = (longitude - middle + 180) % 360 - 180 + middle
        inside = shapely.intersects_xy(polygon, east, latitude).reshape(stations.shape)
        if not inside.any():
            continue
        depth = (
            np.full(inside.shape, margin)
            if inside.all()
            else distance_transform_edt(inside, spacing)
        )
        weights = np.maximum(depth - distance_transform_edt(~inside, spacing) + margin, 0)
        best = np.maximum(best, weights)
        domains.append(_cropped(weights, stations(inside * 1.0) >= 0.5))
    if not domains:
        raise MismatchError(
            f"No polygon of {path} lies on the grid. GeoJSON is longitude first, in degrees."
        )
    if (best < margin).any():
        domains.append(_cropped(np.maximum(margin - best, 0), np.ones(stations.row.size, bool)))
    return _normalised(domains, stations.shape)


def _polygons(path: Path) -> list[Any]:
    import shapely

    try:
        document = json.loads(path.read_bytes())
        parts = document.get("features") or document.get("geometries") or [document]
        shapes = [shapely.from_geojson(json.dumps(part.get("geometry", part))) for part in parts]
    except (OSError, ValueError, AttributeError, TypeError, shapely.errors.ShapelyError) as error:
        raise FileError(f"{path} cannot be read as GeoJSON ({first_line(error)}).") from error
    if odd := {shape.geom_type for shape in shapes} - {"Polygon", "MultiPolygon"}:
        raise FileError(f"{path} should hold polygons; found {', '.join(sorted(odd))}.")
    return shapes


def _span(used: Array) -> slice:
    return slice(int(used.argmax()), used.size - int(used[::-1].argmax()))


def _cropped(weights: Array, members: Array) -> Domain:
    rows, columns = _span(weights.max(axis=1) > 0), _span(weights.max(axis=0) > 0)
    return Domain(rows, columns, weights[rows, columns].astype(np.float32), members)


def _normalised(domains: list[Domain], shape: tuple[int, ...]) -> list[Domain]:
    total = np.zeros(shape, np.float32)
    for each in domains:
        total[each.rows, each.columns] += each.weights
    for each in domains:
        each.weights[...] /= total[each.rows, each.columns]
    return domains
