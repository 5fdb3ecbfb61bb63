"""The forms that a forecast takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from iris.coords import AuxCoord, Coord

from aftercast.compute.arrays import Array, as_cases
from aftercast.compute.notes import warn
from aftercast.distributions import ALL_FAMILIES, Family
from aftercast.errors import MismatchError, OptionError, show_count
from aftercast.labels.coord_names import label_coord
from aftercast.labels.quantities import Conversion, Quantity
from aftercast.predictive import Members, Predictive, from_percentiles, from_probabilities

# "values" is none of the four forms: observations, a mean, a predictor.
Kind = Literal["members", "percentiles", "probabilities", "distribution", "values"]
Relation = Literal["greater_than", "greater_than_or_equal_to", "less_than", "less_than_or_equal_to"]

FORECASTS: tuple[Kind, ...] = ("members", "percentiles", "probabilities", "distribution")
RELATION_ATTRIBUTE = "spp__relative_to_threshold"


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
        return cls("distribution", np.arange(len(ALL_FAMILIES[name].parameter_names)), name)

    def __str__(self) -> str:
        if self.kind == "distribution":
            return f"a {self.family_name} distribution"
        if self.kind == "values":
            return "single values"
        singular = "probability" if self.kind == "probabilities" else self.kind.removesuffix("s")
        return show_count(self.size, singular, self.kind)

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def family(self) -> type[Family]:
        return ALL_FAMILIES[self.family_name]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.family.parameter_names if self.kind == "distribution" else ()

    @property
    def has_axis(self) -> bool:
        return self.kind not in ("distribution", "values")

    @property
    def is_sample(self) -> bool:
        return self.kind in ("members", "values")

    def is_like(self, other: "Form") -> bool:
        named = [(each.kind, each.family_name, each.relation) for each in (self, other)]
        return named[0] == named[1] and np.array_equal(self.labels, other.labels)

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
                    "attributes": {RELATION_ATTRIBUTE: self.relation},
                }
                names = replace(quantity, name=quantity.name_at_a_point, long_name=None).metadata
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
    return {"scale": Conversion(conversion.factor), "shape": Conversion()}.get(
        parameter, conversion
    )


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
