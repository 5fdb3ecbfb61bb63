"""Tell a cube's form from its coordinates and attributes."""

import re
from dataclasses import replace

import dask.array as da
import numpy as np
from iris.coords import AuxCoord, CellMethod, Coord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.distributions import ALL_FAMILIES
from aftercast.errors import DataError, list_some
from aftercast.labels.attributes import LIMITS, NON_NEGATIVE
from aftercast.labels.coord_names import first_named
from aftercast.labels.forms import RELATION_ATTRIBUTE, Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import read_times
from aftercast.labels.unit_names import stated_units

FAMILY_ATTRIBUTE = "distribution"
MEMBER_NAMES = ("realization", "ensemble_member", "member", "number", "ens", "ensemble", "members")
MEMBER_NAME = "member_name"
_OLD_RELATIONS = {"above": "greater_than", "below": "less_than"}


def read_form(cube: Cube) -> tuple[Form, Quantity, Coord | None]:
    """Return a cube's form, in the order of its axis, its quantity and that axis's coordinate."""
    long_name = cube.long_name if cube.standard_name else None
    non_negative = NON_NEGATIVE in cube.attributes
    is_difference = "difference" in str(cube.attributes.get("units_metadata"))
    # "realization: point" says nothing, and would outlive the members.
    methods = tuple(
        method for method in cube.cell_methods if method != CellMethod("point", "realization")
    )
    quantity = Quantity(cube.name(), cube.units, long_name, methods, non_negative, is_difference)
    if LIMITS in cube.attributes:  # with their own units, which a conversion of the cube leaves
        low, high, units = str(cube.attributes[LIMITS]).split(" ", 2)
        stated = replace(quantity, units=stated_units(units), bounds=(float(low), float(high)))
        quantity = stated.in_units(cube.units)
    form_coords = _find_form_coords(cube)
    axes = {kind: coord for kind, coord in form_coords.items() if coord.shape != (1,)}
    if _holds_chances(cube, form_coords):  # even at one threshold, they are not values
        axes["probabilities"] = form_coords["probabilities"]
    if len(axes) > 1 or any(coord.ndim > 1 for coord in axes.values()):
        raise DataError(
            f"The cube varies by {list_some(coord.name() for coord in axes.values())} at once; "
            "a forecast has one axis of members, percentiles or thresholds."
        )
    if FAMILY_ATTRIBUTE in cube.attributes and not axes:
        form = _read_distribution(cube)
        if form is not None:
            return (
                form,
                replace(quantity, non_negative=non_negative or form.family.non_negative),
                None,
            )
    if not form_coords:
        return Form(), quantity, None
    kind, coord = next(iter((axes or form_coords).items()))
    if len(np.unique(coord.points)) < coord.shape[0]:
        raise DataError(f"The {coord.name()} coordinate repeats values: {list_some(coord.points)}.")
    if kind == "members":
        return Form.members(_number_members(coord)), quantity, coord
    # Through text, so that a single-precision 0.1 is 0.1 and not 0.10000000149.
    labels = np.asarray(coord.points).astype(str).astype(float)
    if kind == "percentiles":
        are_fractions = coord.name() == "quantile" or (coord.units == "1" and labels.size > 1)
        labels = (labels * 100).round(10) if are_fractions and labels.max() <= 1 else labels
        if labels.min() < 0 or labels.max() > 100:
            raise DataError(f"Percentiles lie between 0 and 100; found {list_some(labels)}.")
        return Form.percentiles(labels), quantity, coord
    vicinity = re.search(r"(_in_(?:variable_)?vicinity)_(?:above|below)_threshold", cube.name())
    name = coord.name().removesuffix(vicinity[1]) + vicinity[1] if vicinity else coord.name()
    quantity = replace(quantity, name=name, units=coord.units, long_name=None)
    return Form("probabilities", labels, relation=_read_relation(cube, coord)), quantity, coord


