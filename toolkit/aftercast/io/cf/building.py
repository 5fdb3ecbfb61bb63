"""From a labelled variable to a cube."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from iris.coord_systems import GeogCS
from iris.coords import AncillaryVariable, AuxCoord, Coord, DimCoord
from iris.cube import Cube, CubeAttrsDict

from aftercast.io.cf.dataset import Labelled, Variable, storage_mark
from aftercast.io.cf.decoding import IS_STRING
from aftercast.io.cf.mappings import says_the_same, system_of
from aftercast.io.cf.metadata import (
    metadata_of,
    parse_cell_methods,
    plain_attributes,
    units_of,
)
from aftercast.labels.coord_names import X_NAMES, Y_NAMES
from aftercast.labels.timing import VALID, VALID_NAMES

_DEGREES = {"latitude", "longitude"}
_MAP_AXES = {*Y_NAMES, *X_NAMES} - _DEGREES


def build_cube(variable: Labelled, decode: Callable[[Variable], Variable]) -> Cube:
    """`decode` reads an ancillary variable."""
    data = variable.data
    labels, on_map, mapping = _mapped(variable)
    coords = [_coord(each, labels, mapping if each in on_map else {}) for each in labels]
    on_axes: list[tuple[Any, int]] = []
    others: list[tuple[Any, tuple[int, ...]]] = []
    for coord, label in zip(coords, labels, strict=True):
        dims = tuple(map(data.dims.index, label.dims))
        if isinstance(coord, DimCoord):
            on_axes.append((coord, dims[0]))
        else:
            others.append((coord, dims))
    renamed = {
        name: VALID if label.names & set(VALID_NAMES) else coord.name()
        for coord, label in zip(coords, labels, strict=True)
        for name in (label.own_name, *(label.dims if "valid_time" in label.names else ()))
    }
    metadata = metadata_of(data)
    attributes = CubeAttrsDict(
        locals=metadata.pop("attributes"), globals=plain_attributes(variable.file_attributes)
    )
    ancillaries = [
        (
            AncillaryVariable(each.values, **metadata_of(each)),
            tuple(map(data.dims.index, each.dims)),
        )
        for each in map(decode, variable.ancillaries)
    ]
    return Cube(
        data.values,
        **metadata,
        attributes=attributes,
        cell_methods=parse_cell_methods(data.text("cell_methods"), renamed),
        dim_coords_and_dims=on_axes,
        aux_coords_and_dims=others,
        ancillary_variables_and_dims=ancillaries,
    )


def _mapped(variable: Labelled) -> tuple[list[Variable], list[Variable], dict[str, Any]]:
    """All labels; those that the grid mapping is about; and what it adds to them."""
    labels, mapping = list(variable.labels), variable.mapping
    if mapping is None:
        return labels, [], {}
    stated = {key: value for key, value in mapping.attributes.items() if not key.startswith("_")}
    stated.pop("coordinates", None)
    on_map = [each for each in labels if each.names & _MAP_AXES and not each.names & _DEGREES]
    units = units_of(on_map[0].attributes) if on_map else None
    metres = float(units.convert(1.0, "m")) if units and units.is_convertible("m") else 1.0
    system = system_of(stated, metres)
    geographic = system.grid_mapping_name == GeogCS.grid_mapping_name
    applies = bool(on_map) != geographic
    if geographic or not on_map:
        on_map = [each for each in labels if each.names & _DEGREES]
    if not on_map:  # nothing to hang it on, so it is a label like any other
        return [*labels, replace(mapping, dims=(), values=np.int32(0), attributes=stated)], [], {}
    usual = applies and mapping.name == system.grid_mapping_name and says_the_same(stated, system)
    original = None if usual else [mapping.own_name, stated]
    return labels, on_map, {"system": system if applies else None, "original": original}


def _coord(label: Variable, labels: list[Variable], mapping: dict[str, Any]) -> Coord:
    metadata = metadata_of(label) | {"coord_system": mapping.get("system"), "bounds": label.bounds}
    if label.bounds is not None and "climatology" in label.attributes:
        metadata["climatological"] = True
    own: Any = metadata.pop("attributes")
    facts = {
        "name": None if metadata["var_name"] else label.own_name,
        "string": label.attributes.get(IS_STRING) and label.is_text,
        "mapping": mapping.get("original"),
    }
    if _is_axis(label):
        try:
            coord = DimCoord(label.values, **metadata, attributes=own | storage_mark(**facts))
        except ValueError:  # its bounds are out of order
            pass
        else:
            coord.circular = _goes_round(coord)
            return coord
    # A cube's dimensions have no names but those of their coordinates.
    named = {each.own_name for each in labels if _is_axis(each) and each is not label}
    if any(dim not in named and not re.fullmatch(r"dim\d+", dim) for dim in label.dims):
        facts["dims"] = label.dims
    return AuxCoord(label.values, **metadata, attributes=own | storage_mark(**facts))


def _is_axis(label: Variable) -> bool:
    if label.dims != (label.own_name,) or label.is_text or np.ma.is_masked(label.values):
        return False
    later, earlier = label.values[1:], label.values[:-1]
    return bool((later > earlier).all() or (later < earlier).all())


def _goes_round(coord: DimCoord) -> bool:
    if not coord.name().endswith("longitude") or coord.shape[0] < 2 or coord.units != "degrees":
        return False
    return bool(np.isclose(np.ptp(coord.points) * coord.shape[0] / (coord.shape[0] - 1), 360))
