"""Find one cube's points in another, by label and never by position."""

from typing import Any, NamedTuple

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import MismatchError, list_some
from aftercast.labels.levels import warn_of_other_level
from aftercast.labels.points import FROM_REMARKS, Points
from aftercast.labels.site_matching import TWICE, match_identifiers, match_sites
from aftercast.labels.stated_system import StatedSystem

FORECAST = "the forecast"


class Sides(NamedTuple):
    """What messages call the cube whose points are wanted, and the one that is searched."""

    wanted: str
    known: str

    def __str__(self) -> str:
        return f"{self.wanted} and {self.known}"


def locate(
    wanted: Points, known: Points, what: str, everywhere: bool = False, whose: str = FORECAST
) -> Array:
    """For each wanted point, its index among the known ones, or -1.

    Args:
        what: How messages call the known cube, such as "the observations".
        everywhere: A known cube with no places, or without a further axis, holds at all of them.
        whose: How messages call the wanted cube.
    """
    sides = Sides(whose, what)
    if everywhere and known.place_axes == 0 and not _is_labelled(known):
        places = np.zeros(wanted.place_count, int)
    else:
        places = locate_places(wanted, known, sides)
    if (places < 0).all():
        raise MismatchError(
            f"There is no site or grid point in common between {sides}: found "
            f"{describe_places(wanted)} and {describe_places(known)}. Check the files."
        )
    if known.grid:
        warn_of_other_areas(wanted, known.area_size, what)
    if not everywhere:  # a predictor may well be from another level
        warn_of_other_level(wanted, known, *sides)
    levels = _locate_levels(wanted, known, sides, everywhere)[:, None]
    return np.where((levels < 0) | (places < 0), -1, levels * known.place_count + places).ravel()


def warn_of_other_areas(wanted: Points, size: int, what: str) -> None:
    """An area's centre is often a grid point, so the two match although they differ."""
    if wanted.area_size != size:
        ours, theirs = (
            f"areas of {each} by {each} points" if each > 1 else "single points"
            for each in (wanted.area_size, size)
        )
        warn(
            f"The forecast is for {ours}, and {what} for {theirs}. "
            "Is `pool-areas` or `area-observations` missing, or is --size different?"
        )


def describe_places(points: Points) -> str:
    if points.place_axes == 2:
        cells = "points" if points.area_size == 1 else "calibration areas"
        return "a grid of {} by {} {}".format(*points.place_shape, cells)
    count = points.place_count
    first = (points.label_of(at) if at < 4 else "" for at in range(count))
    labels = f" ({list_some(first, 4)})" if _is_labelled(points) else " with no label"
    return f"{count} site{'s' * (count != 1)}{labels}"


def locate_places(wanted: Points, known: Points, sides: Sides) -> Array:
    """As `locate`, for the places alone, and content to find none."""
    if wanted.grid and known.grid:
        if not same_projection(wanted.grid[0].coord_system, known.grid[0].coord_system):
            raise MismatchError(
                f"The grids of {sides} are on different map projections. Regrid one of them."
            )
        rows, columns = map(along_axis, wanted.grid, known.grid)
        index = rows[:, None] * known.place_shape[1] + columns
        return np.where((rows[:, None] < 0) | (columns < 0), -1, index).ravel()
    if {wanted.place_axes, known.place_axes} == {1, 2}:
        raise MismatchError(
            f"Found {describe_places(wanted)} in {sides.wanted}, but {describe_places(known)} in "
            f"{sides.known}. `extract-sites` takes a grid to sites."
        )
    if not (_is_labelled(wanted) and _is_labelled(known)):
        if wanted.place_count == known.place_count == 1:
            return np.zeros(1, int)
        raise MismatchError(
            f"The places of {sides} cannot be matched: both need a site "
            "identifier (such as station_id or wmo_id) or a latitude and longitude."
        )
    index = match_sites(wanted, known)
    alone = wanted.place_count == known.place_count == 1
    if alone and index[0] < 0 and (_from_remarks(wanted) or _from_remarks(known)):
        warn(f"{describe_places(wanted)} and {describe_places(known)} are taken as one place.")
        return np.zeros(1, int)
    if (index == TWICE).any():
        raise MismatchError(
            f"These sites stand more than once in {sides.known}: "
            f"{list_some(np.unique(wanted.site_labels[index == TWICE]))}. "
            "Give every site an identifier of its own."
        )
    return index


