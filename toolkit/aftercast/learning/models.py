"""What a method learns, as a versioned CF cube that is labelled by cycle hour, lead and place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from iris.coords import CellMethod, Coord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_cases
from aftercast.compute.notes import warn
from aftercast.cubes.content import StoredFormat
from aftercast.cubes.field import Field
from aftercast.cubes.layout import Variable, assemble, read_ancillary, to_plain_array
from aftercast.errors import DataError, LookAheadWarning, list_some
from aftercast.labels.attributes import (
    AREA_SIZE,
    BOUNDS,
    BY_HOUR,
    CALIBRATED,
    RAW_MEMBERS,
    READ_ON_DEMAND,
    TRAINED_FROM,
    TRAINED_UNTIL,
    ZONE,
)
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.labels.levels import warn_of_other_level
from aftercast.labels.matching import FORECAST, locate, warn_of_other_areas
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import LEAD, lead_coord
from aftercast.labels.unit_names import stated_units
from aftercast.learning.checks import read_calibration, warn_of_other_stage
from aftercast.learning.constraints import within_bounds
from aftercast.learning.schedules import Schedule
from aftercast.times import HOUR, show_time, timestamp

CYCLE = "cycle_hour"
# These attributes describe the forecasts that a model was trained on.
_NAME, _UNITS = "diagnostic_name", "diagnostic_units"
_MEMBER_COUNT = "diagnostic_members"
_TIME_METHODS = "diagnostic_time_methods"
_CALIBRATION = "diagnostic_calibration"
_LARGEST_RATIO_OF_MEMBERS = 1.5


@dataclass(frozen=True)
class ModelFormat(StoredFormat):
    """This is a kind of stored model, whose cube has the axes (cycle_hour, lead, *axes, places)."""

    axes: tuple[str, ...] = ()
    # An unlabelled last axis, for a model of packed rows that are read only as they are needed.
    row_axis: str | None = None

    def attributes(self, history: Field, trained_until: int | None) -> dict[str, Any]:
        """Return the attributes that say what a model is, and what it was trained on."""
        attributes = history.provenance | self.marks
        if history.points.area_size > 1:
            attributes[AREA_SIZE] = np.int32(history.points.area_size)
        elif history.form.kind == "members":
            attributes[_MEMBER_COUNT] = np.int32(history.form.size)
        if history.timing.zone:
            attributes[ZONE] = history.timing.zone
        if trained_until is not None:
            attributes[TRAINED_FROM] = show_time(history.timing.runs[0])
            attributes[TRAINED_UNTIL] = show_time(trained_until)
        if calibration := read_calibration(history):
            attributes[_CALIBRATION] = calibration
        if time_methods := history.quantity.time_methods:
            attributes[_TIME_METHODS] = " ".join(sorted(time_methods))
        return attributes | {
            "title": f"{self.content[0].upper()}{self.content[1:]} for {history.quantity.name}",
            _NAME: history.quantity.name,
            _UNITS: str(history.quantity.units),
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
        """Make the cube of what was learnt from `history`, with a row for each of its cycles."""
        timing = history.timing
        cycle_hours = (np.unique(timing.cycles) / HOUR).astype(np.float32)
        axes = {
            CYCLE: [label_coord(CYCLE, cycle_hours, "hours")],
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
        """Open a model of this kind, or say why the cube is none."""
        self.check(cube)
        return Model(cube, self)


class ModelLabels:
    """These say which runs, leads, places and quantity a model is for."""

    def __init__(self, cube: Cube, kind: ModelFormat, schedule: Schedule, points: Points) -> None:
        self.cube, self.schedule, self.points = cube, schedule, points
        # Messages call the model by this name.
        self.what = f"the {kind.content}"
        self.cycles, self.leads, self.periods = schedule.cycles, schedule.leads, schedule.periods
        self.quantity = read_trained_quantity(cube)

    def setting(self, name: str) -> Any:
        """Return one of the model's attributes, which it must have."""
        if name not in self.cube.attributes:
            raise DataError(f"The attribute {name} is missing from {self.what}.")
        return self.cube.attributes[name]

    def match(
        self, forecast: Field, nearest: bool | None = None, trained_input: Quantity | None = None
    ) -> "Match":
        """Check a forecast against the model, convert its units, and find its cycles and leads.

        Args:
            forecast: The forecast as it came.
            nearest: As in `rows_for`.
            trained_input: What the model takes, if that may differ from what it predicts.
        """
        if trained_input is None:
            field = target = self.prepared(forecast)
        else:
            forecast.quantity.conversion_from(trained_input, self.what)
            field = forecast.in_units_of(trained_input, "the forecast")
            target = self._label_as_target(field)
            self.warn_of_misuse(field)
        return Match(self, forecast, field, target, *self.rows_for(target, nearest))

    def rows_for(self, forecast: Field, nearest: bool | None = None) -> tuple[Array, Array]:
        """Find the model's cycle for each run, and its lead for each lead. Any gap is an error.

        With `nearest`, the nearest cycle and lead fill a gap. None means as `apply` was told.
        """
        marks = self.cube.attributes
        if not self.points.place_axes:  # otherwise, matching the places gives this warning
            warn_of_other_areas(forecast.points, int(marks.get(AREA_SIZE, 1)), self.what)
        schedule = replace(self.schedule, zone=marks.get(ZONE, ""), is_by_hour=BY_HOUR in marks)
        return schedule.find_rows(forecast.timing, nearest, self.what)

    def points_for(self, forecast: Field, everywhere: bool = False) -> Array:
        """Find the model's point for each of the forecast's, or -1. Warn of unknown sites."""
        points = forecast.points
        index = locate(points, self.points, self.what, everywhere)
        if everywhere:  # otherwise, matching the places gives this warning
            warn_of_other_level(points, self.points, FORECAST, self.what)
        is_unknown = (index.reshape(-1, points.place_count) < 0).all(axis=0)
        if points.place_axes == 1 and is_unknown.any():
            unknown_sites = list_some(points.site_labels[is_unknown])
            warn(f"These sites are not in {self.what}: {unknown_sites}.")
        return index

    def prepared(self, forecast: Field) -> Field:
        """Convert a forecast to the units of training, and warn if the model fits it poorly."""
        forecast.quantity.conversion_from(self.quantity, self.what)
        self.warn_of_misuse(forecast)
        return forecast.in_units_of(self.quantity, "the forecast")

    def delivered(self, result: Field, forecast: Field) -> Field:
        """Keep a result within the model's bounds, in the forecast's units and precision."""
        result = within_bounds(result, self.cube.attributes.get(BOUNDS, (-np.inf, np.inf)))
        if result.quantity.usual_name == forecast.quantity.usual_name:
            result = result.in_units_of(forecast.quantity, self.what)
        return replace(result, values=result.values.astype(forecast.dtype, copy=False))

    def warn_of_misuse(self, forecast: Field) -> None:
        """Give every warning about a forecast that is unlike those of the training."""
        self.warn_of_other_stage(forecast)
        self._warn_of_other_size(forecast)
        self.warn_of_look_ahead(forecast.timing.runs)

    def warn_of_other_stage(self, forecast: Field) -> None:
        warn_of_other_stage(forecast, self.cube.attributes.get(_CALIBRATION, ""), self.what)

    def warn_of_look_ahead(self, issued: Array) -> None:
        """Warn if the model is used on its own training period, which is fair only as a check."""
        trained_until = self.cube.attributes.get(TRAINED_UNTIL)
        if trained_until and (issued < timestamp(trained_until)).any():
            warn(
                f"Training of {self.what} used observations up to {trained_until}, later than some"
                " of these forecasts were issued. Their scores will be too good.",
                LookAheadWarning,
            )

    def _warn_of_other_size(self, forecast: Field) -> None:
        # The mean of a few members is noisier than that of many, and their spread is smaller.
        trained_size = int(self.cube.attributes.get(_MEMBER_COUNT, 0))
        fewer, more = sorted([trained_size, forecast.form.size])
        if forecast.form.kind == "members" and fewer and more > _LARGEST_RATIO_OF_MEMBERS * fewer:
            warn(
                f"The forecast has {forecast.form}, but {self.what} were trained on {trained_size},"
                " so the spread may be off. Train on as many, or use `select --realizations`."
            )

    def _label_as_target(self, field: Field) -> Field:
        """Give the cases the model's quantity and periods, if the input is only a predictor."""
        quantity, timing = self.quantity, field.timing
        if quantity.usual_name == field.quantity.usual_name:
            field.quantity.conversion_from(quantity, self.what)  # refuses a maximum for a minimum
            return field
        periods = self.periods[find(timing.leads, self.leads)]
        if periods.any() and quantity.is_precipitation and not quantity.cell_methods:
            quantity = replace(quantity, cell_methods=(CellMethod("sum", "time"),))
        timing = replace(timing, periods=np.broadcast_to(periods, timing.periods.shape))
        return replace(field, quantity=quantity, timing=timing)


