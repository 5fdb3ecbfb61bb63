"""A forecast or observations as one plain array with labels: what every plugin works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray, Array, find, from_cases, is_lazy, take
from aftercast.compute.blocks import map_cases
from aftercast.compute.draws import keyed, text_key
from aftercast.compute.notes import warn
from aftercast.cubes.from_cube import read_field_parts
from aftercast.cubes.screening import screen_values
from aftercast.cubes.to_cube import Parts, build_cube
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.labels.attributes import RAW_MEMBERS, SAMPLING
from aftercast.labels.forms import Form, Kind, parameter_conversion
from aftercast.labels.matching import FORECAST, locate
from aftercast.labels.points import Points
from aftercast.labels.quantities import Conversion, Quantity, usual_name
from aftercast.labels.tags import Tag
from aftercast.labels.timing import Timing, show_leads
from aftercast.times import show_span


@dataclass(frozen=True, eq=False)
class Field(Parts):
    """A field holds values by (run, lead, k, point), with NaN for missing.

    `form` says what k counts: members, percentiles, thresholds or a distribution's parameters.
    The values are a Dask array if the cube was lazy.
    """

    @classmethod
    def from_cube(cls, cube: Cube) -> "Field":
        """Read a cube. Codes for missing, such as -9999, become missing, with a warning."""
        field = cls.unscreened(cube)
        return replace(field, values=screen_values(field.values, field.form, field.quantity))

    @classmethod
    def unscreened(cls, cube: Cube) -> "Field":
        """Read a cube with every value as it stands, in order to copy it or read its labels."""
        return cls(**read_field_parts(cube))

    @classmethod
    def static(
        cls, values: Array, points: Points, quantity: Quantity, attributes: Mapping[str, Any] = {}
    ) -> "Field":
        """Make a field of one value for each point, at no particular time."""
        timing = Timing.of(0, 0, kind="static")
        return cls(values.reshape(1, 1, 1, -1), timing, Form(), points, quantity, attributes)

    def to_cube(self) -> Cube:
        """Return a cube with the dimensions that the field was read with."""
        return build_cube(self, self.mean() if self.form.kind == "distribution" else self.values)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.values.dtype)

    @property
    def lazy(self) -> bool:
        return is_lazy(self.values)

    @property
    def provenance(self) -> dict[str, Any]:
        """These are the attributes that a model or a score inherits."""
        keys = ("source", "institution")
        return {key: self.attributes[key] for key in keys if key in self.attributes}

    @property
    def member_tags(self) -> tuple[Tag, ...]:
        return tuple(tag for tag in self.tags if tag.axes == ("member",))

    @property
    def sampling(self) -> str:
        of_members = self.attributes.get(SAMPLING, "random")
        return {"members": of_members, "percentiles": "quantile"}.get(self.form.kind, "")

    def member_count(self, given: int | None = None) -> int:
        """Return the number asked for, or else as many as this forecast has or was made from."""
        size = self.form.size if self.form.kind in ("members", "percentiles") else None
        if count := given or size or self.attributes.get(RAW_MEMBERS):
            if count == 1 and not given:
                warn("The raw forecast has one member, so this is only the median. See --members.")
            return int(count)
        raise OptionError(f"The input is {self.form}; say how many members with --members.")

    def at_members(self, labels: Array) -> "Field":
        """Pick these realizations. Those that the field lacks are missing."""
        values = take(self.values, find(labels, self.form.labels), 2)
        return self.with_values(values, Form.members(labels))

    def require(
        self, *kinds: Kind, role: str = "the input", hint: str = "", directions: bool = False
    ) -> "Field":
        """Return this field if it has one of the given forms and its values can be averaged."""
        if kinds and self.form.kind not in kinds:
            names = " or ".join(kinds).replace("distribution", "a distribution")
            if self.points.extra_axes and self.form.kind == "values":
                hint = "If its further axis holds members, say so with --axes NAME=member."
            hint = hint or "Check the order of the files."
            raise DataError(f"Expected {names} as {role}, found {self.form}. {hint}")
        if self.quantity.is_direction and not directions:
            raise DataError(
                f"Found {self.quantity} as {role}, but this method would take 350 and 10 degrees "
                "to lie far apart. Use the eastward and northward components."
            )
        return self

    def require_runs(self, role: str = "the input") -> "Field":
        """Return this field if it is a forecast with runs and leads."""
        if self.timing.kind != "forecast":
            raise DataError(
                f"Expected a forecast with runs and lead times as {role}, but it has no "
                "forecast_reference_time. Check the order of the files, or give the run with "
                "--assume-run."
            )
        return self

    def map(
        self, function: Callable[..., Array], *more: AnyArray, size: int = 1, dtype: Any = None
    ) -> AnyArray:
        """Apply `function(forecasts, *blocks of more)` to blocks of cases, and join the results.

        The function returns (`size`, case), and the result is (run, lead, `size`, point).
        """
        form, quantity, dtype = self.form, self.quantity, dtype or self.dtype

        def apply(block: Array, *blocks: Array) -> Array:
            cases = function(form.predictive(block, quantity), *blocks)
            return from_cases(cases, block).astype(dtype, copy=False)

        held = self.timing.periods.size * (size + self.form.size)
        return map_cases(apply, self.values, *more, values_per_point=held)

    def mean(self) -> AnyArray:
        """Return the mean of any form of forecast, as (run, lead, 1, point)."""
        return self.map(lambda forecasts: forecasts.mean())

    def with_values(
        self, values: AnyArray, form: Form | None = None, flags: AnyArray | None = None
    ) -> "Field":
        """Give the same cases new values. Any `flags` are added to those already there."""
        if flags is None or self.flags is None:
            flags = self.flags if flags is None else flags
        else:
            flags = flags | self.flags
        tags = tuple(tag for tag in self.tags if form is None or "member" not in tag.axes)
        return replace(self, values=values, form=form or self.form, flags=flags, tags=tags)

    def with_attributes(self, **attributes: Any) -> "Field":
        return replace(self, attributes={**self.attributes, **attributes})

    def take_times(self, runs: Array | None = None, leads: Array | None = None) -> "Field":
        """Keep the runs and leads at these positions."""
        values, flags, tags = self.values, self.flags, self.tags
        for axis, (name, index) in enumerate({"run": runs, "lead": leads}.items()):
            if index is not None:
                values = take(values, index, axis)
                flags = None if flags is None else take(flags, index, axis)
                tags = tuple(tag.take(name, index) for tag in tags)
        timing = self.timing.take(
            *(slice(None) if positions is None else positions for positions in (runs, leads))
        )
        return replace(self, values=values, flags=flags, timing=timing, tags=tags)

    def take_points(self, index: Array, points: Points) -> "Field":
        """Keep the points at these positions, which `points` labels. -1 gives a missing one."""
        flags = None if self.flags is None else take(self.flags, index)
        return replace(self, values=take(self.values, index), flags=flags, points=points)

    def at_points_of(
        self, other: "Field", what: str, everywhere: bool = False, whose: str = FORECAST
    ) -> "Field":
        """Lay this field out at another's points, matching them by label.

        Messages call this field `what` and the other `whose`.
        """
        index = locate(other.points, self.points, what, everywhere, whose)
        return self.take_points(index, other.points)

    def at_times_of(self, other: "Field", what: str, complete: bool = True) -> "Field":
        """Lay this field out at another forecast's runs and leads.

        Those that it lacks are an error if it must be `complete`, and are missing otherwise.
        """
        ours, theirs = self.timing, other.timing
        runs, leads = find(theirs.runs, ours.runs), find(theirs.leads, ours.leads)
        if ours.kind in ("static", "lead"):
            runs = np.zeros_like(runs)
            leads = leads if ours.kind == "lead" else np.zeros_like(leads)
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
        """Convert to the units of `quantity`, which must be the same quantity."""
        conversion = quantity.conversion_from(self.quantity, what)
        converted = replace(self, quantity=self.quantity.in_units(quantity.units))
        if conversion == Conversion():
            return converted
        if self.form.kind == "probabilities":
            return replace(converted, form=replace(self.form, labels=conversion(self.form.labels)))
        if self.form.kind != "distribution":
            return replace(converted, values=conversion(self.values))
        names = self.form.family.parameter_names
        changes = [parameter_conversion(self.form, name, conversion) for name in names]
        factors = np.array([[change.factor] for change in changes])
        offsets = np.array([[change.offset] for change in changes])
        return replace(converted, values=self.values * factors + offsets)

    def time_keys(self, seed: int, purpose: str) -> Array:
        """Return random keys of (run, lead) for this diagnostic, which `case_keys` extends."""
        key = text_key(seed, purpose, usual_name(self.quantity.name))
        return keyed(key, self.timing.runs[:, None], self.timing.leads)
