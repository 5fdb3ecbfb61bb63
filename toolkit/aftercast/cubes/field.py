"""A forecast or observations as one plain array with labels: what every plugin works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from iris.coords import Coord
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, from_cases, is_lazy, take
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import keyed, text_key
from aftercast.cubes.flags import FLAG_NAME, FLAG_TYPE, flag_metadata
from aftercast.cubes.forms import FAMILY_ATTRIBUTE, NON_NEGATIVE, Form, Kind, read_form
from aftercast.cubes.layout import POINT, Role, Variable, assemble
from aftercast.cubes.matching import locate
from aftercast.cubes.points import Points
from aftercast.cubes.quantities import Conversion, Quantity, usual_name
from aftercast.cubes.time_table import TimeTable
from aftercast.cubes.timing import VALID, Timing, read_times, show_leads, time_coord
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.predictive import Predictive
from aftercast.times import show_span

# The attribute that marks a model or a score, neither of which is a field.
CONTENT = "aftercast_content"
_CASE_AXES = ("run", "lead", POINT)
# How many members a distribution was made from, as the default size of a sample.
RAW_MEMBERS = "aftercast_raw_members"
# These describe the values that were read, and would be wrong for new ones.
_STALE = (
    NON_NEGATIVE,
    "Conventions",
    "actual_range",
    "valid_range",
    "valid_min",
    "valid_max",
    "least_significant_digit",
    "featureType",
    "coordinates",
    "grid_mapping",
    "_ChunkSizes",
)


@dataclass(frozen=True, eq=False)
class Field:
    """Values by (run, lead, k, point), with NaN for missing; a Dask array if the cube was lazy.

    `form` says what k counts: members, percentiles, thresholds or a distribution's parameters.
    """

    values: AnyArray
    timing: Timing
    form: Form
    points: Points
    quantity: Quantity
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # (run, lead, point): where an earlier step fell back on something weaker.
    flags: AnyArray | None = None
    # The cube's dimensions, to give them back in the same order.
    order: tuple[Role, ...] = ()
    # Further coordinates along the run, lead or member axis.
    tags: tuple[tuple[str, Coord], ...] = ()

    @classmethod
    def from_cube(cls, cube: Cube) -> "Field":
        if CONTENT in cube.attributes:
            raise DataError(
                f"Expected a forecast or observations, found {cube.attributes[CONTENT]}. "
                "Check the order of the files."
            )
        if 0 in cube.shape:
            raise DataError(f"The cube of {cube.name()} is empty.")
        form, quantity, form_coord = read_form(cube)
        times = read_times(cube)
        table = TimeTable.of(times, cube.shape)
        form_dims = cube.coord_dims(form_coord) if form_coord else ()
        if set(form_dims) & set(times.dims):
            raise DataError("Members and times share a dimension; give each its own.")
        used = [*times.coords, *([form_coord] if form_coord else [])]
        points, point_dims = Points.from_cube(cube, [*times.dims, *form_dims], used)
        member_dim = next(iter(form_dims), None)

        def ancillary(name: str) -> AnyArray:
            variable = cube.ancillary_variable(name)
            spans = cube.ancillary_variable_dims(variable)
            data = variable.core_data()
            return table.arrange(data if spans else data.reshape(()), spans, None, point_dims)

        if form.kind == "distribution":
            parameters = [
                _in_cube_units(ancillary(name), cube.ancillary_variable(name), quantity, form)
                for name in form.family.parameter_names
            ]
            values = np.concatenate(parameters, axis=2)
        else:
            values = table.arrange(
                cube.core_data(), tuple(range(cube.ndim)), member_dim, point_dims
            )
        if form.kind in ("percentiles", "probabilities"):
            rising = np.argsort(form.labels)
            values, form = take(values, rising, 2), replace(form, labels=form.labels[rising])
        flag = next(
            (each for each in cube.ancillary_variables() if each.var_name == FLAG_NAME), None
        )
        flags = None if flag is None else np.fmax(ancillary(flag)[:, :, 0], 0).astype(FLAG_TYPE)

        roles: dict[int | None, Role] = {dim: axis for axis, dim in enumerate(point_dims)}
        roles[member_dim] = "member"
        if table.regular:
            roles |= {table.run_dim: "run", table.lead_dim: "lead"}
        order = tuple(roles[dim] for dim in range(cube.ndim) if dim in roles)
        tags = _tags(cube, used, roles, table, form)
        attributes = {key: value for key, value in cube.attributes.items() if key not in _STALE}
        return cls(values, table.timing, form, points, quantity, attributes, flags, order, tags)

    def to_cube(self) -> Cube:
        axes = self.timing.axis_coords() | {"member": self.form.coords(self.quantity)}
        for role, coord in self.tags:
            axes[role].append(coord)
        attributes = {
            key: value for key, value in self.attributes.items() if key != FAMILY_ATTRIBUTE
        }
        if self.quantity.non_negative and replace(self.quantity, non_negative=False).limits[0] < 0:
            attributes[NON_NEGATIVE] = "true"
        data, variables = self.values, []
        if self.form.kind == "distribution":
            attributes[FAMILY_ATTRIBUTE] = self.form.family_name
            data = self.map(lambda forecasts: forecasts.mean())
            for at, name in enumerate(self.form.family.parameter_names):
                units = "1" if name == "shape" else self.quantity.units
                metadata = {"long_name": name, "units": units}
                variables.append(Variable(self.values[:, :, at], _CASE_AXES, metadata))
        if self.flags is not None:
            variables.append(Variable(self.flags, _CASE_AXES, flag_metadata()))
        main = Variable(
            data, ("run", "lead", "member", POINT), self.form.cube_metadata(self.quantity)
        )
        order = self._dimensions()
        cube = assemble([main, *variables], axes, self.points, attributes, order)
        if self.timing.kind == "forecast":
            kept = tuple(slice(None) if role in order else 0 for role in ("run", "lead"))
            valid, periods = (
                np.atleast_1d(each[kept]) for each in (self.timing.valid, self.timing.periods)
            )
            dims = [order.index(role) for role in ("run", "lead") if role in order]
            cube.add_aux_coord(time_coord(VALID, valid, periods), dims)
        return cube

    def _dimensions(self) -> list[Role]:
        places = [*range(len(self.points.shape))]
        order = [role for role in self.order if role != "member" or self.form.has_axis]
        if sorted(role for role in order if isinstance(role, int)) != places:
            order = [role for role in order if isinstance(role, str)] + list(places)
        if self.form.has_axis and self.form.size > 1 and "member" not in order:
            first = min((order.index(axis) for axis in places), default=len(order))
            order.insert(first, "member")
        if self.timing.leads.size > 1 and "lead" not in order:
            order.insert(order.index("run") + 1 if "run" in order else 0, "lead")
        if self.timing.runs.size > 1 and "run" not in order:
            order.insert(0, "run")
        return order

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.values.dtype)

    @property
    def lazy(self) -> bool:
        return is_lazy(self.values)

    def member_count(self, given: int | None = None) -> int:
        """The number asked for; else as many as this forecast has or was made from."""
        own = self.form.size if self.form.kind in ("members", "percentiles") else None
        if count := given or own or self.attributes.get(RAW_MEMBERS):
            return int(count)
        raise OptionError(f"The input is {self.form}; say how many members with --members.")

    def at_members(self, labels: Array) -> "Field":
        """These realizations, missing where this field has none."""
        values = take(self.values, find(labels, self.form.labels), 2)
        return self.with_values(values, Form.members(labels))

    def require(self, *kinds: Kind, role: str = "the input", hint: str = "") -> "Field":
        """This field, if it has one of the given forms."""
        if self.form.kind not in kinds:
            names = " or ".join(kinds).replace("distribution", "a distribution")
            hint = hint or "Check the order of the files."
            raise DataError(f"Expected {names} as {role}, found {self.form}. {hint}")
        return self

    def require_runs(self, role: str = "the input") -> "Field":
        if self.timing.kind != "forecast":
            raise DataError(
                f"Expected a forecast with runs and lead times as {role}, but it has no "
                "forecast_reference_time. Check the order of the files, or give the run with "
                "--assume-run."
            )
        return self

    def predictive(self, block: Array) -> Predictive:
        return self.form.predictive(block, self.quantity)

    def map(
        self, function: Callable[..., Array], *more: AnyArray, size: int = 1, dtype: Any = None
    ) -> AnyArray:
        """`function(forecasts, *blocks of more)`, which gives (`size`, case), as a plain array."""
        form, quantity, dtype = self.form, self.quantity, dtype or self.dtype

        def apply(block: Array, *blocks: Array) -> Array:
            cases = function(form.predictive(block, quantity), *blocks)
            return from_cases(cases, block).astype(dtype, copy=False)

        held = self.timing.periods.size * (size + self.form.size)
        return map_points(apply, self.values, *more, values_per_point=held)

    def with_values(
        self, values: AnyArray, form: Form | None = None, flags: AnyArray | None = None
    ) -> "Field":
        """New values for the same cases; `flags` are added to those already there."""
        if flags is None or self.flags is None:
            flags = self.flags if flags is None else flags
        else:
            flags = flags | self.flags
        tags = tuple(tag for tag in self.tags if form is None or tag[0] != "member")
        return replace(self, values=values, form=form or self.form, flags=flags, tags=tags)

    def with_attributes(self, **attributes: Any) -> "Field":
        return replace(self, attributes={**self.attributes, **attributes})

    def take_times(self, runs: Array | None = None, leads: Array | None = None) -> "Field":
        """Keep the runs and leads at these positions."""
        picks = {"run": runs, "lead": leads}
        values, flags = self.values, self.flags
        for axis, index in enumerate(picks.values()):
            if index is not None:
                values = take(values, index, axis)
                flags = None if flags is None else take(flags, index, axis)
        timing = self.timing.take(
            *(slice(None) if each is None else each for each in picks.values())
        )
        tags = tuple(
            (role, coord if picks.get(role) is None else coord[picks[role]])
            for role, coord in self.tags
        )
        return replace(self, values=values, flags=flags, timing=timing, tags=tags)

    def take_points(self, index: Array, points: Points) -> "Field":
        """The points at these positions, which `points` labels. An index of -1 is missing."""
        flags = None if self.flags is None else take(self.flags, index)
        return replace(self, values=take(self.values, index), flags=flags, points=points)

    def at_points_of(self, other: "Field", what: str, everywhere: bool = False) -> "Field":
        return self.take_points(locate(other.points, self.points, what, everywhere), other.points)

    def at_times_of(self, other: "Field", what: str, complete: bool = True) -> "Field":
        """At another forecast's runs and leads. Those that it lacks are an error, or missing."""
        ours, theirs = self.timing, other.timing
        runs, leads = find(theirs.runs, ours.runs), find(theirs.leads, ours.leads)
        if ours.kind in ("static", "lead"):
            runs, leads = (
                np.zeros_like(runs),
                leads if ours.kind == "lead" else np.zeros_like(leads),
            )
        elif ours.kind != theirs.kind:
            lacking = what if theirs.kind == "forecast" else "the input"
            raise MismatchError(
                f"The input and {what} cannot be paired: there are no runs and leads in {lacking}. "
                "Check the order of the files."
            )
        for index, wanted, name, show in (
            (runs, theirs.runs, "runs", show_span),
            (leads, theirs.leads, "leads", show_leads),
        ):
            if (index < 0).any() if complete else (index < 0).all():
                raise MismatchError(
                    f"The forecast has {name} that are missing from {what}:"
                    f" {show(wanted[index < 0])}. Found {show(getattr(ours, name))}. Check the"
                    " files, or cut them with `select`."
                )
        return replace(replace(self, tags=()).take_times(runs, leads), timing=theirs)

    def in_units_of(self, quantity: Quantity, what: str) -> "Field":
        """In the units of the same quantity; another quantity is an error."""
        conversion = quantity.conversion_from(self.quantity, what)
        converted = replace(self, quantity=self.quantity.in_units(quantity.units))
        if conversion == Conversion():
            return converted
        if self.form.kind == "probabilities":
            return replace(converted, form=replace(self.form, labels=conversion(self.form.labels)))
        if self.form.kind != "distribution":
            return replace(converted, values=conversion(self.values))
        check_zero_stays(self.form.family.non_negative, conversion, self.form.family_name)
        size = self.form.size
        factors = np.array([conversion.factor, conversion.factor, 1.0])[:size, None]
        offsets = np.array([conversion.offset, 0.0, 0.0])[:size, None]
        return replace(converted, values=self.values * factors + offsets)

    def time_keys(self, seed: int, purpose: str) -> Array:
        """(run, lead) random keys for this diagnostic; `case_keys` adds the points' labels."""
        key = text_key(seed, purpose, usual_name(self.quantity.name))
        return keyed(key, self.timing.runs[:, None], self.timing.leads)


