"""From a cube, whatever its dimensions, to the parts of a `Field`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, as_cases, take
from aftercast.compute.blocks import map_cases
from aftercast.compute.notes import collect_notes, note, warn
from aftercast.cubes.form_marks import average_thresholded_members, member_names, read_form
from aftercast.cubes.layout import read_ancillary
from aftercast.cubes.time_table import TimeTable
from aftercast.errors import DataError, list_some
from aftercast.labels.attributes import CONTENT, LIMITS, NON_NEGATIVE, PREFIX
from aftercast.labels.coord_names import Role, is_site_label
from aftercast.labels.flags import FLAG_NAME, FLAG_TYPE
from aftercast.labels.forms import RELATION_ATTRIBUTE, Form, parameter_conversion
from aftercast.labels.points import Placed, Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.tags import Tag
from aftercast.labels.timing import LEAD, RUN, VALID, read_times

# These describe the values that were read, and would be wrong for new ones.
_STALE = (
    NON_NEGATIVE,
    LIMITS,
    "invalid_units",
    "Conventions",
    "actual_range",
    "valid_range",
    "valid_min",
    "valid_max",
    "least_significant_digit",
    "featureType",
    "coordinates",
    "grid_mapping",
)


def read_field_parts(cube: Cube) -> dict[str, Any]:
    """Return the keywords from which the cube's Field is constructed."""
    if CONTENT in cube.attributes:
        raise DataError(
            f"Expected a forecast or observations, found {cube.attributes[CONTENT]}. "
            "Check the order of the files."
        )
    if 0 in cube.shape:
        raise DataError(f"The cube of {cube.name()} is empty.")
    cube = average_thresholded_members(cube)
    form, quantity, form_coord = read_form(cube)
    layout = _Layout(cube, form_coord)
    if form.kind == "distribution":
        names = form.family.parameter_names
        values = np.concatenate(
            [_read_parameter(layout, name, form, quantity) for name in names], 2
        )
        check = partial(_follow_edits_of_mean, form)
        values = map_cases(check, values, layout.data(), values_per_point=values[..., 0].size)
    else:
        values = layout.data()
    if form.kind == "probabilities" and cube.units == "%":
        values = values / 100
    if form.kind in ("percentiles", "probabilities"):
        rising = np.argsort(form.labels)
        values, form = take(values, rising, 2), replace(form, labels=form.labels[rising])
    return {
        "values": values,
        "timing": layout.table.timing,
        "form": form,
        "points": layout.points,
        "quantity": quantity,
        "attributes": {key: value for key, value in cube.attributes.items() if not _is_stale(key)},
        "flags": layout.flags(),
        "order": tuple(layout.roles[dim] for dim in range(cube.ndim) if dim in layout.roles),
        "tags": layout.tags(form),
        "described": _keep_descriptions(cube, form_coord),
    }


def find_place_dims(cube: Cube) -> list[int]:
    """Return the dimensions of the cube that run over places."""
    with collect_notes():  # whatever there is to say is said when the field is made
        layout = _Layout(cube, read_form(cube)[2])
    return layout.point_dims[layout.points.extra_axes :]


def _keep_descriptions(cube: Cube, form_coord: Coord | None) -> dict[str, Coord]:
    """Keep what a file said of the coordinates that are made afresh, beyond their values."""
    named = {coord.name(): coord for coord in (*cube.dim_coords, *cube.aux_coords)}
    # Without a coordinate for the run, `time` may be the run.
    names = (RUN, LEAD, VALID) if RUN in named or LEAD not in named else (LEAD,)
    described = {}
    coords: list[Any] = [
        *(named[name] for name in names if name in named),
        *filter(None, [form_coord]),
    ]
    for coord in coords:
        attributes = {
            key: value
            for key, value in coord.attributes.items()
            if not (_is_stale(key) or key.startswith(PREFIX) or key == RELATION_ATTRIBUTE)
        }
        if attributes or coord.var_name == "threshold":
            described[coord.name()] = AuxCoord(
                0, coord.standard_name, coord.name(), attributes=attributes
            )
    return described


def _is_stale(attribute: str) -> bool:
    return attribute in _STALE or attribute.startswith("_")  # NetCDF's own, such as _Unsigned


