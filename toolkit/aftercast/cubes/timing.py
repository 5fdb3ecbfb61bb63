"""Runs, leads and accumulation periods: read from the many ways cubes give them, written in one."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.coord_names import first_named
from aftercast.errors import DataError, listing
from aftercast.times import DAY, HOUR, show_duration

RUN, LEAD, VALID = "forecast_reference_time", "forecast_period", "time"
EPOCH = Unit("seconds since 1970-01-01 00:00:00", calendar="standard")
_CALENDAR_REFORM = np.datetime64("1582-10-15", "s").astype(np.int64)

RUN_NAMES = (RUN, "reftime", "reference_time", "init_time", "initial_time", "run", "run_time")
LEAD_NAMES = (LEAD, "step", "lead_time", "leadtime", "lead", "prediction_timedelta")
VALID_NAMES = ("valid_time", "validity_time", VALID)

# What is known: run and lead; only the valid time (kept as runs, at lead 0); only leads; nothing.
Kind = Literal["forecast", "valid", "lead", "static"]


@dataclass(frozen=True, eq=False)
class Timing:
    """The first two axes of the plain layout, in whole seconds."""

    runs: Array
    leads: Array
    # (run, lead): the length of the period that ends at the valid time; 0 for an instant.
    periods: Array
    kind: Kind = "forecast"

    @classmethod
    def of(
        cls, runs: object, leads: object, periods: object = 0, kind: Kind = "forecast"
    ) -> "Timing":
        runs, leads = (np.atleast_1d(np.asarray(each, np.int64)) for each in (runs, leads))
        lengths = np.broadcast_to(np.asarray(periods, np.int64), (runs.size, leads.size))
        return cls(runs, leads, lengths, kind)

    @property
    def valid(self) -> Array:
        return self.runs[:, None] + self.leads

    @property
    def cycles(self) -> Array:
        """Each run's seconds since midnight."""
        return self.runs % DAY

    def take(
        self, runs: Array | slice = slice(None), leads: Array | slice = slice(None)
    ) -> "Timing":
        return Timing(self.runs[runs], self.leads[leads], self.periods[runs][:, leads], self.kind)

    def with_runs(self, runs: Array) -> "Timing":
        """The same leads and periods from other starts."""
        return Timing.of(runs, self.leads, self.periods[:1])

    def axis_coords(self) -> dict[str, list[Coord]]:
        """The coordinates of the run and lead axes, in IMPROVER's encodings."""
        runs = {
            "forecast": [time_coord(RUN, self.runs)],
            "valid": [time_coord(VALID, self.runs, self.periods[:, 0])],
        }
        leads = [lead_coord(self.leads, self.periods[0])] * (self.kind in ("forecast", "lead"))
        return {"run": runs.get(self.kind, []), "lead": leads}


def time_coord(name: str, stamps: Array, periods: Array | None = None) -> AuxCoord:
    return AuxCoord(stamps.astype(np.int64), name, units=EPOCH, bounds=_bounds(stamps, periods))


def lead_coord(leads: Array, periods: Array | None = None) -> Coord:
    bounds = _bounds(leads, periods)
    bounds = None if bounds is None else bounds.astype(np.int32)
    return AuxCoord(leads.astype(np.int32), LEAD, units="seconds", bounds=bounds)


def _bounds(ends: Array, periods: Array | None) -> Array | None:
    if periods is None or not periods.any():
        return None
    return np.stack([ends - periods, ends], axis=-1).astype(np.int64)


@dataclass(frozen=True)
class CubeTimes:
    """Every field's run, lead and period, as arrays that broadcast over a cube's dimensions."""

    run: Array
    lead: Array
    period: Array
    kind: Kind
    dims: list[int]
    lead_dims: tuple[int, ...]
    coords: list[Coord]


def read_times(cube: Cube) -> CubeTimes:
    run, lead, valid = _identify(cube)
    coords = [coord for coord in (run, lead, valid) if coord is not None]
    zero = np.zeros((1,) * cube.ndim, np.int64)
    (runs, _), (leads, lead_periods), (valids, valid_periods) = (
        (zero, zero) if coord is None else _ends_and_lengths(cube, coord)
        for coord in (run, lead, valid)
    )
    periods = valid_periods if valid_periods.any() else lead_periods
    kind: Kind = "forecast"
    if valid and run:  # the valid time is what observations are matched on, so it has the last word
        derived = valids - runs
        leads = leads if lead and (derived == leads).all() else derived
    elif valid and lead:
        runs = valids - leads
    elif not (run and lead):
        runs, kind = (valids, "valid") if valid else (runs, "valid") if run else (zero, "static")
        kind = "lead" if lead else kind
    dims = sorted({dim for coord in coords for dim in cube.coord_dims(coord)})
    lead_dims = cube.coord_dims(lead) if lead else ()
    return CubeTimes(_squeezed(runs), _squeezed(leads), periods, kind, dims, lead_dims, coords)