class Model(ModelLabels):
    """A model is a stored cube that has been opened for use, with its labels and its arrays."""

    def __init__(self, cube: Cube, kind: ModelFormat) -> None:
        axis_names = (CYCLE, LEAD, *kind.axes)
        absent = [name for name in axis_names if not cube.coords(name)]
        absent += [name for name in (_NAME, _UNITS) if name not in cube.attributes]
        if absent:
            raise DataError(
                f"{absent[0]} is missing from the {kind.content}. Run `{kind.made_by}` again."
            )
        self._dims = {name: next(iter(cube.coord_dims(name)), None) for name in axis_names}
        other_dims = [dim for dim in self._dims.values() if dim is not None]
        if kind.row_axis:
            other_dims.append(cube.ndim - 1)
        axis_coords = [cube.coord(name) for name in axis_names]
        points, self._point_dims = Points.from_cube(cube, other_dims, axis_coords)

        cycles = np.rint(cube.coord(CYCLE).points.astype(float) * HOUR).astype(np.int64)
        leads, bounds = cube.coord(LEAD).points.astype(np.int64), cube.coord(LEAD).bounds
        periods = np.zeros_like(leads) if bounds is None else np.ptp(bounds, axis=1)
        super().__init__(cube, kind, Schedule(cycles, leads, periods), points)

    def labels(self, name: str) -> Array:
        """Return the values of one of the model's coordinates."""
        return np.asarray(self.cube.coord(name).points)

    def array(self, name: str | None = None, axes: Sequence[str] | None = None) -> AnyArray:
        """Return the cube's data, or an ancillary variable, as (cycle, lead, *axes, point)."""
        data, spanned_dims = self.cube.core_data(), tuple(range(self.cube.ndim))
        if name is not None:
            if not self.cube.ancillary_variables(name):
                raise DataError(f"The variable {name} is missing from {self.what}.")
            data, spanned_dims = read_ancillary(self.cube, name)
        axis_names = self._dims if axes is None else (CYCLE, LEAD, *axes)
        leading_dims = [self._dims[axis] for axis in axis_names]
        return to_plain_array(data, spanned_dims, leading_dims, self._point_dims)

    def rows(self) -> AnyArray:
        """Return a packed model as (cycle, lead, byte, point), still on disk if it was."""
        order = [self._dims[CYCLE], self._dims[LEAD], *self._point_dims, self.cube.ndim - 1]
        if None in order:
            raise DataError(f"An axis is missing from {self.what}; they cannot be sliced.")
        data = self.cube.core_data().transpose(order)
        return data.reshape((*data.shape[:2], -1, data.shape[-1])).swapaxes(2, 3)

    def at(self, array: AnyArray, leads: Array, points: Array) -> AnyArray:
        """Pick a forecast's leads and points from one of the model's arrays."""
        return take(take(array, leads, 1), points)


