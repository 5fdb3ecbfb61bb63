"""Find one cube's points in another, by label and never by position."""

from collections import Counter

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.cubes.points import Points
from aftercast.errors import MismatchError, listing

_SAME_POSITION = 2e-4  # degrees: about 20 m, and well above single-precision rounding
_TWICE = -2


def locate(wanted: Points, known: Points, what: str, everywhere: bool = False) -> Array:
    """For each wanted point, its index among the known ones, or -1.

    Args:
        what: How messages call the known cube, such as "the observations".
        everywhere: A known cube with no places, or without a further axis, holds at all of them.
    """
    if everywhere and known.place_axes == 0 and not _is_labelled(known):
        places = np.zeros(wanted.place_count, int)
    else:
        places = locate_places(wanted, known, what)
    if (places < 0).all():
        raise MismatchError(
            f"The forecast and {what} have no site or grid point in common. The forecast has "
            f"{describe_places(wanted)}; {what}: {describe_places(known)}."
        )
    if known.grid:
        warn_of_other_areas(wanted, known.area_size, what)
    levels = _locate_levels(wanted, known, what, everywhere)[:, None]
    return np.where((levels < 0) | (places < 0), -1, levels * known.place_count + places).ravel()


def warn_of_other_areas(wanted: Points, size: int, what: str) -> None:
    """An area's centre is often a grid point, so the two match although they differ."""
    if wanted.area_size != size:
        ours, theirs = (
            f"areas of {each} by {each} points" if each > 1 else "single points"
            for each in (wanted.area_size, size)
        )
        warn(
            f"The forecast is for {ours}, but {what}: {theirs}. "
            "Is `pool-areas` or `area-observations` missing, or is --size different?"
        )


def describe_places(points: Points) -> str:
    if points.place_axes == 2:
        return "a grid of {} by {} points".format(*points.place_shape)
    count = points.place_count
    labels = f" ({listing(points.site_labels, 4)})" if _is_labelled(points) else " with no label"
    return f"{count} site{'s' * (count != 1)}{labels}"


def locate_places(wanted: Points, known: Points, what: str) -> Array:
    """As `locate`, for the places alone, and content to find none."""
    if wanted.grid and known.grid:
        if not same_projection(wanted.grid[0].coord_system, known.grid[0].coord_system):
            raise MismatchError(
                f"The forecast and {what} are on different map projections. Regrid one of them."
            )
        rows, columns = map(_along_axis, wanted.grid, known.grid)
        index = rows[:, None] * known.place_shape[1] + columns
        return np.where((rows[:, None] < 0) | (columns < 0), -1, index).ravel()
    if (
        (wanted.place_axes == 2) != (known.place_axes == 2)
        and wanted.place_axes
        and known.place_axes
    ):
        raise MismatchError(
            f"The forecast has {describe_places(wanted)}, but {what}: {describe_places(known)}. "
            "`extract-sites` takes a grid to sites."
        )
    if not (_is_labelled(wanted) and _is_labelled(known)):
        if wanted.place_count == known.place_count == 1:
            return np.zeros(1, int)
        raise MismatchError(
            f"The places of the forecast and {what} cannot be matched: both need a site "
            "identifier (such as station_id or wmo_id) or a latitude and longitude."
        )
    index, open_wanted, open_known = _by_identifier(wanted, known)
    if open_wanted.any() or open_known.any():
        rest = np.flatnonzero(index == -1)
        found = _by_position(wanted, known, rest)
        # Two sites with different identifiers are different sites, wherever they stand.
        allowed = open_wanted[rest] | ((found >= 0) & open_known[np.maximum(found, 0)])
        index[rest] = np.where(allowed, found, -1)
    if (index == _TWICE).any():
        raise MismatchError(
            f"These sites stand more than once in {what}: "
            f"{listing(np.unique(wanted.site_labels[index == _TWICE]))}. "
            "Give every site an identifier of its own."
        )
    return index


def match_identifiers(wanted: Array, known: Array) -> Array:
    """Exact matches first; then 3772 for 03772 and egll for EGLL, where that is unambiguous."""
    index = np.full(len(wanted), -1)
    for spelling in (str, _loosely):
        ours, theirs = ([spelling(name) for name in names.tolist()] for names in (wanted, known))
        position = {name: at for at, name in enumerate(theirs) if name}
        in_ours, in_theirs = Counter(ours), Counter(theirs)
        for at, name in enumerate(ours):
            if index[at] == -1 and name in position:
                if spelling is str:
                    index[at] = position[name] if in_theirs[name] == 1 else _TWICE
                elif in_ours[name] == in_theirs[name] == 1:
                    index[at] = position[name]
    return index


def _loosely(name: str) -> str:
    return (name.lstrip("0") or "0") if name.isdecimal() else name.casefold()


def _is_labelled(points: Points) -> bool:
    return bool(points.grid or points.identifiers) or points.positions is not None


