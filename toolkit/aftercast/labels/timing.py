"""Runs, leads and accumulation periods: read from the many ways cubes give them, written in one."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import DataError, list_some
from aftercast.labels.attributes import ZONE
from aftercast.labels.coord_names import first_named
from aftercast.labels.time_rounding import whole_seconds
from aftercast.times import DAY, HOUR, show_duration, summer_time

RUN, LEAD, VALID = "forecast_reference_time", "forecast_period", "time"
# IMPROVER's mark of a blend: the run that it stands for.
BLEND_TIME = "blend_time"
EPOCH = Unit("seconds since 1970-01-01 00:00:00", calendar="standard")
_CALENDAR_REFORM = np.datetime64("1582-10-15", "s").astype(np.int64)

RUN_NAMES = (RUN, "reftime", "reference_time", "init_time", "initial_time", "run", "run_time")
LEAD_NAMES = (LEAD, "step", "lead_time", "leadtime", "lead", "prediction_timedelta")
VALID_NAMES = ("valid_time", "validity_time", VALID)

OTHER_LEADS = "The valid times are not the runs plus the leads; the leads are worked out anew."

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
    # Where the runs are issued by a clock that changes in summer: its zone.
    zone: str = ""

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
        return self.steady_runs % DAY

    @cached_property
    def steady_runs(self) -> Array:
        """The runs, in UTC, as they would be if their clock kept its winter time."""
        if not self.zone:
            return self.runs
        return self.runs + np.array([summer_time(each, self.zone) for each in self.runs], np.int64)

    def take(
        self, runs: Array | slice = slice(None), leads: Array | slice = slice(None)
    ) -> "Timing":
        periods = self.periods[runs][:, leads]
        return Timing(self.runs[runs], self.leads[leads], periods, self.kind, self.zone)

    def with_runs(self, runs: Array) -> "Timing":
        """The same leads and periods from other starts."""
        return Timing.of(runs, self.leads, self.periods[:1])

    def axis_coords(self) -> dict[str, list[Coord]]:
        """The coordinates of the run and lead axes, in IMPROVER's encodings."""
        runs = {
            "forecast": [time_coord(RUN, self.runs)],
            "valid": [time_coord(VALID, self.runs, self.periods[:, 0])],
        }
        if self.zone:
            runs["forecast"][0].attributes[ZONE] = self.zone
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
    # False for a field whose time is missing. Its run and lead are then some other field's.
    known: Array
    zone: str


def read_times(cube: Cube) -> CubeTimes:
    run, lead, valid = _identify(cube)
    coords = [coord for coord in (run, lead, valid) if coord is not None]
    zero = np.zeros((1,) * cube.ndim, np.int64)
    (runs, _, has_run), (leads, lead_periods, has_lead), (valids, valid_periods, has_valid) = (
        (zero, zero, zero > 0) if coord is None else _ends_and_lengths(cube, coord)
        for coord in (run, lead, valid)
    )
    periods = valid_periods if valid_periods.any() else lead_periods
    kind: Kind = "forecast"
    if len(coords) > 1:  # any two give the third
        known = has_run * 1 + has_lead + has_valid > 1
        runs = runs if has_run.all() else np.where(has_run, runs, valids - leads)
        # The valid time is what observations are matched on, so it has the last word.
        derived = np.where(has_valid, valids - runs, leads)
        if (has_lead & known & (derived != leads)).any():
            warn(OTHER_LEADS)
        leads = leads if has_lead.all() and (derived == leads).all() else derived
        if lead_periods.any() and not has_valid.all():
            periods = lead_periods
    else:
        known = has_run | has_lead | has_valid | (not coords)
        runs, kind = (valids, "valid") if valid else (runs, "valid") if run else (zero, "static")
        kind = "lead" if lead else kind
    if not known.any():
        raise DataError(f"The coordinate {coords[0].name()} has only missing values.")
    dims = sorted({dim for coord in coords for dim in cube.coord_dims(coord)})
    lead_dims = cube.coord_dims(lead) if lead else ()
    runs, leads = _squeezed(runs), _squeezed(leads)
    zone = str(run.attributes.get(ZONE, "")) if run and kind == "forecast" else ""
    return CubeTimes(runs, leads, periods, kind, dims, lead_dims, coords, known, zone)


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
            f"'hours since 2024-01-01'. If it is the lead time, say so: --axes {odd.name()}=lead."
        )
    run, lead = first_named(dates, RUN_NAMES), first_named(others, LEAD_NAMES)
    valid = first_named([coord for coord in dates if coord is not run], VALID_NAMES)
    if lead and not lead.units.is_time():
        raise DataError(
            f"The lead time {lead.name()} has units of {lead.units}; expected hours or seconds. "
            "If it states none, give --lead-units."
        )
    # With xarray and cfgrib, `time` is the run as soon as there is a `valid_time` or a `step`.
    bare = first_named([coord for coord in dates if coord is not valid], (VALID,))
    if not run and bare:
        run = bare
    elif not run and lead and valid and valid is first_named(dates, (VALID,)):
        spans_leads = set(cube.coord_dims(lead)) & set(cube.coord_dims(valid))
        is_cf = (lead.var_name or lead.name()) == LEAD
        if not is_cf and not spans_leads:
            run, valid = valid, None
        elif not is_cf and _is_more_like_runs(valid, lead):
            warn(
                f"Along one axis with {lead.name()}, time is read as the valid time, but it looks"
                " like the run. Say which with --axes time=run or --axes time=time."
            )
    return run, lead, valid


