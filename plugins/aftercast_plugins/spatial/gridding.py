"""What `mba` and `regression-kriging` share: usable stations, and field after field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.draws import keyed, text_key
from aftercast.compute.notes import collecting, note, warn
from aftercast.cubes.flags import Flag
from aftercast.cubes.geography import grid_lines, is_angular, latitudes_longitudes, positions_on
from aftercast.cubes.points import Points
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast_plugins.spatial.splines import MOST_LEVELS, Box, GridEvaluator, Splines

_AUTO_LEVELS, _FOLDS = 13, 10
_LAZY_FROM_VALUES = 32_000_000
_VALUES_PER_TASK = 1_000_000


def station_field(cube: Any) -> Field:
    hint = "Parameters do not interpolate; take `percentiles` or `ecc` first."
    field = Field.from_cube(cube).require(
        "members", "percentiles", "probabilities", "values", hint=hint
    )
    if field.points.place_axes != 1:
        raise DataError(
            "Expected values at stations as the input; found a grid or a single place. Check the"
            " order of the files."
        )
    return field


def checked_levels(levels: Any) -> int | None:
    """A number of levels, or None for `auto`."""
    if str(levels) == "auto":
        return None
    if not str(levels).isdecimal() or not 1 <= int(levels) <= MOST_LEVELS:
        raise OptionError(
            f"--levels: expected auto or a whole number from 1 to {MOST_LEVELS}, found {levels!r}."
        )
    return int(levels)


@dataclass(frozen=True)
class Plane:
    """Stations and targets in one pair of coordinates: the target grid's own, or else degrees."""

    stations: Array  # (2, station), y first
    targets: tuple[Array, Array]  # a grid's two lines, or every target's y and x
    is_grid: bool
    angular: bool

    @classmethod
    def of(cls, stations: Points, target: Points) -> "Plane":
        if target.grid is not None:
            return cls(
                np.stack(positions_on(target, stations, "the target")),
                grid_lines(target, "the target"),
                True,
                is_angular(target),
            )
        (y, x), (north, east) = (
            latitudes_longitudes(stations, "the stations"),
            latitudes_longitudes(target, "the target"),
        )
        middle = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(east)))))
        x, east = (each + 360 * np.rint((middle - each) / 360) for each in (x, east))
        return cls(np.stack([y, x]), (north, east), False, True)

    def nearby(self) -> Array:
        """Stations within the target's own width of it. Others would coarsen the spline.

        For sites as the target: all, unless every site is far beyond the stations.
        """
        near = ~np.isnan(self.stations).any(axis=0)
        if self.is_grid:
            for own, line in zip(self.stations, self.targets, strict=True):
                near &= np.abs(own - (line[0] + line[-1]) / 2) <= 1.5 * np.ptp(line)
        elif near.any():
            reached = [
                np.abs(wanted - own.mean()) <= 2 * np.ptp(own) + 1
                for own, wanted in zip(self.stations[:, near], self.targets, strict=True)
            ]
            near &= np.all(reached, axis=0).any()
        return np.asarray(near)

    def box(self, used: Array, cells: tuple[int, ...]) -> Box:
        spans = [
            np.append(own[used], line)
            for own, line in zip(self.stations, self.targets, strict=True)
        ]
        low, high = (
            np.array([extreme(each) for each in spans]) for extreme in (np.nanmin, np.nanmax)
        )
        if cells:
            return Box(low, high, (cells[1], cells[0]))
        height, width = (high - low) * [
            1,
            np.cos(np.radians((low[0] + high[0]) / 2)) if self.angular else 1,
        ]
        with np.errstate(all="ignore"):
            rows, columns = np.clip(np.nan_to_num([height / width, width / height]), 1, 8).astype(
                int
            )
        return Box(low, high, (int(rows), int(columns)))


def report_stations(field: Field, plane: Plane, used: Array, more: dict[str, int]) -> None:
    """One warning that counts the stations with something amiss."""
    if not used.any():
        raise MismatchError(
            "No station lies on or near the target. Check the files and the longitudes."
        )
    with collecting() as counts:
        note((~used).sum(), "stations lie off the grid or have no position, and are left out")
        note(
            used.sum() - np.unique(plane.stations[:, used], axis=1).shape[1],
            "stations share a position with another, and are averaged with it",
        )
        if not field.lazy:
            gaps = np.isnan(field.values).reshape(-1, used.size)
            note(
                (gaps.any(axis=0) & used).sum(),
                "stations are masked in some fields, and are left out of those",
            )
            note(gaps[:, used].all(axis=1).sum(), "fields have no station at all, and are masked")
        for what, count in more.items():
            note(count, what)
    if counts:
        warn("; ".join(f"{count:,} {what}" for what, count in counts.items()) + ".")


