"""The last axis of the plain layout: every place, at every level of any further axis."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from iris.coords import AuxCoord, Coord, DimCoord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed, text_key
from aftercast.errors import DataError
from aftercast.labels.attributes import AREA_SIZE
from aftercast.labels.coord_names import (
    IDENTIFIERS,
    LAST_RESORTS,
    X_NAMES,
    Y_NAMES,
    first_named,
    is_marked_identifier,
    standardised,
)

_NO_IDENTIFIER = ("", "none", "nan", "--")
LEVELS = ("height", "depth", "pressure", "air_pressure", "radius_of_vicinity")
# On labels that only the lines around a table gave: a download's idea of where it is for.
FROM_REMARKS = {"comment": "From the remarks of a table."}


class Placed(NamedTuple):
    """A coordinate and the axes that it spans."""

    coord: Coord
    axes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Points:
    """Axes that are neither time nor member. The last `place_axes` of them say where."""

    shape: tuple[int, ...] = ()
    coords: tuple[Placed, ...] = ()
    place_axes: int = 0  # 2 for a grid, 1 for sites, 0 for one place or none

    @classmethod
    def from_cube(
        cls,
        cube: Cube,
        other_dims: Collection[int],
        other_coords: Sequence[Coord],
        more: Sequence[Placed] = (),
    ) -> tuple["Points", list[int]]:
        """What is left of a cube without the given dimensions and coordinates, and its dims."""
        used = {id(coord) for coord in other_coords}
        left = [
            Placed(coord, dims)
            for coord in (*cube.dim_coords, *cube.aux_coords)
            if id(coord) not in used and not set(dims := cube.coord_dims(coord)) & set(other_dims)
        ]
        left += more
        place = _place_dims(left)
        dims = [dim for dim in range(cube.ndim) if dim not in (*other_dims, *place)] + place
        coords = [Placed(_tidied(coord), tuple(map(dims.index, spans))) for coord, spans in left]
        return cls(tuple(cube.shape[dim] for dim in dims), tuple(coords), len(place)), list(dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extra_axes(self) -> int:
        return len(self.shape) - self.place_axes

    @property
    def place_shape(self) -> tuple[int, ...]:
        return self.shape[self.extra_axes :]

    @property
    def place_count(self) -> int:
        return math.prod(self.place_shape)

    @property
    def level_count(self) -> int:
        """How many points each place has."""
        return math.prod(self.shape[: self.extra_axes])

    def place_coords(self) -> Iterator[Placed]:
        """Coordinates that do not vary along a further axis; scalar ones too."""
        return (each for each in self.coords if min(each.axes, default=99) >= self.extra_axes)

    def axis_coord(self, axis: int) -> Coord | None:
        return next((coord for coord, axes in self.coords if axes == (axis,)), None)

    def per_place(self, placed: Placed) -> Array:
        """A coordinate's value at every place, flat. Masked numbers become NaN."""
        values = placed.coord.points
        if np.ma.is_masked(values):
            values = values.astype(float).filled(np.nan) if values.dtype.kind in "fiu" else values
        values = np.asarray(values).transpose(np.argsort(placed.axes) if placed.axes else None)
        lengths = [n if axis in placed.axes else 1 for axis, n in enumerate(self.shape)]
        return np.broadcast_to(values.reshape(lengths[self.extra_axes :]), self.place_shape).ravel()

    def values_of(self, *names: str) -> Array | None:
        """Per place, the first of the named coordinates that exists, in metres or degrees."""
        found = _first(list(self.place_coords()), names)
        return None if found is None else in_usual_units(self.per_place(found), found.coord)

    @cached_property
    def grid(self) -> tuple[Coord, Coord] | None:
        """The y and x coordinates of a grid that has one-dimensional ones."""
        lines = [each for each in self.place_coords() if len(each.axes) == 1]
        y, x = _first(lines, Y_NAMES), _first(lines, X_NAMES)
        return (y.coord, x.coord) if y and x and self.place_axes == 2 else None

    def require_grid(self, what: str) -> tuple[Coord, Coord]:
        if self.grid is None:
            raise DataError(f"Expected {what} on a grid with one-dimensional y and x coordinates.")
        return self.grid

    @property
    def area_size(self) -> int:
        return int(self.grid[0].attributes.get(AREA_SIZE, 1)) if self.grid else 1

    @cached_property
    def identifiers(self) -> dict[str, Array]:
        """Each kind of site identifier as text, best first. Empty text is no identifier."""
        coords = list(self.place_coords()) if self.place_axes < 2 else []
        found = [each for each in coords if is_marked_identifier(each.coord)]
        found += [each for name in IDENTIFIERS if (each := _first(coords, [name]))]
        if last := _first(coords, LAST_RESORTS):
            unlabelled = not found and self.positions is None
            found += [last] * (unlabelled or last.coord.dtype.kind in "SUO")
        return {each.coord.name(): _as_identifiers(self.per_place(each)) for each in found}

    @cached_property
    def positions(self) -> Array | None:
        """(place, axis): latitude and longitude where there are any, else y and x."""
        for names in ([("latitude",), ("longitude",)], [Y_NAMES, X_NAMES]):
            columns = [found for each in names if (found := self.values_of(*each)) is not None]
            if columns:
                return np.stack(columns, axis=1).astype(float)
        return None

    @cached_property
    def site_labels(self) -> Array:
        """What to call each site: its best identifier, else its position."""
        labels = np.full(self.place_count, "", object)
        for names in self.identifiers.values():
            labels = np.where(labels == "", names, labels)
        for at in np.flatnonzero(labels == "").tolist():
            labels[at] = self._position_label(at)
        return labels.astype(str)

    def label_of(self, place: int) -> str:
        """One of `site_labels`, without naming every point of a grid."""
        return str(self.site_labels[place]) if self.identifiers else self._position_label(place)

    def _position_label(self, place: int) -> str:
        position = () if self.positions is None else self.positions[place]
        return " ".join(f"{np.float32(value):.4f}" for value in position)

    @cached_property
    def place_keys(self) -> Array:
        """A random key per place that depends on that place's labels alone."""
        if self.grid:
            y, x = (_number_keys(coord.points) for coord in self.grid)
            return keyed(text_key("grid"), y[:, None], x).ravel()
        if self.place_axes == 2 and self.positions is not None:
            return keyed(text_key("grid"), *map(_number_keys, self.positions.T))
        keys = np.concatenate([text_key(label.lstrip("0")) for label in self.site_labels])
        return keys if all(self.site_labels) else keyed(keys, np.arange(keys.size))

    @cached_property
    def level_keys(self) -> Array:
        """A key per combination of the further axes' labels."""
        keys = np.zeros(1, np.uint64)
        for axis, length in enumerate(self.shape[: self.extra_axes]):
            coord = self.axis_coord(axis)
            labels = range(length) if coord is None else coord.points
            keys = keyed(keys[:, None], np.concatenate([text_key(label) for label in labels]))
            keys = keys.ravel()
        return keys

    @cached_property
    def keys(self) -> Array:
        return keyed(self.level_keys[:, None], self.place_keys).ravel()

    def at_every_level(self, places: Array) -> Array:
        """From (..., n) indices of places to (..., level * n) of points. -1 stays -1."""
        places = places[..., None, :]
        points = places + self.place_count * np.arange(self.level_count)[:, None]
        return np.where(places < 0, -1, points).reshape(*places.shape[:-2], -1)

    def take(self, axis: int, index: Array) -> "Points":
        """Keep the given positions along one axis."""

        def picked(coord: Coord, axes: tuple[int, ...]) -> Placed:
            if axis not in axes:
                return Placed(coord, axes)
            if coord.name() == "spot_index":  # a position, not an identity
                return Placed(coord.copy(np.arange(index.size, dtype=np.int32)), axes)
            where = tuple(index if each == axis else slice(None) for each in axes)
            part = AuxCoord.from_coord(coord)[where]
            return Placed(as_dimension(part) if isinstance(coord, DimCoord) else part, axes)

        shape = (*self.shape[:axis], index.size, *self.shape[axis + 1 :])
        return replace(self, shape=shape, coords=tuple(picked(*each) for each in self.coords))

    def only(self, axes: Collection[int]) -> "Points":
        """Without the other axes and their coordinates."""
        kept = sorted(axes)
        coords = [
            Placed(coord, tuple(map(kept.index, spans)))
            for coord, spans in self.coords
            if set(spans) <= set(kept)
        ]
        place_axes = sum(axis >= self.extra_axes for axis in kept)
        return Points(tuple(self.shape[axis] for axis in kept), tuple(coords), place_axes)

    def squeezed(self, axis: int) -> "Points":
        """Without a further axis of length one; its coordinates become scalar."""
        coords = [
            Placed(coord, tuple(each - (each > axis) for each in axes if each != axis))
            for coord, axes in self.coords
            if axis not in axes or len(axes) == 1
        ]
        return Points(self.shape[:axis] + self.shape[axis + 1 :], tuple(coords), self.place_axes)

    def without_places(self) -> "Points":
        """The further axes alone, for what holds everywhere."""
        levels = self.only(range(self.extra_axes))
        kept = (each for each in levels.coords if each.axes or each.coord.name() in LEVELS)
        return replace(levels, coords=tuple(kept))

    def at_places_of(self, other: "Points") -> "Points":
        """These further axes, at another's places."""
        shift = self.extra_axes - other.extra_axes
        places = [
            Placed(coord, tuple(axis + shift for axis in axes))
            for coord, axes in other.place_coords()
            if axes or not other.place_axes
        ]
        taken = {coord.name() for coord, _ in places}
        kept = [
            each
            for each in self.only(range(self.extra_axes)).coords
            if each.coord.name() not in taken
        ]
        shape = self.shape[: self.extra_axes] + other.place_shape
        return Points(shape, (*kept, *places), other.place_axes)


