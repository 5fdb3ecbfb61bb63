"""Stations and targets in one pair of coordinates."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.geography import grid_lines, is_angular, latitudes_longitudes, positions_on
from aftercast.labels.points import Points
from aftercast_plugins.spatial.splines import Box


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
        (y, x) = latitudes_longitudes(stations, "the stations")
        (north, east) = latitudes_longitudes(target, "the target")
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
        height, width = high - low
        if self.angular:
            width *= np.cos(np.radians((low[0] + high[0]) / 2))
        with np.errstate(all="ignore"):
            rows, columns = np.clip(np.nan_to_num([height / width, width / height]), 1, 8)
        return Box(low, high, (int(rows), int(columns)))