def check_zero_stays(bounded: bool, conversion: Conversion, family: str) -> None:
    if bounded and conversion.offset:
        raise MismatchError(
            f"A {family} distribution is cut at zero, and zero is another value in the other "
            "units. Use the same units throughout, or an unbounded distribution."
        )


def _in_cube_units(values: AnyArray, variable: Any, quantity: Quantity, form: Form) -> AnyArray:
    # Cube.convert_units leaves ancillary variables as they were.
    if variable.name() == "shape" or variable.units.is_unknown():
        return values
    conversion = quantity.units_from(variable.units, f"the {variable.name()} parameter")
    check_zero_stays(form.family.non_negative, conversion, form.family_name)
    conversion = Conversion(conversion.factor) if variable.name() == "scale" else conversion
    return conversion(values).astype(values.dtype, copy=False)


def _tags(
    cube: Cube, used: list[Coord], roles: dict[int | None, Role], table: TimeTable, form: Form
) -> tuple[tuple[str, Coord], ...]:
    width = table.index.shape[1]
    picks = {"run": table.index[:, 0] // width, "lead": table.index[0] % width}
    picks |= {"member": np.arange(form.size)} if form.kind == "members" else {}
    return tuple(
        (str(role), coord[picks[str(role)]].copy())
        for coord in cube.aux_coords
        if len(dims := cube.coord_dims(coord)) == 1
        and (role := roles.get(dims[0])) in picks
        and all(coord is not each for each in used)
    )
