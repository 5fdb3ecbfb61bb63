"""What a method learns, as a CF cube: labelled by cycle hour, lead and place, with a version."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from iris.coords import CellMethod, Coord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.notes import warn
from aftercast.cubes.content import READ_ON_DEMAND, StoredFormat
from aftercast.cubes.field import Field
from aftercast.cubes.layout import Variable, ancillary_data, assemble, plain
from aftercast.cubes.model_tables import TRAINED_FROM, TRAINED_UNTIL
from aftercast.errors import DataError, MismatchError, listing
from aftercast.labels.coord_names import label_coord
from aftercast.labels.levels import warn_of_other_level
from aftercast.labels.matching import FORECAST, locate, warn_of_other_areas
from aftercast.labels.points import AREA_SIZE, Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import LEAD, ZONE, Timing, lead_coord, show_cycles, show_leads
from aftercast.labels.unit_names import stated_units
from aftercast.learning.bounds import BOUNDS, within_bounds
from aftercast.learning.stages import calibration_of, warn_of_other_stage
from aftercast.times import DAY, HOUR, show_time, timestamp
from aftercast.zones import summer_time

CYCLE = "cycle_hour"
# On a model that may serve the cycles and leads between its own.
NEAREST = "aftercast_nearest"
# On a model of IMPROVER's, which also serves the runs and leads within the same hour.
BY_HOUR = "aftercast_by_hour"
_MEMBERS = "diagnostic_members"
_QUANTITY = ("diagnostic_name", "diagnostic_units")
_TIME_METHODS, _CALIBRATION = "diagnostic_time_methods", "diagnostic_calibration"


@dataclass(frozen=True)
class ModelFormat(StoredFormat):
    """A kind of stored model. Its cube has the axes (cycle_hour, lead, *axes, places)."""

    axes: tuple[str, ...] = ()
    # An unlabelled last axis, for a model of packed rows that are read only as they are needed.
    row_axis: str | None = None

    def attributes(self, history: Field, trained_until: int | None) -> dict[str, Any]:
        attributes = history.provenance | self.marks
        if history.points.area_size > 1:
            attributes[AREA_SIZE] = np.int32(history.points.area_size)
        if history.form.kind == "members" and history.points.area_size == 1:
            attributes[_MEMBERS] = np.int32(history.form.size)
        if history.timing.zone:
            attributes[ZONE] = history.timing.zone
        if trained_until is not None:
            attributes[TRAINED_FROM] = show_time(history.timing.runs[0])
            attributes[TRAINED_UNTIL] = show_time(trained_until)
        if calibration := calibration_of(history):
            attributes[_CALIBRATION] = calibration
        if methods := history.quantity.time_methods:
            attributes[_TIME_METHODS] = " ".join(sorted(methods))
        return attributes | {
            "title": f"{self.content[0].upper()}{self.content[1:]} for {history.quantity.name}",
            "diagnostic_name": history.quantity.name,
            "diagnostic_units": str(history.quantity.units),
        }

    def write(
        self,
        history: Field,
        variables: Sequence[Variable],
        coords: Mapping[str, Sequence[Coord]],
        *,
        trained_until: int | None,
        points: Points | None = None,
        **settings: Any,
    ) -> Cube:
        """The cube for what was learnt from `history`, one row for each of its cycle hours."""
        timing = history.timing
        hours = (np.unique(timing.cycles) / HOUR).astype(np.float32)
        axes = {
            CYCLE: [label_coord(CYCLE, hours, "hours")],
            LEAD: [lead_coord(timing.leads, timing.periods[0])],
            **{name: coords[name] for name in self.axes},
        }
        attributes = self.attributes(history, trained_until) | settings
        points = points or history.points
        if self.row_axis is None:
            return assemble(variables, axes, points, attributes)
        order = [*axes, *range(len(points.shape)), self.row_axis]
        return assemble(variables, axes, points, attributes | {READ_ON_DEMAND: "true"}, order)

    def read(self, cube: Cube) -> "Model":
        self.check(cube)
        return Model(cube, self)


def trained_quantity(model: Cube) -> Quantity:
    name, units = (model.attributes[key] for key in _QUANTITY)
    methods = model.attributes.get(_TIME_METHODS, "").split()
    return Quantity(
        name, stated_units(units), None, tuple(CellMethod(each, "time") for each in methods)
    )


def _by_the_clock(timing: Timing, zone: str) -> Array:
    """The leads as a clock shows them, where it is changed during one of the runs."""
    summer = np.vectorize(partial(summer_time, zone=zone))
    change = summer(timing.valid) - summer(timing.runs)[:, None]
    return timing.leads + change[np.abs(change).argmax(axis=0), np.arange(timing.leads.size)]


class Model:
    """A stored model, opened for use."""

    def __init__(self, cube: Cube, kind: ModelFormat) -> None:
        self.cube, self.what = cube, f"the {kind.content}"
        names = (CYCLE, LEAD, *kind.axes)
        needed = [name for name in names if not cube.coords(name)]
        needed += [key for key in _QUANTITY if key not in cube.attributes]
        if needed:
            raise DataError(f"{needed[0]} is missing from {self.what}. Run `{kind.made_by}` again.")
        self._dims = {name: next(iter(cube.coord_dims(name)), None) for name in names}
        dims = [dim for dim in self._dims.values() if dim is not None]
        dims += [cube.ndim - 1] * bool(kind.row_axis)
        self.points, self._point_dims = Points.from_cube(cube, dims, list(map(cube.coord, names)))
        self.quantity = trained_quantity(cube)
        self.cycles = np.rint(self.labels(CYCLE).astype(float) * HOUR).astype(np.int64)
        self.leads = self.labels(LEAD).astype(np.int64)
        bounds = cube.coord(LEAD).bounds
        self.periods = np.zeros_like(self.leads) if bounds is None else np.ptp(bounds, axis=1)

    def setting(self, name: str) -> Any:
        if name not in self.cube.attributes:
            raise DataError(f"The attribute {name} is missing from {self.what}.")
        return self.cube.attributes[name]

    def labels(self, name: str) -> Array:
        return np.asarray(self.cube.coord(name).points)

    def array(self, name: str | None = None, axes: Sequence[str] | None = None) -> AnyArray:
        """The cube's data, or an ancillary variable, as (cycle, lead, *axes, point)."""
        data, spans = self.cube.core_data(), tuple(range(self.cube.ndim))
        if name is not None:
            if not self.cube.ancillary_variables(name):
                raise DataError(f"The variable {name} is missing from {self.what}.")
            data, spans = ancillary_data(self.cube, name)
        names = self._dims if axes is None else (CYCLE, LEAD, *axes)
        return plain(data, spans, [self._dims[each] for each in names], self._point_dims)

    def rows(self) -> AnyArray:
        """A packed model as (cycle, lead, byte, point), still on disk if it was."""
        order = [self._dims[CYCLE], self._dims[LEAD], *self._point_dims, self.cube.ndim - 1]
        if None in order:
            raise DataError(f"An axis is missing from {self.what}; they cannot be sliced.")
        data = self.cube.core_data().transpose(order)
        return data.reshape((*data.shape[:2], -1, data.shape[-1])).swapaxes(2, 3)

    def rows_for(self, forecast: Field) -> tuple[Array, Array]:
        """The model's cycle for each run, and its lead for each lead. Any gap is an error."""
        if not self.points.place_axes:  # otherwise matching the places says so
            size = int(self.cube.attributes.get(AREA_SIZE, 1))
            warn_of_other_areas(forecast.points, size, self.what)
        timing = forecast.timing
        # One run does not show which clock it follows, so the clock of the training comes first.
        zones = (self.cube.attributes.get(ZONE, ""), timing.zone, "")
        choices = [find(replace(timing, zone=zone).cycles, self.cycles) for zone in zones]
        cycles = min(choices, key=lambda each: np.count_nonzero(each < 0))
        leads = find(timing.leads, self.leads)
        if (leads < 0).any() and (zone := zones[0] or zones[1]):
            leads = np.where(leads < 0, find(_by_the_clock(timing, zone), self.leads), leads)
        if BY_HOUR in self.cube.attributes:
            cycles = find(timing.cycles // HOUR, self.cycles // HOUR)
            leads = np.where(leads < 0, find(-timing.leads // HOUR, -self.leads // HOUR), leads)
        if NEAREST in self.cube.attributes:
            apart = (timing.cycles[:, None] - self.cycles + DAY // 2) % DAY - DAY // 2
            cycles = np.where(cycles < 0, np.abs(apart).argmin(axis=1), cycles)
            leads = self._nearest_leads(timing.leads)
        if (leads < 0).any():
            raise MismatchError(
                f"The forecast has lead times that {self.what} are not for: "
                f"{show_leads(timing.leads[leads < 0])}. They are for {show_leads(self.leads)}. "
                "Train on these leads, leave them out with `select`, or see `apply --nearest`."
            )
        if (cycles < 0).any():
            raise MismatchError(
                f"The forecast has runs at {show_cycles(timing.cycles[cycles < 0])}, but "
                f"{self.what} are for the cycle of {show_cycles(self.cycles)}. Train on this cycle,"
                " or see `apply --nearest`."
            )
        if (self.periods[leads] != timing.periods[0]).any():
            raise MismatchError(
                f"The forecast covers periods of {show_leads(timing.periods)}, but {self.what} "
                f"are for periods of {show_leads(self.periods)}."
            )
        return cycles, leads

    def _nearest_leads(self, leads: Array) -> Array:
        """Of two as near, the later. Beyond the ends, no further than one of the model's steps."""
        apart = np.abs(leads[:, None] - self.leads[::-1])
        reach = np.diff(self.leads).max(initial=HOUR)
        return np.where(apart.min(axis=1) <= reach, self.leads.size - 1 - apart.argmin(axis=1), -1)

    def prepared(self, forecast: Field) -> Field:
        """In the units of training, with a warning for whatever makes the model a poor fit."""
        forecast.quantity.conversion_from(self.quantity, self.what)
        self.warn_of_misuse(forecast)
        return forecast.in_units_of(self.quantity, "the forecast")

    def delivered(self, result: Field, forecast: Field) -> Field:
        """Within the model's bounds, and in the units and precision of the forecast."""
        result = within_bounds(result, self.cube.attributes.get(BOUNDS, (-np.inf, np.inf)))
        if result.quantity.usual_name == forecast.quantity.usual_name:
            result = result.in_units_of(forecast.quantity, self.what)
        return replace(result, values=result.values.astype(forecast.dtype, copy=False))

    def warn_of_misuse(self, forecast: Field) -> None:
        self.warn_of_other_stage(forecast)
        self._warn_of_other_size(forecast)
        self.warn_of_look_ahead(forecast.timing.runs)

    def points_for(self, forecast: Field, everywhere: bool = False) -> Array:
        """The model's point for each of the forecast's, or -1. Unknown sites are named."""
        points = forecast.points
        index = locate(points, self.points, self.what, everywhere)
        if everywhere:  # otherwise matching the places says so
            warn_of_other_level(points, self.points, FORECAST, self.what)
        unknown = (index.reshape(-1, points.place_count) < 0).all(axis=0)
        if points.place_axes == 1 and unknown.any():
            warn(f"These sites are not in {self.what}: {listing(points.site_labels[unknown])}.")
        return index

    def at(self, array: AnyArray, leads: Array, points: Array) -> AnyArray:
        """One of the model's arrays at a forecast's leads and points."""
        return take(take(array, leads, 1), points)

    def warn_of_other_stage(self, forecast: Field) -> None:
        warn_of_other_stage(forecast, self.cube.attributes.get(_CALIBRATION, ""), self.what)

    def _warn_of_other_size(self, forecast: Field) -> None:
        """The mean of a few members is noisier than that of many, and their spread smaller."""
        sizes = int(self.cube.attributes.get(_MEMBERS, 0)), forecast.form.size
        if forecast.form.kind == "members" and min(sizes) and 1.5 * min(sizes) < max(sizes):
            warn(
                f"The forecast has {forecast.form}, but {self.what} were trained on {sizes[0]},"
                " so the spread may be off. Train on as many, or use `select --realizations`."
            )

    def warn_of_look_ahead(self, issued: Array) -> None:
        """Using a model on its own training period is fair for a diagnosis, but not silently."""
        until = self.cube.attributes.get(TRAINED_UNTIL)
        if until and (issued < timestamp(until)).any():
            warn(
                f"Training of {self.what} used observations up to {until}, later than some of "
                "these forecasts were issued. Their scores will be too good."
            )
