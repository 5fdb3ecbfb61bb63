"""The places of an archive whose files list different sites."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from iris.coords import AuxCoord, Coord, DimCoord

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import MismatchError, list_some
from aftercast.io.cf.dataset import storage_mark, stored_as
from aftercast.labels.matching import Sides, describe_places, locate, locate_places
from aftercast.labels.points import Placed, Points

_VERTICAL = ("height", "air_pressure", "pressure", "depth", "model_level_number", "level")
_COUNTERS = ("spot_index", "site")


def united_points(
    all_points: Sequence[Points], sources: Sequence[str]
) -> tuple[Points, list[Array]]:
    """Points that cover every file's, and for each file where it has each of them."""
    signatures = [_signature(points) for points in all_points]
    distinct: dict[object, tuple[Points, str]] = {}
    for signature, points, source in zip(signatures, all_points, sources, strict=True):
        distinct.setdefault(signature, (points, source))
    united = _without_varying_scalars(all_points, sources)
    if len(distinct) == 1:
        return united, [np.arange(united.size)] * len(all_points)
    for points, source in distinct.values():
        new = np.flatnonzero(locate_places(points, united, Sides(source, sources[0])) < 0)
        if 2 in (points.place_axes, united.place_axes):
            if new.size or points.place_count != united.place_count:
                raise MismatchError(
                    f"The grids differ: {sources[0]} has {describe_places(united)} and {source} "
                    f"{describe_places(points)}, not at the same positions. Regrid one of them."
                )
        elif new.size:
            united = _with_sites(united, points, new)
    index = {
        key: locate(united, points, source, whose=sources[0])
        for key, (points, source) in distinct.items()
    }
    return united, [index[signature] for signature in signatures]


def _signature(points: Points) -> tuple[object, ...]:
    spanning = [coord.points for coord, axes in points.coords if axes]
    labels = spanning if points.place_axes else [*spanning, points.site_labels]
    system = points.grid and repr(points.grid[0].coord_system)
    units = [str(coord.units) for coord, _ in points.coords]
    return (points.shape, system, *units, *(np.asarray(values).tobytes() for values in labels))


def _without_varying_scalars(all_points: Sequence[Points], sources: Sequence[str]) -> Points:
    first = all_points[0]
    scalars = {coord.name(): coord for coord, axes in first.coords if not axes}
    varying = set()
    for points, source in zip(all_points, sources, strict=True):
        for coord, axes in points.coords:
            known = None if axes else scalars.get(coord.name())
            if known is None or _same_values(known, coord):
                continue
            if coord.name() in _VERTICAL or ("positive" in coord.attributes and first.place_axes):
                raise MismatchError(
                    f"{sources[0]} is at {coord.name()} {known.points[0]} and {source} at "
                    f"{coord.points[0]}. Read one level at a time."
                )
            varying.add(coord.name())
    varying -= set() if first.place_axes else set(_site_columns(first))
    if varying:
        warn(f"The files are joined without {list_some(sorted(varying))}, in which they differ.")
    return replace(
        first, coords=tuple(each for each in first.coords if each.coord.name() not in varying)
    )


def _same_values(one: Coord, other: Coord) -> bool:
    if np.array_equal(one.points, other.points) and one.units == other.units:
        return True
    if one.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
        return False
    ours, theirs = one.points, _in_units_of(one, other.points, other)
    return bool(np.allclose(ours, theirs, rtol=1e-6 * (ours.dtype.kind == "f"), equal_nan=True))


def _in_units_of(coord: Coord, values: Array, source: Coord) -> Array:
    if source.units == coord.units or not source.units.is_convertible(coord.units):
        return values
    return np.asarray(source.units.convert(values.astype(float), coord.units))


def _site_columns(points: Points) -> dict[str, tuple[Coord, Array]]:
    """What is said of each site. A lone site has scalar coordinates."""
    labels = {"latitude", "longitude", "altitude", *points.identifiers}
    return {
        each.coord.name(): (each.coord, points.per_place(each))
        for each in points.place_coords()
        if each.coord.name() in labels or (each.axes and each.coord.name() not in _COUNTERS)
    }


def _with_sites(united: Points, other: Points, new: Array) -> Points:
    ours, theirs = _site_columns(united), _site_columns(other)
    count = united.place_count + new.size
    # Sites keep the dimension that their file named, so that the result lines up with it.
    axes = [coord.var_name for coord, _ in ours.values() if isinstance(coord, DimCoord)]
    axes += [dim for coord, _ in ours.values() for dim in stored_as(coord).get("dims", ())[-1:]]
    dims = [name for name in axes if name and united.place_axes][:1]
    counter = DimCoord(np.arange(count, dtype=np.int32), long_name="spot_index", units="1")
    coords: list[Coord] = [] if dims else [counter]
    for name, (coord, sample) in (theirs | ours).items():
        text = any(side[name][1].dtype.kind in "SUO" for side in (ours, theirs) if name in side)
        parts = [
            side[name][1][rows] if name in side else np.full(rows.size, "" if text else np.nan)
            for side, rows in ((ours, np.arange(united.place_count)), (theirs, new))
        ]
        if name in theirs and not text:
            parts[1] = _in_units_of(coord, parts[1], theirs[name][0])
        values = np.concatenate([part.astype(str) if text else part for part in parts])
        if sample.dtype.kind == "f" and not text:
            values = np.ma.masked_invalid(values.astype(sample.dtype))
        joined = AuxCoord(values)
        joined.metadata = AuxCoord.from_coord(coord).metadata
        joined.attributes.update(storage_mark(**stored_as(coord) | {"dims": dims}))
        coords.append(joined)
    sites = Points((count,), tuple(Placed(coord, (0,)) for coord in coords), 1)
    return united.at_places_of(sites)
