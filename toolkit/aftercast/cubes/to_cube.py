"""From a `Field` to a cube with the dimensions that it came with."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from iris.coords import Coord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray
from aftercast.cubes.form_marks import FAMILY_ATTRIBUTE
from aftercast.cubes.layout import POINT, Variable, assemble
from aftercast.labels.attributes import LIMITS, NON_NEGATIVE
from aftercast.labels.coord_names import Role
from aftercast.labels.flags import flag_metadata
from aftercast.labels.forms import Form
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.tags import Tag
from aftercast.labels.timing import VALID, Timing, time_coord

_CASE_AXES = ("run", "lead", POINT)


@dataclass(frozen=True, eq=False)
class Parts:
    """These are what a `Field` consists of."""

    values: AnyArray
    timing: Timing
    form: Form
    points: Points
    quantity: Quantity
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # (run, lead, point): where an earlier step fell back on something weaker.
    flags: AnyArray | None = None
    # The cube's dimensions, to give them back in the same order.
    order: tuple[Role, ...] = ()
    tags: tuple[Tag, ...] = ()
    # By name, the attributes that the coordinates of times and of the form came with.
    described: Mapping[str, Coord] = dataclasses.field(default_factory=dict)


def build_cube(field: Parts, data: AnyArray) -> Cube:
    """Make the field's cube. `data` is the values, or a distribution's mean."""
    axes = field.timing.axis_coords() | {"member": field.form.coords(field.quantity)}
    order = _choose_dimensions(field)
    cube = assemble(
        _list_variables(field, data), axes, field.points, _collect_attributes(field), order
    )
    for tag in field.tags:
        tag.attach(cube, order)
    if field.timing.kind == "forecast":
        valid = time_coord(VALID, field.timing.valid, field.timing.periods)
        Tag(valid, ("run", "lead")).attach(cube, order)
    for name, original in field.described.items():
        for coord in cube.coords(name):
            coord.attributes = {**original.attributes, **coord.attributes}
            if coord.var_name == "threshold" and not original.standard_name:
                coord.standard_name, coord.long_name = None, name
    return cube


def _list_variables(field: Parts, data: AnyArray) -> list[Variable]:
    form, quantity = field.form, field.quantity
    variables = [Variable(data, ("run", "lead", "member", POINT), form.cube_metadata(quantity))]
    if form.kind == "distribution":
        for position, name in enumerate(form.family.parameter_names):
            units = "1" if name == "shape" else quantity.units
            values = field.values[:, :, position]
            if name.endswith("_bound"):  # an infinite one is missing, or it would pass for a code
                values = np.where(np.isinf(values), np.nan, values)
            variables.append(Variable.named(name, values, _CASE_AXES, units))
    if field.flags is not None:
        variables.append(Variable(field.flags, _CASE_AXES, flag_metadata()))
    return variables


def _collect_attributes(field: Parts) -> dict[str, Any]:
    attributes = {key: value for key, value in field.attributes.items() if key != FAMILY_ATTRIBUTE}
    if field.quantity.non_negative and replace(field.quantity, non_negative=False).limits[0] < 0:
        attributes[NON_NEGATIVE] = "true"
    if np.isfinite(field.quantity.bounds).any() and field.form.kind != "probabilities":
        attributes[LIMITS] = "{!r} {!r} {}".format(*field.quantity.bounds, field.quantity.units)
    if field.form.kind == "distribution":
        attributes[FAMILY_ATTRIBUTE] = field.form.family_name
    return attributes


def _choose_dimensions(field: Parts) -> list[Role]:
    """Return the dimensions that were read, and any axis that has since grown longer than one."""
    form, places = field.form, [*range(len(field.points.shape))]
    order = [role for role in field.order if role != "member" or form.has_axis]
    if sorted(role for role in order if isinstance(role, int)) != places:
        order = [role for role in order if isinstance(role, str)] + list(places)
    if form.has_axis and form.size > 1 and "member" not in order:
        first = min((order.index(axis) for axis in places), default=len(order))
        order.insert(first, "member")
    if field.timing.leads.size > 1 and "lead" not in order:
        order.insert(order.index("run") + 1 if "run" in order else 0, "lead")
    if field.timing.runs.size > 1 and "run" not in order:
        order.insert(0, "run")
    return order
