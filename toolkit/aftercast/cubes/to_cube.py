"""From a `Field` to a cube with the dimensions that it came with."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from iris.cube import Cube

from aftercast.cubes.flags import flag_metadata
from aftercast.cubes.form_marks import FAMILY_ATTRIBUTE, NON_NEGATIVE
from aftercast.cubes.layout import POINT, Role, Variable, assemble
from aftercast.cubes.tags import Tag
from aftercast.cubes.timing import VALID, time_coord

if TYPE_CHECKING:
    from aftercast.cubes.field import Field

_CASE_AXES = ("run", "lead", POINT)


def cube_of(field: "Field") -> Cube:
    axes = field.timing.axis_coords() | {"member": field.form.coords(field.quantity)}
    order = _dimensions(field)
    cube = assemble(_variables(field), axes, field.points, _attributes(field), order)
    for tag in field.tags:
        tag.attach(cube, order)
    if field.timing.kind == "forecast":
        valid = time_coord(VALID, field.timing.valid, field.timing.periods)
        Tag(valid, ("run", "lead")).attach(cube, order)
    return cube


def _variables(field: "Field") -> list[Variable]:
    form, quantity = field.form, field.quantity
    data = field.mean() if form.kind == "distribution" else field.values
    variables = [Variable(data, ("run", "lead", "member", POINT), form.cube_metadata(quantity))]
    if form.kind == "distribution":
        for at, name in enumerate(form.family.parameter_names):
            units = "1" if name == "shape" else quantity.units
            variables.append(Variable.named(name, field.values[:, :, at], _CASE_AXES, units))
    if field.flags is not None:
        variables.append(Variable(field.flags, _CASE_AXES, flag_metadata()))
    return variables


def _attributes(field: "Field") -> dict[str, Any]:
    attributes = {key: value for key, value in field.attributes.items() if key != FAMILY_ATTRIBUTE}
    if field.quantity.non_negative and replace(field.quantity, non_negative=False).limits[0] < 0:
        attributes[NON_NEGATIVE] = "true"
    if field.form.kind == "distribution":
        attributes[FAMILY_ATTRIBUTE] = field.form.family_name
    return attributes


def _dimensions(field: "Field") -> list[Role]:
    """Those of the cube that was read, and any axis that has since grown longer than one."""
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
