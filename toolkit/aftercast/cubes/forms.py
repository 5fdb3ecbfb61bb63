"""The forms that a forecast takes, and how each is marked on a cube."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from aftercast.compute.arrays import Array, as_cases
from aftercast.compute.notes import warn
from aftercast.cubes.layout import label_coord
from aftercast.cubes.quantities import Conversion, Quantity
from aftercast.distributions import FAMILIES, Family
from aftercast.errors import DataError, MismatchError, OptionError, listing
from aftercast.predictive import Members, Predictive, from_percentiles, from_probabilities

# "values" is none of the four forms: observations, a mean, a predictor.
Kind = Literal["members", "percentiles", "probabilities", "distribution", "values"]
Relation = Literal["greater_than", "greater_than_or_equal_to", "less_than", "less_than_or_equal_to"]

FORECASTS: tuple[Kind, ...] = ("members", "percentiles", "probabilities", "distribution")
FAMILY_ATTRIBUTE = "distribution"
NON_NEGATIVE = "aftercast_non_negative"
MEMBER_NAMES = ("realization", "ensemble_member", "member", "number", "ens", "ensemble")
_RELATION_ATTRIBUTE = "spp__relative_to_threshold"
_OLD_RELATIONS = {"above": "greater_than", "below": "less_than"}


@dataclass(frozen=True, eq=False)
class Form:
    """What the third axis of the plain layout holds."""

    kind: Kind = "values"
    # Realization numbers, percentile levels or thresholds.
    labels: Array = field(default_factory=lambda: np.zeros(1))
    family_name: str = ""
    relation: str = ""

    @classmethod
    def members(cls, numbers: Array | int) -> "Form":
        labels = np.arange(numbers) if isinstance(numbers, int) else numbers
        return cls("members", labels.astype(np.int32))

    @classmethod
    def percentiles(cls, levels: object) -> "Form":
        return cls("percentiles", np.asarray(levels, float))

    @classmethod
    def distribution(cls, name: str) -> "Form":
        return cls("distribution", np.arange(len(FAMILIES[name].parameter_names)), name)

    def __str__(self) -> str:
        if self.kind == "distribution":
            return f"a {self.family_name} distribution"
        return "single values" if self.kind == "values" else f"{self.size} {self.kind}"

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.family_name]

    @property
    def has_axis(self) -> bool:
        return self.kind not in ("distribution", "values")

    def predictive(self, block: Array, quantity: Quantity) -> Predictive:
        """The forecasts in a (run, lead, k, point) block, flat in the order of `as_cases`."""
        cases = as_cases(block)
        match self.kind:
            case "distribution":
                return self.family(*cases)
            case "percentiles":
                return from_percentiles(cases, self.labels / 100, quantity.limits)
            case "probabilities":
                below = 1 - cases if self.relation.startswith("greater") else cases
                return from_probabilities(below, self.labels, quantity.limits)
        return Members(cases)

    def coords(self, quantity: Quantity) -> list[Coord]:
        match self.kind:
            case "members":
                return [AuxCoord(self.labels.astype(np.int32), "realization", units="1")]
            case "percentiles":
                return [label_coord("percentile", self.labels.astype(np.float32), "%")]
            case "probabilities":
                marks = {
                    "var_name": "threshold",
                    "attributes": {_RELATION_ATTRIBUTE: self.relation},
                }
                names = replace(quantity, long_name=None).metadata
                return [AuxCoord(self.labels.astype(np.float32), **names, **marks)]
        return []

    def cube_metadata(self, quantity: Quantity) -> dict[str, object]:
        if self.kind != "probabilities":
            return quantity.metadata | {"cell_methods": quantity.cell_methods}
        side = "above" if self.relation.startswith("greater") else "below"
        name = f"probability_of_{quantity.name}_{side}_threshold"
        return {"long_name": name, "units": "1", "cell_methods": quantity.cell_methods}


def parameter_conversion(form: Form, parameter: str, conversion: Conversion) -> Conversion:
    """How one parameter of a distribution follows a change of units."""
    if form.family.non_negative and conversion.offset:
        raise MismatchError(
            f"A {form.family_name} distribution is cut at zero, and zero is another value in the "
            "other units. Use the same units throughout, or an unbounded distribution."
        )
    changes = {"location": conversion, "scale": Conversion(conversion.factor)}
    return changes.get(parameter, Conversion())


def checked_levels(levels: Sequence[float], source: Form) -> Array:
    """Percentile levels in rising order, if a forecast of this form has them."""
    if not len(levels):
        raise OptionError("--levels: give at least one, in per cent.")
    if len(levels) > 1 and max(levels) <= 1:
        warn(
            f"Levels are in per cent: {max(levels):g} means {max(levels):g}%, not"
            f" {100 * max(levels):g}%."
        )
    if source.kind == "distribution" and {0, 100} & set(levels):
        raise OptionError(
            f"--levels: {source} has no least or greatest value; stay between 0 and 100."
        )
    return np.unique(np.asarray(levels, float))


def read_form(cube: Cube) -> tuple[Form, Quantity, Coord | None]:
    """A cube's form, in the order of its axis; its quantity; and the coordinate of that axis."""
    long_name = cube.long_name if cube.standard_name else None
    bounded = NON_NEGATIVE in cube.attributes
    quantity = Quantity(cube.name(), cube.units, long_name, cube.cell_methods, bounded)
    marks = {
        "probabilities": _named(cube, ("threshold",)),
        "percentiles": _named(cube, ("percentile", "percentiles", "quantile")),
        "members": _named(cube, MEMBER_NAMES),
    }
    present = {kind: coord for kind, coord in marks.items() if coord is not None}
    axes = {kind: coord for kind, coord in present.items() if coord.shape != (1,)}
    if len(axes) > 1 or any(coord.ndim > 1 for coord in axes.values()):
        raise DataError(
            f"The cube varies by {listing(coord.name() for coord in axes.values())} at once; "
            "a forecast has one axis of members, percentiles or thresholds."
        )
    if FAMILY_ATTRIBUTE in cube.attributes and not axes:
        form = _distribution(cube)
        if form is not None:
            return form, replace(quantity, non_negative=bounded or form.family.non_negative), None
    if not present:
        return Form(), quantity, None
    kind, coord = next(iter((axes or present).items()))
    if len(np.unique(coord.points)) < coord.shape[0]:
        raise DataError(f"The {coord.name()} coordinate repeats values: {listing(coord.points)}.")
    if kind == "members":
        whole = coord.dtype.kind in "iuf" and not (coord.points % 1).any()
        return Form.members(np.asarray(coord.points) if whole else coord.shape[0]), quantity, coord
    # Through text, so that a single-precision 0.1 is 0.1 and not 0.10000000149.
    labels = np.asarray(coord.points).astype(str).astype(float)
    if kind == "percentiles":
        labels = labels * 100 if coord.name() == "quantile" and labels.max() <= 1 else labels
        if labels.min() < 0 or labels.max() > 100:
            raise DataError(f"Percentiles lie between 0 and 100; found {listing(labels)}.")
        return Form.percentiles(labels), quantity, coord
    quantity = Quantity(coord.name(), coord.units, None, cube.cell_methods, bounded)
    return Form("probabilities", labels, relation=_relation(cube, coord)), quantity, coord