def _squeezed(values: Array) -> Array:
    """With length one along each axis where nothing changes."""
    for axis in range(values.ndim):
        first = values.take([0], axis)
        values = first if (values == first).all() else values
    return values


def _identify(cube: Cube) -> tuple[Coord | None, Coord | None, Coord | None]:
    coords = [*cube.dim_coords, *cube.aux_coords]
    dates = [coord for coord in coords if coord.units.is_time_reference()]
    others = [coord for coord in coords if not coord.units.is_time_reference()]
    if odd := first_named(others, (RUN, VALID)):
        raise DataError(
            f"The coordinate {odd.name()} has units of {odd.units}; expected units such as "
            "'hours since 2024-01-01'."
        )
    run, lead = first_named(dates, RUN_NAMES), first_named(others, LEAD_NAMES)
    valid = first_named([coord for coord in dates if coord is not run], VALID_NAMES)
    if lead and not lead.units.is_time():
        raise DataError(
            f"The lead time {lead.name()} has units of {lead.units}; expected hours or seconds."
        )
    # With xarray and cfgrib, `time` is the run as soon as there is a `valid_time` or a `step`.
    bare = first_named([coord for coord in dates if coord is not valid], (VALID,))
    if not run and bare:
        run = bare
    elif not run and lead and valid and valid is first_named(dates, (VALID,)):
        spans_leads = set(cube.coord_dims(lead)) & set(cube.coord_dims(valid))
        if not spans_leads and (lead.var_name or lead.name()) != LEAD:
            run, valid = valid, None
    return run, lead, valid


def _ends_and_lengths(cube: Cube, coord: Coord) -> tuple[Array, Array]:
    if np.ma.is_masked(coord.points) or not np.isfinite(coord.points).all():
        raise DataError(f"The coordinate {coord.name()} has missing values. Drop those fields.")
    factor, offset = _to_seconds(str(coord.units), coord.units.calendar)
    dims = cube.coord_dims(coord)

    def seconds(values: Array) -> Array:
        whole = np.rint(np.asarray(values, float) * factor + offset).astype(np.int64)
        shape = [length if dim in dims else 1 for dim, length in enumerate(cube.shape)]
        return whole.transpose(np.argsort(dims) if dims else None).reshape(shape)

    if not coord.has_bounds() or coord.name() == RUN:
        return seconds(coord.points), np.zeros((1,) * cube.ndim, np.int64)
    start, end = seconds(coord.bounds.min(axis=-1)), seconds(coord.bounds.max(axis=-1))
    methods = {each.method for each in cube.cell_methods if VALID in each.coord_names}
    if methods == {"point"} and (seconds(coord.points) != end).any():  # instants within cells
        return seconds(coord.points), np.zeros((1,) * cube.ndim, np.int64)
    return end, end - start


@cache
def _to_seconds(units: str, calendar: str | None) -> tuple[float, float]:
    if calendar is None:
        return float(Unit(units).convert(1.0, "s")), 0.0
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise DataError(
            f"Times are in the {calendar} calendar; only the real calendar is supported."
        )
    step, _, origin = re.split("( since )", units, maxsplit=1, flags=re.IGNORECASE)
    # UDUNITS is CF's authority, and cftime overlooks the hour in "2024-01-01 06".
    offset = float(Unit(f"seconds since {origin}").convert(0.0, EPOCH))
    if calendar == "proleptic_gregorian" and offset < _CALENDAR_REFORM:
        proleptic = Unit(f"seconds since {origin}", calendar)
        offset = float(proleptic.convert(0.0, Unit(str(EPOCH), calendar)))
    return _to_seconds(step, None)[0], offset


def show_leads(leads: Array) -> str:
    return listing(map(show_duration, np.unique(leads)))


def show_cycles(cycles: Array) -> str:
    return listing(f"{at // HOUR:02d}:{at % HOUR // 60:02d}" for at in np.unique(cycles)) + " UTC"
