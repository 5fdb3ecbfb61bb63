"""Named arrays with attributes: what NetCDF, Zarr and xarray have in common."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import AnyArray
from aftercast.labels.attributes import STORED_AS


@dataclass(frozen=True, eq=False)
class Variable:
    # After the path of its group, as in "forecast/t2m".
    name: str
    dims: tuple[str, ...]
    # An array, or anything with `shape` and `dtype` that gives one when it is indexed.
    values: AnyArray
    attributes: Mapping[str, Any] = field(default_factory=dict)
    bounds: AnyArray | None = None

    @property
    def own_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def size(self) -> int:
        return math.prod(self.values.shape)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "SUOT"

    @property
    def names(self) -> set[str]:
        """All that it is called, in lower case."""
        given = (self.own_name, self.text("standard_name"), self.text("long_name"))
        return {name.lower() for name in given if name}

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()


@dataclass(frozen=True)
class Dataset:
    variables: dict[str, Variable]
    # By the path of each group; the root is "".
    attributes: dict[str, dict[str, Any]]

    def find(self, name: str, beside: Variable) -> Variable | None:
        """What `beside` means by a name: in its own group, else in the nearest one above."""
        groups = [""] if name.startswith("/") else groups_around(beside.name)
        paths = (f"{group}/{name.strip('/').replace('../', '')}".lstrip("/") for group in groups)
        return next((self.variables[path] for path in paths if path in self.variables), None)

    def attributes_for(self, variable: Variable) -> dict[str, Any]:
        groups = reversed(list(groups_around(variable.name)))
        return {key: value for each in groups for key, value in self.attributes[each].items()}


@dataclass(frozen=True)
class Labelled:
    """One variable of a dataset, decoded, with all that describes it."""

    data: Variable
    labels: tuple[Variable, ...]
    ancillaries: tuple[Variable, ...]
    mapping: Variable | None
    file_attributes: Mapping[str, Any]


def groups_around(name: str) -> Iterator[str]:
    while name:
        name = name.rpartition("/")[0]
        yield name


def stored_as(coord: Coord) -> dict[str, Any]:
    return dict(json.loads(coord.attributes.get(STORED_AS, "{}")))


def storage_mark(**facts: Any) -> dict[str, str]:
    """The attribute that `stored_as` reads; none if there is nothing to say."""
    facts = {key: value for key, value in facts.items() if value}
    return {STORED_AS: json.dumps(facts, default=as_json)} if facts else {}


def as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def storable(value: Any) -> Any:
    """An attribute's value as NetCDF can hold it: text, or numbers."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return value
    try:
        array = np.asarray(value)
    except ValueError:  # lists of different lengths
        array = np.asarray(None)
    if array.ndim < 2 and array.dtype.kind in "fiuU":
        return array.tolist() if array.dtype.kind == "U" else value
    return json.dumps(value, default=as_json)