def folds_of(positions: Array, count: int, seed: int) -> Array:
    """Random folds of equal size. Stations on one spot, which would predict each other, share."""
    keys = keyed(text_key(seed, "folds"), *positions.astype(np.float32).view(np.uint32))
    return np.asarray(np.unique(keys, return_inverse=True)[1] % count)


class SplineInterpolator:
    """From the used stations to the targets, or back to the stations themselves."""

    def __init__(
        self, plane: Plane, used: Array, levels: int | None, cells: tuple[int, ...] = ()
    ) -> None:
        self.plane, self.levels = plane, levels
        y, x = plane.stations[:, used]
        self.splines = Splines(y, x, plane.box(used, cells), levels or _AUTO_LEVELS)
        self._folds = folds_of(plane.stations[:, used], _FOLDS, -1)

    @cached_property
    def _on_grid(self) -> GridEvaluator:
        return GridEvaluator(self.splines, *self.plane.targets)

    def _levels_for(self, values: Array) -> int:
        return self.levels or self.splines.best_levels(values, self._folds)

    def at_targets(self, values: Array) -> Array:
        surface = self.splines.fit(values, self._levels_for(values))
        return (
            self._on_grid(surface)
            if self.plane.is_grid
            else self.splines.at_points(surface, *self.plane.targets)
        )

    def at_stations(self, values: Array, wanted: Array) -> Array:
        return np.asarray(self.splines.at_stations(values, self._levels_for(values))[wanted])


def gridded(
    field: Field,
    target: Points,
    spread: Callable[..., Array],
    *more: AnyArray,
    bounded: bool = True,
) -> Field:
    """`spread(station values, *more)` for every field. A large result is made as it is written."""
    runs, leads, size, _ = field.values.shape
    points = field.points.at_places_of(target)
    ordered = bounded and field.form.kind in ("percentiles", "probabilities")
    together = size if ordered else min(size, max(1, _VALUES_PER_TASK // points.size))
    chunks = (1, 1, together, -1)
    limits = (
        ((0.0, 1.0) if field.form.kind == "probabilities" else field.quantity.limits)
        if bounded
        else (-np.inf, np.inf)
    )
    direction = ordered * (-1 if field.form.relation.startswith("greater") else 1)
    work = dask.delayed(
        _Fields(spread, points.size // target.size, target.size, limits, direction),
        traverse=False,
        pure=False,
    )
    inputs = [
        (
            each.rechunk(chunks, method="tasks")
            if is_lazy(each)
            else da.from_array(each, chunks, name=False)
        )
        for each in (field.values, *more)
    ]
    meta = np.empty((0,) * 4, field.dtype)
    values = da.map_blocks(
        _run, work, *inputs, chunks=(*inputs[0].chunks[:3], (points.size,)), meta=meta
    )
    if not field.lazy and runs * leads * size * points.size < _LAZY_FROM_VALUES:
        values = values.compute()
    flags = None
    if field.flags is not None:  # what most of the stations are marked with
        flags = _majority(field.flags)[:, :, None] * (da if is_lazy(values) else np).ones(
            points.size, field.flags.dtype
        )
    return replace(field, values=values, points=points, flags=flags)


def _majority(flags: AnyArray) -> AnyArray:
    marks = [((flags & int(flag) > 0).mean(axis=2) > 0.5) * int(flag) for flag in Flag]
    return np.stack(marks).sum(axis=0).astype(flags.dtype)


def _run(work: "_Fields", *blocks: Array) -> Array:
    return work(*blocks)


@dataclass(frozen=True)
class _Fields:
    spread: Callable[..., Array]
    levels: int
    size: int
    limits: tuple[float, float]
    direction: int  # in which the values of one point must run along k; 0 for any

    def __call__(self, *blocks: Array) -> Array:
        count = blocks[0].shape[2]
        result = np.empty((count, self.levels, self.size), blocks[0].dtype)
        for where in np.ndindex(count, self.levels):
            with np.errstate(all="ignore"):
                result[where] = self.spread(
                    *(each.reshape(count, self.levels, -1)[where] for each in blocks)
                )
        if np.isfinite(self.limits[0]):
            np.clip(result, *self.limits, out=result)
        if self.direction:
            present = ~np.isnan(result).all(axis=(1, 2))
            result[present] = np.sort(result[present], axis=0)[:: self.direction]
        return result.reshape(1, 1, count, -1)