def _is_more_like_runs(time: Coord, lead: Coord) -> bool:
    """An archive has fewer runs than valid times."""
    if time.shape != lead.shape:
        return False
    times, leads = (np.ma.getdata(v.points) * to_seconds(v.units)[0] for v in (time, lead))
    return np.unique(times).size < np.unique(np.rint(times - leads)).size


def _ends_and_lengths(cube: Cube, coord: Coord) -> tuple[Array, Array, Array]:
    """In seconds, over the cube's dimensions; and where they are known."""
    dims = cube.coord_dims(coord)
    shape = [length if dim in dims else 1 for dim, length in enumerate(cube.shape)]

    def spread(values: Array) -> Array:
        return values.transpose(np.argsort(dims) if dims else None).reshape(shape)

    points = np.ma.getdata(coord.points)
    known = ~np.ma.getmaskarray(coord.points) & np.isfinite(points)
    known &= points != np.iinfo(np.int64).min  # xarray's NaT

    def seconds(values: Array) -> Array:
        whole = np.zeros(values.shape, np.int64)
        whole[known] = whole_seconds(np.ma.getdata(values)[known], *to_seconds(coord.units))
        return spread(whole)

    instants = seconds(points), np.zeros((1,) * cube.ndim, np.int64), spread(known)
    if not coord.has_bounds() or coord.name() == RUN:
        return instants
    if np.ma.is_masked(coord.bounds[known]) or not np.isfinite(coord.bounds[known]).all():
        raise DataError(f"The bounds of {coord.name()} have missing values. Drop those fields.")
    start, end = seconds(coord.bounds.min(axis=-1)), seconds(coord.bounds.max(axis=-1))
    methods = {each.method for each in cube.cell_methods if VALID in each.coord_names}
    if methods == {"point"} and (instants[0] != end).any():  # instants within cells
        return instants
    return end, end - start, instants[2]


def to_seconds(units: Unit) -> tuple[float, float]:
    """The factor and the offset that give seconds, since 1970 if they are dates."""
    return _to_seconds(str(units), units.calendar)


@cache
def _to_seconds(units: str, calendar: str | None) -> tuple[float, float]:
    if calendar is None and re.match(r"(month|year|yr)", units.strip(), re.IGNORECASE):
        raise DataError(f"Times in {units} have no fixed length. Give them in days or hours.")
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
    return list_some(map(show_duration, np.unique(leads)))


def show_cycles(cycles: Array) -> str:
    return list_some(f"{at // HOUR:02d}:{at % HOUR // 60:02d}" for at in np.unique(cycles)) + " UTC"