def find_thresholded_members(cube: Cube) -> int | None:
    """Return the dimension of the members, if each has been turned into a probability."""
    form_coords = _find_form_coords(cube)
    if "members" not in form_coords or not _holds_chances(cube, form_coords):
        return None
    dims, times = cube.coord_dims(form_coords["members"]), read_times(cube).dims
    return dims[0] if len(dims) == 1 and dims[0] not in times else None


def average_thresholded_members(cube: Cube) -> Cube:
    """Average thresholded members into probabilities. Any other cube is left as it is."""
    if (dim := find_thresholded_members(cube)) is None:
        return cube
    first = cube[(slice(None),) * dim + (0,)]
    for coord in cube.coords(contains_dimension=dim):
        first.remove_coord(coord.name())
    arrays = da if cube.has_lazy_data() else np
    return first.copy(arrays.ma.masked_invalid(cube.core_data()).mean(dim).astype(np.float32))


def _find_form_coords(cube: Cube) -> dict[str, Coord]:
    coords = [*cube.dim_coords, *cube.aux_coords]
    related = (coord for coord in coords if RELATION_ATTRIBUTE in coord.attributes)
    marks = {
        "probabilities": first_named(coords, ["threshold"]) or next(related, None),
        "percentiles": first_named(coords, ["percentile", "percentiles", "quantile"]),
        "members": first_named(coords, MEMBER_NAMES),
    }
    return {kind: coord for kind, coord in marks.items() if coord is not None}


def _holds_chances(cube: Cube, marks: dict[str, Coord]) -> bool:
    return "probabilities" in marks and cube.name().startswith("probability_of_")


def member_names(coord: Coord | None) -> AuxCoord | None:
    """Return what the members were called, if that was not their numbers."""
    if coord is None or np.array_equal(coord.points, _number_members(coord)):
        return None
    return AuxCoord(np.array(coord.points.tolist()), long_name=MEMBER_NAME, units=coord.units)


def _number_members(coord: Coord) -> Array:
    points = np.asarray(coord.points)
    if points.dtype.kind in "iuf":
        are_whole = not (points % 1).any() and np.abs(points).max() < 2**31
        return points if are_whole else np.arange(points.size)
    # Names such as m01 keep their numbers, and so their identity from file to file.
    endings = [re.search(r"\d{1,9}$", str(name)) for name in points.tolist()]
    numbers = np.array([int(ending[0]) if ending else 0 for ending in endings])
    return numbers if np.unique(numbers).size == numbers.size else np.arange(points.size)


def _read_distribution(cube: Cube) -> Form | None:
    name = str(cube.attributes[FAMILY_ATTRIBUTE])
    ancillaries = [variable.name() for variable in cube.ancillary_variables()]
    if name not in ALL_FAMILIES:
        if "location" not in ancillaries:
            return None  # somebody else's attribute of that name
        raise DataError(f"The distribution {name!r} is not one of {', '.join(ALL_FAMILIES)}.")
    if missing := [
        parameter
        for parameter in ALL_FAMILIES[name].parameter_names
        if parameter not in ancillaries
    ]:
        raise DataError(
            f"The cube is marked as a {name} distribution but lacks its {list_some(missing)}. "
            "Cube arithmetic and some tools drop ancillary variables; use the original."
        )
    return Form.distribution(name)


def _read_relation(cube: Cube, coord: Coord) -> str:
    in_name = re.search(r"_(above|below)_threshold", cube.name())
    relation = str(coord.attributes.get(RELATION_ATTRIBUTE, in_name[1] if in_name else ""))
    relation = _OLD_RELATIONS.get(relation, relation)
    if not relation.startswith(("greater_than", "less_than")):
        raise DataError(
            f"Probabilities must be of being above or below a threshold; found {relation or None!r}"
            f" in the attribute {RELATION_ATTRIBUTE}."
        )
    return relation