@dataclass(frozen=True)
class Match:
    """A match is a forecast that is ready for a model. `deliver` turns the result into a cube."""

    model: ModelLabels
    # The forecast as it came.
    original: Field
    # The same, in the units of training.
    field: Field
    # Its cases, labelled with the quantity and the periods that the model predicts.
    target: Field
    # The model's cycle for each run, and its lead for each lead.
    cycles: Array
    leads: Array

    def deliver(self, values: AnyArray, form: Form, flags: AnyArray, method: str) -> Cube:
        """Label a method's values, and bring them to the bounds and units that users expect."""
        result = calibrated(self.target, values, form, flags, method)
        return self.model.delivered(result, self.original).to_cube()


def calibrated(field: Field, values: AnyArray, form: Form, flags: AnyArray, method: str) -> Field:
    """Label a method's values as the calibration of `field`. Crossed percentiles are sorted."""
    marks: dict[str, Any] = {CALIBRATED: method}
    had_members = field.form.kind in ("members", "percentiles")
    if had_members and form.kind in ("distribution", "probabilities"):
        marks[RAW_MEMBERS] = np.int32(field.form.size)
    if form.kind == "percentiles":
        values_per_point = field.timing.periods.size * form.size
        sort_block = partial(_sort_crossed, np.argsort(form.labels))
        values = map_cases(sort_block, values, values_per_point=values_per_point)
    result = field.with_values(values, None if form.is_like(field.form) else form, flags)
    return result.with_attributes(**marks)


def read_trained_quantity(model: Cube) -> Quantity:
    """Return the quantity that a model predicts."""
    time_methods = model.attributes.get(_TIME_METHODS, "").split()
    cell_methods = tuple(CellMethod(method, "time") for method in time_methods)
    units = stated_units(model.attributes[_UNITS])
    return Quantity(model.attributes[_NAME], units, None, cell_methods)


def _sort_crossed(rising_levels: Array, block: Array) -> Array:
    rising = take(block, rising_levels, 2)
    if not (rising[:, :, 1:] < rising[:, :, :-1]).any():
        return block
    # Sorting puts NaN last, so the known values go back into the places that were not missing.
    places = np.argsort(np.isnan(rising), axis=2, kind="stable")
    result = np.empty_like(rising)
    np.put_along_axis(result, places, np.sort(rising, axis=2), axis=2)
    return np.asarray(take(result, np.argsort(rising_levels), 2))