def _is_labelled(points: Points) -> bool:
    return bool(points.grid or points.identifiers) or points.positions is not None


def _from_remarks(points: Points) -> bool:
    return any(FROM_REMARKS.items() <= dict(each.attributes).items() for each, _ in points.coords)


def same_axis(one: Coord, other: Coord) -> bool:
    """Whether two grid lines run along one axis of one map."""
    return one.name() == other.name() and same_projection(one.coord_system, other.coord_system)


def same_projection(one: object, other: object) -> bool:
    if one is None or other is None or one == other:
        return True
    if StatedSystem in (type(one), type(other)):
        return _same_map(one, other)
    numbers = [
        {key: value for key, value in vars(system).items() if isinstance(value, float | tuple)}
        for system in (one, other)
    ]
    return type(one) is type(other) and (
        type(one).__name__ == "GeogCS"  # degrees on slightly different earths
        or all(np.allclose(value, numbers[1].get(key, value)) for key, value in numbers[0].items())
    )


def _same_map(one: Any, other: Any) -> bool:
    ours, theirs = (
        each.as_pyproj() if isinstance(each, StatedSystem) else each.as_cartopy_crs()
        for each in (one, other)
    )
    unrotated = all(each.is_geographic and not each.is_derived for each in (ours, theirs))
    return bool(unrotated or ours.equals(theirs, ignore_axis_order=True))


def along_axis(wanted: Coord, known: Coord) -> Array:
    """Index of each wanted value, to within rounding."""
    if wanted.dtype.kind in "SUO" or known.dtype.kind in "SUO":
        return match_identifiers(wanted.points.astype(str), known.points.astype(str))
    ours, theirs = np.asarray(wanted.points, float), np.asarray(known.points, float)
    if known.units != wanted.units and known.units.is_convertible(wanted.units):
        theirs = known.units.convert(theirs, wanted.units)
    spacing = min(
        (np.abs(np.diff(each)).min() for each in (ours, theirs) if each.size > 1), default=0
    )
    tolerance = max(1e-3 * spacing, 3e-7 * np.abs(np.append(ours, theirs)).max())
    if "longitude" in wanted.name() and wanted.units == "degrees":
        ours, theirs = (ours + 2 * tolerance) % 360, (theirs + 2 * tolerance) % 360
    order = np.argsort(theirs)
    nearest = order[np.minimum(np.searchsorted(theirs[order], ours - tolerance), theirs.size - 1)]
    return np.where(np.abs(theirs[nearest] - ours) <= tolerance, nearest, -1)


def _locate_levels(wanted: Points, known: Points, sides: Sides, everywhere: bool) -> Array:
    def further(points: Points) -> list[tuple[Coord | None, int]]:
        return [(points.axis_coord(axis), points.shape[axis]) for axis in range(points.extra_axes)]

    if any(coord is None and length > 1 for coord, length in further(wanted) + further(known)):
        raise MismatchError(
            f"A dimension that has no coordinate cannot be matched between {sides}. "
            "Label it: sites need an identifier, or a latitude and longitude."
        )
    ours = {coord.name(): (coord, axes) for coord, axes in reversed(wanted.coords)}
    index = np.zeros(wanted.shape[: wanted.extra_axes], int)
    matched = set()
    for coord, length in further(known):
        mine, axes = ours.get(coord.name() if coord else "", (None, ()))
        if coord is None or (length == 1 and not axes):
            continue
        if mine is None:
            raise MismatchError(
                f"There is a {coord.name()} axis in {sides.known} that {sides.wanted} lacks. "
                "Select one level."
            )
        shape = [-1 if axis in axes else 1 for axis in range(index.ndim)]
        found = along_axis(mine, coord).reshape(shape)
        index = np.where((index < 0) | (found < 0), -1, index * length + found)
        matched |= set(axes)
    for axis, (coord, length) in enumerate(further(wanted)):
        if coord and length > 1 and axis not in matched and not everywhere:
            raise MismatchError(
                f"The {coord.name()} axis of {sides.wanted} is missing from {sides.known}. "
                "Select one level."
            )
    if (index < 0).all():
        raise MismatchError(f"No level of a further axis is common to {sides}.")
    return index.ravel()