class _Layout:
    """A layout knows what each dimension of a cube is for."""

    def __init__(self, cube: Cube, form_coord: Coord | None) -> None:
        times = read_times(cube)
        form_dims = cube.coord_dims(form_coord) if form_coord else ()
        if set(form_dims) & set(times.dims):
            raise DataError("Members and times share a dimension; give each its own.")
        self.cube, self.table = cube, TimeTable.of(times, cube.shape)
        self._used = [*times.coords, *([form_coord] if form_coord else [])]
        self._form_coord, self._case_dims = form_coord, {*times.dims, *form_dims}
        self._steady = self._find_steady_coords()
        self.points, self.point_dims = Points.from_cube(
            cube, self._case_dims, self._used, list(self._steady.values())
        )
        self._member_dim = next(iter(form_dims), None)
        self.roles: dict[int | None, Role] = {
            dim: position for position, dim in enumerate(self.point_dims)
        }
        self.roles[self._member_dim] = "member"
        if self.table.regular:
            self.roles |= {self.table.run_dim: "run", self.table.lead_dim: "lead"}

    def data(self) -> AnyArray:
        dims = tuple(range(self.cube.ndim))
        return self.table.arrange(
            self.cube.core_data(), dims, self._member_dim, self.point_dims, self.points
        )

    def ancillary(self, name: Any) -> AnyArray:
        return self.table.arrange(
            *read_ancillary(self.cube, name), None, self.point_dims, self.points
        )

    def flags(self) -> AnyArray | None:
        for variable in self.cube.ancillary_variables():
            if variable.var_name == FLAG_NAME:
                return np.fmax(self.ancillary(variable)[:, :, 0], 0).astype(FLAG_TYPE)
        return None

    def tags(self, form: Form) -> tuple[Tag, ...]:
        """Return the other coordinates along runs, leads and members. Warn of any that are lost."""
        carried = {"run", "lead", "member"} if form.kind == "members" else {"run", "lead"}
        coords = [coord for coord in self._list_unused_coords() if id(coord) not in self._steady]
        if form.kind == "members" and (names := member_names(self._form_coord)) is not None:
            tags = [Tag(names, ("member",))]
        else:
            tags = []
        lost = []
        for coord in coords:
            dims = self.cube.coord_dims(coord)
            axes = tuple(str(self.roles.get(dim)) for dim in dims)
            if axes and set(axes) <= carried:
                runs, leads = self.table.rising
                tag = Tag(AuxCoord.from_coord(coord), axes).take("run", runs).take("lead", leads)
                _ = tag.coord.points, tag.coord.bounds  # labels must outlive their file
                tags.append(tag)
            elif self._case_dims & set(dims):
                lost.append(coord.var_name or coord.name())
        if lost:
            warn(
                f"{self.cube.name()} is read without {list_some(lost)}, which cannot be carried:"
                " they"
                " change from field to field. To keep those of a moving grid, read one time alone."
            )
        return tuple(tags)

    def _list_unused_coords(self) -> list[Coord]:
        coords = (*self.cube.dim_coords, *self.cube.aux_coords)
        return [coord for coord in coords if all(coord is not used for used in self._used)]

    def _find_steady_coords(self) -> dict[int, Placed]:
        """Find the labels of places that repeat for every time or member, and keep one copy."""
        steady = {}
        for coord in self._list_unused_coords():
            dims = self.cube.coord_dims(coord)
            repeated = [position for position, dim in enumerate(dims) if dim in self._case_dims]
            is_of_places = len(repeated) < len(dims) or is_site_label(coord)
            if (
                repeated
                and is_of_places
                and (single_copy := _drop_repeats(coord, repeated)) is not None
            ):
                steady[id(coord)] = Placed(
                    single_copy, tuple(dim for dim in dims if dim not in self._case_dims)
                )
        return steady


def _drop_repeats(coord: Coord, axes: list[int]) -> Coord | None:
    """Return the coordinate without these axes, or None if it changes along them."""
    points = np.moveaxis(np.ma.asarray(coord.points), axes, range(len(axes)))
    points = points.reshape(-1, *points.shape[len(axes) :])
    # A site that is absent at some times has no label then.
    absent = np.ma.getmaskarray(points) | (points == "" if points.dtype.kind in "UO" else False)
    absent = np.ma.getdata(absent | (points != points))
    first = np.take_along_axis(points, absent.argmin(axis=0)[None], 0)
    if not (absent | (points.data == first.data)).all():
        return None
    single_copy = AuxCoord.from_coord(coord)[
        tuple(0 if axis in axes else slice(None) for axis in range(coord.ndim))
    ]
    values = first[0, ...].reshape(single_copy.shape)
    single_copy.points = values if np.ma.is_masked(values) else np.ma.getdata(values)
    return single_copy


def _follow_edits_of_mean(form: Form, parameters: Array, data: Array) -> Array:
    """Mask the parameters where the cube's data is masked.

    Any other edit of the data would be lost, so it is reported.
    """
    distribution = form.family(*as_cases(parameters))
    stated, mean = as_cases(data)[0], distribution.mean()
    margin = 1e-5 * np.abs(stated) + 1e-3 * distribution.scale
    edited = np.minimum(np.abs(stated - mean), np.abs(stated - distribution.location)) > margin
    advice = (
        "the mean of its parameters, which are what counts: edit its location and scale, or its"
        " members or percentiles"
    )
    note(
        np.count_nonzero(edited),
        f"values of a distribution's data are not {advice}",
        singular=f"value of a distribution's data is not {advice}",
    )
    negative = as_cases(parameters)[form.parameter_names.index("scale")] < 0
    note(
        np.count_nonzero(negative),
        "distributions have a negative scale, and are masked",
        singular="distribution has a negative scale, and is masked",
    )
    masked = ((np.isnan(stated) & np.isfinite(mean)) | negative).reshape(data.shape)
    return np.where(masked, np.nan, parameters) if masked.any() else parameters


def _read_parameter(layout: _Layout, name: str, form: Form, quantity: Quantity) -> AnyArray:
    """Read a parameter in the cube's units: `Cube.convert_units` leaves it as it was."""
    values, units = layout.ancillary(name), layout.cube.ancillary_variable(name).units
    if name == "shape" or units.is_unknown():
        return values
    conversion = quantity.units_from(units, f"the {name} parameter")
    return parameter_conversion(form, name, conversion)(values).astype(values.dtype, copy=False)
