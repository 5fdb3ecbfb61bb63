"""Probabilities from a forecast of any form."""

import re
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.compute.windows import Window
from aftercast.cubes.events import compute_probabilities
from aftercast.errors import DataError, OptionError
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.labels.points import Placed
from aftercast.labels.unit_names import stated_units
from aftercast.mixins.events import EventOptions
from aftercast.mixins.neighbourhoods import map_windows
from aftercast.options import Between
from aftercast.predictive import Members


class Probabilities(EventOptions):
    """The probability of passing each threshold, from a forecast of any form.

    Args:
        vicinity: The event is that it happens anywhere within this many kilometres, in a square.
        fuzzy: A member within this of a threshold counts in part, from 0 on one side to 1 on the
            other. In the thresholds' units, or as a share of each, such as 30%.
    """

    vicinity: Annotated[float, Between(0)] | None = None
    fuzzy: str | None = None

    def check_options(self) -> None:
        if self.fuzzy and not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)? ?%?", self.fuzzy):
            raise OptionError(
                f"--fuzzy: expected a width such as 0.5 or 30%; found {self.fuzzy!r}."
            )

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require()
        events = self._events(field)
        if self.vicinity or self.fuzzy:
            hint = "--vicinity and --fuzzy work on each member: use `ecc` first."
            field.require("members", "values", hint=hint)
        if self.vicinity:
            field = _in_vicinity(field, self.vicinity, events.relation.startswith("greater"))
        values = compute_probabilities(field, events)
        if self.fuzzy:
            widths = self._widths(field, events.labels)
            blurred = field.map(partial(_fuzzy, events, widths), size=events.size)
            values = np.where(widths[:, None] > 0, blurred, values)
        return field.with_values(values, events).to_cube()

    def _widths(self, field: Field, thresholds: Array) -> Array:
        """A share is of the threshold as it was given: of degrees Celsius, say."""
        assert self.fuzzy is not None
        units = stated_units(self.threshold_units) if self.threshold_units else field.quantity.units
        conversion, number = (
            field.quantity.units_from(units, "--fuzzy"),
            float(self.fuzzy.strip("%")),
        )
        share = np.abs(conversion.inverse(thresholds)) / 100 if "%" in self.fuzzy else 1
        return np.full(thresholds.size, number * conversion.factor * share)


def _in_vicinity(field: Field, radius: float, highest: bool) -> Field:
    if field.quantity.name_at_a_point != field.quantity.name:
        raise DataError(f"The input, {field.quantity.name}, is for a vicinity already.")
    radii = np.full(field.timing.leads.size, radius)
    values = map_windows(Window.maxima if highest else _minima, field.values, field.points, radii)
    reach = Placed(label_coord("radius_of_vicinity", np.float32(1000 * radius), "m"), ())
    return replace(
        field,
        values=values,
        quantity=replace(field.quantity, name=f"{field.quantity.name}_in_vicinity", long_name=None),
        points=replace(field.points, coords=(*field.points.coords, reach)),
    )


def _minima(window: Window, fields: Array) -> Array:
    return -window.maxima(-fields)


def _fuzzy(events: Form, widths: Array, members: Members) -> Array:
    sign = 1 if events.relation.startswith("greater") else -1
    return np.stack(
        [
            Members(np.clip(0.5 + (members.values - at) * (sign / (2 * width)), 0, 1)).mean()
            for at, width in zip(events.labels, np.where(widths > 0, widths, 1), strict=True)
        ]
    )
