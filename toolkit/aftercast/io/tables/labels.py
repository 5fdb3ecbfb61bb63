"""Each table row's time and place."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from iris.coords import AuxCoord, Coord, DimCoord

from aftercast.compute.arrays import Array
from aftercast.cubes.layout import label_coord
from aftercast.cubes.points import Placed, Points
from aftercast.cubes.time_table import tabulate
from aftercast.cubes.timing import Timing
from aftercast.cubes.unit_names import parse_units
from aftercast.errors import DataError
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import numbers, refuse, texts
from aftercast.io.tables.clock import durations, stamps, time_of_day
from aftercast.io.tables.columns import split_header

TIME_ROLES = {"time", "valid_time", "date", "year", "run", "lead"}
_IDENTIFIERS = {"site": "station_id", "wmo_id": "wmo_id", "site_name": "station_name"}


@dataclass(frozen=True)
class Rows:
    """A table with its labelling columns identified."""

    frame: pd.DataFrame
    roles: dict[str, int]
    reading: Reading

    def get(self, role: str) -> Any:
        return self.frame.iloc[:, self.roles[role]] if role in self.roles else None

    def where(self, keep: Array) -> "Rows":
        return Rows(self.frame[keep], self.roles, self.reading)

    def times(self) -> tuple[Timing, Array]:
        """The runs and leads, and each row's flat cell among them."""
        zero = np.zeros(len(self.frame), np.int64)
        period = durations(self.get("period"), self.reading) if "period" in self.roles else zero
        run, valid = self._run_and_valid_time()
        if run is not None and valid is not None:
            return tabulate(run, valid - run, period, "forecast")
        if "lead" not in self.roles:
            known = run if valid is None else valid
            return tabulate(
                zero if known is None else known,
                zero,
                period,
                "static" if known is None else "valid",
            )
        if (blank := self.get("lead").isna() | (self.get("lead") == "")).any():
            refuse(self.get("lead"), blank, "is no lead time.")
        lead = durations(self.get("lead"), self.reading)
        run = run if valid is None else valid - lead
        return tabulate(
            zero if run is None else run, lead, period, "lead" if run is None else "forecast"
        )

    def _run_and_valid_time(self) -> tuple[Array | None, Array | None]:
        run, valid = (
            stamps(self.get(role), self.reading) if role in self.roles else None
            for role in ("run", "valid_time")
        )
        if run is not None and valid is not None:
            return run, valid
        plain = self._plain_time()
        if plain is None or run is not None or "lead" not in self.roles:
            return run, plain if valid is None else valid
        lead = self.get("lead").name
        if valid is None and split_header(lead)[0] != "step":  # xarray's word, with `time` the run
            raise DataError(
                f"beside {lead}, the time could be the run or the valid time. Say which with "
                "--columns time=run or --columns time=valid_time."
            )
        return plain, valid

    def _plain_time(self) -> Array | None:
        """From one column, from a date and a time of day, or from year, month, day and hour."""
        day, clock = self.get("date"), self.get("time")
        if clock is not None and (
            day is None or texts(clock).str.contains(r"\d{4}\D\d|\d{8}").all()
        ):
            return stamps(clock, self.reading)
        if day is None and {"year", "month", "day"} <= set(self.roles):
            year, month, date = (
                texts(self.get(role)).str.zfill(2) for role in ("year", "month", "day")
            )
            day = (year + "-" + month + "-" + date).rename("year")
        if day is None:
            return None
        clock = self.get("hour") if clock is None else clock
        moments = stamps(day, self.reading) + (0 if clock is None else time_of_day(clock))
        if "minute" in self.roles:
            minutes = np.nan_to_num(numbers(self.get("minute"), self.reading))
            moments += 60 * minutes.astype(np.int64)
        return moments

    def places(self) -> tuple[Points, Array]:
        """The sites in order of appearance, and each row's site."""
        names = {
            name: texts(self.get(role)) for role, name in _IDENTIFIERS.items() if role in self.roles
        }
        where = {
            role: self._measure(role)
            for role in ("latitude", "longitude", "altitude")
            if role in self.roles
        }
        key = pd.Series("", self.frame.index, object)
        for column in names.values():
            key = key.mask(key == "", column)
        if (key == "").any() and "latitude" in where:
            positions = [pd.Series(values, key.index).astype(str) for values in where.values()]
            key = key.mask(key == "", positions[0].str.cat(positions[1:], sep=" ", na_rep=""))
        if names and (key == "").any():
            refuse(next(iter(names.values())), key == "", "names no site.")
        site, distinct = pd.factorize(key)
        coords = [Placed(self._height(), ())] if self._has_one_height() else []
        if not names and not where:
            return Points((), tuple(coords)), site
        columns: list[Coord] = [
            DimCoord(np.arange(distinct.size, dtype=np.int32), long_name="spot_index", units="1")
        ]
        for name, column in names.items():
            labels = column.mask(column == "").groupby(site).first().fillna("None").to_numpy(str)
            if name == "wmo_id":
                labels = np.array([each.zfill(5) if each.isdecimal() else each for each in labels])
            columns.append(label_coord(name, labels))
        for role, values in where.items():
            first: Any = np.ma.masked_invalid(
                pd.Series(values).groupby(site).first().to_numpy(values.dtype)
            )
            first = first if first.mask.any() else first.data
            header = split_header(self.get(role).name)[0]
            name, units = (
                (header, "m")
                if "projection" in header
                else (role, "m" if role == "altitude" else "degrees")
            )
            columns.append(
                AuxCoord(
                    first,
                    name,
                    units=units,
                    attributes={"positive": "up"} if role == "altitude" else None,
                )
            )
        return Points(
            (distinct.size,), (*coords, *(Placed(each, (0,)) for each in columns)), 1
        ), site

    def _measure(self, role: str) -> Array:
        column = self.get(role)
        values, (name, units) = numbers(column, self.reading), split_header(column.name)
        values = np.where(np.isin(values, (-999, -9999, -99999)), np.nan, values)
        if role == "altitude" and units:
            return np.asarray(parse_units(units).convert(values, "m"))
        limit = {"latitude": 90, "longitude": 360}.get(role) if "projection" not in name else None
        if limit and (outside := np.abs(values) > limit).any():
            refuse(column, outside, f"is not a {role} in degrees.")
        return values

    def _has_one_height(self) -> bool:
        return (
            "height" in self.roles
            and pd.Series(self._measure("height")).nunique(dropna=False) == 1
            and not np.isnan(self._measure("height")[0])
        )

    def _height(self) -> Coord:
        height = self._measure("height")[:1].astype(np.float32)
        return DimCoord(height, "height", units="m", attributes={"positive": "up"})