def _named(cube: Cube, names: tuple[str, ...]) -> Coord | None:
    coords = (*cube.dim_coords, *cube.aux_coords)
    spelt = [(each, (each.standard_name, each.var_name, each.long_name)) for each in coords]
    found = (each for name in names for each, known in spelt if name in known)
    marked = (
        each for each in coords if "threshold" in names and _RELATION_ATTRIBUTE in each.attributes
    )
    return next(found, None) or next(marked, None)


def _distribution(cube: Cube) -> Form | None:
    name = str(cube.attributes[FAMILY_ATTRIBUTE])
    found = [variable.name() for variable in cube.ancillary_variables()]
    if name not in FAMILIES:
        if "location" not in found:
            return None  # somebody else's attribute of that name
        raise DataError(f"The distribution {name!r} is not one of {', '.join(FAMILIES)}.")
    if missing := [each for each in FAMILIES[name].parameter_names if each not in found]:
        raise DataError(
            f"The cube is marked as a {name} distribution but lacks its {listing(missing)}. "
            "Cube arithmetic and some tools drop ancillary variables; use the original."
        )
    return Form.distribution(name)


def _relation(cube: Cube, coord: Coord) -> str:
    in_name = re.search(r"_(above|below)_threshold", cube.name())
    relation = str(coord.attributes.get(_RELATION_ATTRIBUTE, in_name[1] if in_name else ""))
    relation = _OLD_RELATIONS.get(relation, relation)
    if not relation.startswith(("greater_than", "less_than")):
        raise DataError(
            f"Probabilities must be of being above or below a threshold; found {relation or None!r}"
            f" in the attribute {_RELATION_ATTRIBUTE}."
        )
    return relation
