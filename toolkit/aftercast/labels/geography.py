"""Where on the earth places are, whatever the map projection."""

from typing import Any

import numpy as np
from iris.coords import AuxCoord

from aftercast.compute.arrays import Array
from aftercast.errors import DataError
from aftercast.labels.matching import same_projection
from aftercast.labels.points import Placed, Points, in_usual_units
from aftercast.labels.stated_system import StatedSystem

EARTH_RADIUS_KM = 6371.0


def latitudes_longitudes(points: Points, what: str) -> tuple[Array, Array]:
    """In degrees, for each place."""
    latitude, longitude = points.values_of("latitude"), points.values_of("longitude")
    if latitude is not None and longitude is not None:
        return latitude.astype(float), longitude.astype(float)
    if points.grid is None or points.grid[0].coord_system is None:
        raise DataError(
            f"There is no latitude and longitude in {what}, nor a map projection to find them from."
        )
    y, x = np.meshgrid(*map(_in_map_units, points.grid), indexing="ij")
    east, north = _transformed(points, x.ravel(), y.ravel(), to_map=False)
    return north, east


def on_sphere(points: Points, what: str) -> Array:
    """(place, 3) in kilometres from the earth's centre."""
    return to_sphere(*latitudes_longitudes(points, what))


def to_sphere(latitude: Array, longitude: Array) -> Array:
    north, east = np.radians(latitude), np.radians(longitude)
    ring = np.cos(north)
    return EARTH_RADIUS_KM * np.stack(
        [ring * np.cos(east), ring * np.sin(east), np.sin(north)], axis=-1
    )


def grid_lines(points: Points, what: str) -> tuple[Array, Array]:
    """A grid's y and x, in metres or degrees. Longitudes run on without a jump."""
    y, x = map(_in_map_units, points.require_grid(what))
    x = np.unwrap(x, period=360) if is_angular(points) else x
    if min(y.size, x.size) < 2 or any(
        np.unique(np.sign(np.diff(line))).size > 1 for line in (y, x)
    ):
        raise DataError(f"The grid of {what} needs two rows and two columns or more, in order.")
    return y, x


def is_angular(points: Points) -> bool:
    return points.grid is not None and "longitude" in points.grid[1].name()


def cartesian(points: Points, what: str) -> Array:
    """(place, axis) in kilometres: on the sphere, or on a map of unknown projection."""
    grid = points.grid
    if grid and not is_angular(points) and grid[0].coord_system is None:
        return (
            np.stack(np.meshgrid(*grid_lines(points, what), indexing="ij"), -1).reshape(-1, 2) / 1e3
        )
    return on_sphere(points, what)


def positions_on(grid: Points, places: Points, what: str) -> tuple[Array, Array]:
    """The y and x of other places, in the terms of this grid's `grid_lines`."""
    columns = grid_lines(grid, what)[1]
    assert grid.grid is not None
    system = grid.grid[0].coord_system
    own = {each.coord.name(): each for each in places.place_coords()}
    shared = [own.get(coord.name()) for coord in grid.grid]
    if all(each and same_projection(system, each.coord.coord_system) for each in shared):
        y, x = (
            places.per_place(Placed(AuxCoord(_in_map_units(each.coord)), each.axes))
            for each in shared
            if each
        )
    elif grid.grid[1].name() == "longitude":
        y, x = latitudes_longitudes(places, "the sites")
    elif system is None:
        raise DataError(
            f"The grid of {what} states no map projection (grid_mapping), so sites cannot be placed"
            " on it."
        )
    else:
        north, east = latitudes_longitudes(places, "the sites")
        x, y = _transformed(grid, east, north, to_map=True)
    y, x = (np.where(np.isfinite(each), each, np.nan) for each in (y, x))
    if is_angular(grid):
        x = x + 360 * np.rint(((columns[0] + columns[-1]) / 2 - x) / 360)
    return y, x


def _in_map_units(coord: Any) -> Array:
    values = np.ma.filled(coord.points.astype(float), np.nan)
    height = getattr(coord.coord_system, "perspective_point_height", None)
    if height and "rad" in str(coord.units):  # a satellite's scanning angle
        return np.asarray(values * height)
    return in_usual_units(values, coord)


def _transformed(points: Points, x: Array, y: Array, to_map: bool) -> tuple[Array, Array]:
    """Between the grid's map and degrees on the same earth, so that no datum shift comes in."""
    assert points.grid is not None
    system = points.grid[0].coord_system
    if isinstance(system, StatedSystem):
        return system.transformed(x, y, to_map)
    import cartopy.crs

    projection = system.as_cartopy_crs()
    degrees = cartopy.crs.Geodetic(projection.globe)
    target, source = (projection, degrees) if to_map else (degrees, projection)
    found = target.transform_points(source, x, y)
    return found[:, 0], found[:, 1]


def spacings(points: Points, what: str) -> tuple[float, Array]:
    """In kilometres: between a regular grid's rows, and between the points of each row."""
    if points.place_axes != 2:
        raise DataError(f"Expected {what} on a grid. Do this before `extract-sites`.")
    if points.grid is None or not (is_angular(points) or points.grid[0].units.is_convertible("m")):
        nodes = on_sphere(points, what).reshape(*points.place_shape, 3)
        down, across = (np.linalg.norm(np.diff(nodes, axis=at), axis=2) for at in (0, 1))
        return float(np.nanmedian(down)), np.nanmedian(across, axis=1)
    y, x = grid_lines(points, what)
    steps = [np.abs(np.diff(each)) for each in (y, x)]
    if any(np.ptp(each) > 0.05 * each.mean() for each in steps):
        raise DataError(f"The grid of {what} is not evenly spaced. Regrid it first.")
    unit = np.radians(EARTH_RADIUS_KM) if is_angular(points) else 1e-3
    narrowing = np.cos(np.radians(y)) if is_angular(points) else np.ones(y.size)
    return float(steps[0].mean() * unit), steps[1].mean() * unit * np.maximum(narrowing, 1e-9)


def goes_round(points: Points) -> bool:
    """Whether a grid's last column lies beside its first."""
    if not is_angular(points):
        return False
    x = grid_lines(points, "the input")[1]
    return bool(np.ptp(x) * (1 + 1.01 / (x.size - 1)) >= 360)