def as_dimension(coord: Coord) -> Coord:
    """A copy: a dimension coordinate where the values allow one."""
    try:
        return DimCoord.from_coord(coord)
    except (TypeError, ValueError):
        return coord.copy()


def in_usual_units(values: Array, coord: Coord) -> Array:
    """A position's values in metres or degrees, whatever its coordinate is in."""
    units, name = coord.units, coord.name()
    if units.is_unknown() and name == "altitude" and "invalid_units" in coord.attributes:
        raise DataError(
            f"The units of the altitude, {coord.attributes['invalid_units']!r}, are not understood."
            " Write them as m or ft."
        )
    target = "degrees" if name.endswith(("latitude", "longitude")) else "m"
    if units == target or str(units) == "1" or not units.is_convertible(target):
        return values
    return np.asarray(units.convert(values.astype(float), target))


def _tidied(coord: Coord) -> Coord:
    _ = coord.points, coord.bounds  # labels must outlive the file that they came from
    return standardised(coord)


def _first(coords: Sequence[Placed], names: Sequence[str]) -> Placed | None:
    found = first_named([each.coord for each in coords], names)
    return next((each for each in coords if each.coord is found), None)


def _place_dims(coords: list[Placed]) -> list[int]:
    spanning = [each for each in coords if each.axes]
    y, x = _first(spanning, (*Y_NAMES, "lat")), _first(spanning, (*X_NAMES, "lon"))
    if y and x and len(dims := list(dict.fromkeys(y.axes + x.axes))) == 2:
        return dims
    marked = (each for each in spanning if is_marked_identifier(each.coord))
    sites = next(marked, None) or _first(spanning, (*IDENTIFIERS, "spot_index", *LAST_RESORTS))
    found = sites or y or x
    return list(found.axes) if found and len(found.axes) == 1 else []


def _as_identifiers(values: Array) -> Array:
    def text(value: Any) -> str:
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        word = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
        return "" if word.lower() in _NO_IDENTIFIER else word

    return np.array([text(value) for value in values.tolist()])


def _number_keys(values: Array) -> Array:
    # Single precision, so that a key survives being saved.
    return (np.asarray(values, np.float32) + np.float32(0)).view(np.uint32)