def _by_identifier(wanted: Points, known: Points) -> tuple[Array, Array, Array]:
    """The matches, and on each side the sites that only their position can match."""
    ours, theirs = wanted.identifiers, known.identifiers
    pairs = [(ours[name], theirs[name]) for name in ours if name in theirs]
    same_scheme = bool(pairs)
    pairs = pairs or [(one, other) for one in ours.values() for other in theirs.values()]
    index = np.full(wanted.place_count, -1)
    open_wanted, open_known = np.ones(index.size, bool), np.ones(known.place_count, bool)
    for one, other in pairs:
        found = match_identifiers(one, other)
        if same_scheme or (found != -1).any():
            # A weaker identifier has no say where both sites carry a better one.
            usable = (index == -1) & (open_wanted | open_known[np.maximum(found, 0)])
            index = np.where(usable, found, index)
            open_wanted &= one == ""
            open_known &= other == ""
    return index, open_wanted, open_known


def _by_position(wanted: Points, known: Points, rest: Array) -> Array:
    from scipy.spatial import KDTree

    if wanted.positions is None or known.positions is None or not rest.size:
        return np.full(rest.size, -1)
    columns = min(wanted.positions.shape[1], known.positions.shape[1])
    ours, theirs = wanted.positions[rest, :columns], known.positions[:, :columns].copy()
    if wanted.values_of("longitude") is not None:
        ours[:, 1:], theirs[:, 1:] = ((side[:, 1:] + 180.001) % 360 for side in (ours, theirs))
    ours, theirs = np.nan_to_num(ours, nan=1e12), np.nan_to_num(theirs, nan=-1e12)
    distance, nearest = KDTree(theirs).query(ours, k=4, distance_upper_bound=_SAME_POSITION)
    close = np.isfinite(distance) & (distance <= distance[:, :1])
    heights = wanted.values_of("altitude"), known.values_of("altitude")
    if heights[0] is not None and heights[1] is not None:  # tells sites on one spot apart
        level = np.append(heights[1], np.nan)[nearest] == heights[0][rest, None]
        close &= level | (close.sum(axis=1, keepdims=True) < 2) | ~level.any(axis=1, keepdims=True)
    chosen = nearest[np.arange(rest.size), close.argmax(axis=1)]
    return np.select([close.sum(axis=1) == 1, close.any(axis=1)], [chosen, _TWICE], -1)


def same_projection(one: object, other: object) -> bool:
    if one is None or other is None or one == other:
        return True
    numbers = [
        {key: value for key, value in vars(system).items() if isinstance(value, float | tuple)}
        for system in (one, other)
    ]
    return type(one) is type(other) and (
        type(one).__name__ == "GeogCS"  # degrees on slightly different earths
        or all(np.allclose(value, numbers[1].get(key, value)) for key, value in numbers[0].items())
    )


def _along_axis(wanted: Coord, known: Coord) -> Array:
    """Index of each wanted value, to within rounding."""
    if wanted.dtype.kind in "SU" or known.dtype.kind in "SU":
        return match_identifiers(wanted.points.astype(str), known.points.astype(str))
    ours, theirs = np.asarray(wanted.points, float), np.asarray(known.points, float)
    if known.units != wanted.units and known.units.is_convertible(wanted.units):
        theirs = known.units.convert(theirs, wanted.units)
    spacing = min(
        (np.abs(np.diff(each)).min() for each in (ours, theirs) if each.size > 1), default=0
    )
    tolerance = max(1e-3 * spacing, 3e-7 * np.abs(np.append(ours, theirs)).max())
    if "longitude" in wanted.name():
        ours, theirs = (ours + 2 * tolerance) % 360, (theirs + 2 * tolerance) % 360
    order = np.argsort(theirs)
    nearest = order[np.minimum(np.searchsorted(theirs[order], ours - tolerance), theirs.size - 1)]
    return np.where(np.abs(theirs[nearest] - ours) <= tolerance, nearest, -1)


def _locate_levels(wanted: Points, known: Points, what: str, everywhere: bool) -> Array:
    def further(points: Points) -> list[tuple[Coord | None, int]]:
        return [(points.axis_coord(axis), points.shape[axis]) for axis in range(points.extra_axes)]

    if any(coord is None and length > 1 for coord, length in further(wanted) + further(known)):
        raise MismatchError(
            f"The forecast and {what} cannot be matched along a dimension that has no coordinate. "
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
                f"There is a {coord.name()} axis in {what} that the forecast lacks. Select one"
                " level."
            )
        shape = [-1 if axis in axes else 1 for axis in range(index.ndim)]
        found = _along_axis(mine, coord).reshape(shape)
        index = np.where((index < 0) | (found < 0), -1, index * length + found)
        matched |= set(axes)
    for axis, (coord, length) in enumerate(further(wanted)):
        if coord and length > 1 and axis not in matched and not everywhere:
            raise MismatchError(
                f"The forecast has a {coord.name()} axis, which is missing from {what}. "
                "Select one level."
            )
    if (index < 0).all():
        raise MismatchError(f"The forecast and {what} have no level of a further axis in common.")
    return index.ravel()
