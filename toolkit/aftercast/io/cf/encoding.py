"""From a cube to the variables of a CF dataset."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from iris.coords import Coord
from iris.cube import Cube
from iris.util import guess_coord_axis

from aftercast.cubes.layout import MANDATORY_ATTRIBUTES
from aftercast.io.cf.bundles import encode_bundle
from aftercast.io.cf.dataset import Dataset, Variable, storable, stored_as
from aftercast.io.cf.decoding import IS_STRING
from aftercast.io.cf.mappings import attributes_of
from aftercast.io.cf.metadata import INVALID_UNITS, show_cell_method
from aftercast.labels.attributes import CHECKSUM, CONTENT, LAYOUT, is_stored
from aftercast.labels.unit_names import Label
from aftercast.version import __version__

# Marks the data and its ancillary variables, which may be lazy and have gaps.
IS_DATA = "_data"

_GLOBAL = ("title", "source", "institution", "history", "references", "mosg__")
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def dataset_of(cube: Cube, single_precision: bool = True) -> Dataset:
    """Encode a cube, with its own variable first. Models and scores always keep their precision."""
    if LAYOUT in cube.attributes:
        return encode_bundle(cube)
    return _Encoder(cube, single_precision and CONTENT not in cube.attributes).dataset()


class _Encoder:
    def __init__(self, cube: Cube, narrow: bool) -> None:
        self.cube, self.narrow = cube, narrow
        self.taken: set[str] = set()
        self.name = self._free(_name_of(cube))
        self.coords = [*cube.dim_coords, *cube.aux_coords, *cube.derived_coords]
        self.names = {id(coord): self._free(_name_of(coord)) for coord in self.coords}
        self.dims = self._dimension_names()

    def dataset(self) -> Dataset:
        cube = self.cube
        labels = [each for coord in self.coords for each in self._coordinate(coord)]
        ancillaries = [self._beside(each) for each in cube.ancillary_variables()]
        measures = {each.measure: self._beside(each) for each in cube.cell_measures()}
        mapping = self._mapping()
        named = [name for name in self.names.values() if name not in self.dims]
        references = {
            "cell_methods": " ".join(map(show_cell_method, cube.cell_methods)),
            "grid_mapping": " ".join(each.name for each in mapping),
            "coordinates": " ".join(sorted(named)),
            "cell_measures": " ".join(f"{key}: {each.name}" for key, each in measures.items()),
            "ancillary_variables": " ".join(sorted(each.name for each in ancillaries)),
        }
        shared, own = _split_attributes(cube)
        attributes = _attributes(cube, own) | {k: text for k, text in references.items() if text}
        data = Variable(self.name, self.dims, self._stored(cube), attributes | {IS_DATA: True})
        variables = [data, *mapping, *labels, *measures.values(), *ancillaries]
        # The first version of CF with 64-bit integers.
        shared["Conventions"] = "CF-1.9"
        return Dataset({each.name: each for each in variables}, {"": shared})

    def _free(self, name: str) -> str:
        stem, number = name, 0
        while name in self.taken:
            name, number = f"{stem}_{number}", number + 1
        self.taken.add(name)
        return name

    def _dimension_names(self) -> tuple[str, ...]:
        cube = self.cube
        names = {cube.coord_dims(each)[0]: self.names[id(each)] for each in cube.dim_coords}
        for coord in cube.aux_coords:
            dims, stored = cube.coord_dims(coord), stored_as(coord).get("dims", ())
            for dim, name in zip(dims, stored, strict=True) if len(dims) == len(stored) else ():
                owner = next((c for c in self.coords if self.names[id(c)] == name), None)
                fits = cube.coord_dims(owner) == (dim,) if owner else name not in self.taken
                if fits and dim not in names and name not in names.values():
                    names[dim] = name
        self.taken |= set(names.values())
        return tuple(names.get(dim) or self._free(f"dim{dim}") for dim in range(cube.ndim))

    def _stored(self, holder: Any) -> Any:
        values = holder.core_data()
        return values.astype(np.float32) if self.narrow and values.dtype == np.float64 else values

    def _spanning(self, holder: Any) -> tuple[str, ...]:
        return tuple(self.dims[dim] for dim in holder.cube_dims(self.cube))

    def _beside(self, holder: Any) -> Variable:
        dims, values = self._spanning(holder), self._stored(holder)
        attributes = _attributes(holder, holder.attributes) | {IS_DATA: True}
        name = self._free(_name_of(holder))
        return Variable(name, dims, values if dims else values.reshape(()), attributes)

    def _coordinate(self, coord: Coord) -> list[Variable]:
        name, dims = self.names[id(coord)], self._spanning(coord)
        attributes = _attributes(coord, coord.attributes)
        if coord.standard_name in _DEGREES and coord.units == "degrees":
            attributes["units"] = _DEGREES[coord.standard_name]
        if any(coord is each for each in self.cube.dim_coords) and (
            axis := guess_coord_axis(coord)
        ):
            attributes["axis"] = axis
        values = coord.points if dims else coord.points.reshape(())
        if values.dtype.kind in "OT" or stored_as(coord).get("string"):
            values, attributes[IS_STRING] = np.array(values.tolist(), str), True
        label = Variable(name, dims, values, attributes)
        if not coord.has_bounds():
            return [label]
        key, ending = ("climatology",) * 2 if coord.climatological else ("bounds", "bnds")
        ends = "bnds" if coord.nbounds == 2 else f"bnds_{coord.nbounds}"
        bounds = coord.bounds if dims else coord.bounds[0]
        edges = Variable(self._free(f"{name}_{ending}"), (*dims, ends), bounds)
        return [replace(label, attributes=attributes | {key: edges.name}), edges]

    def _mapping(self) -> list[Variable]:
        for coord in self.coords:
            if original := stored_as(coord).get("mapping"):
                name, attributes = original
            elif coord.coord_system is not None:
                name = coord.coord_system.grid_mapping_name
                attributes = attributes_of(coord.coord_system)
            else:
                continue
            return [Variable(self._free(name), (), np.array(0, np.int32), attributes)]
        return []


def _name_of(holder: Any) -> str:
    stored = stored_as(holder).get("name") if isinstance(holder, Coord) else None
    if name := stored or holder.var_name:
        return str(name)
    name = re.sub(r"[^a-zA-Z0-9]", "_", "_".join(holder.name().lower().split()))
    return name if name[:1].isalpha() else f"var_{name}"


def _attributes(holder: Any, own: Any) -> dict[str, Any]:
    units, own = holder.units, dict(own)
    stated = own.pop(INVALID_UNITS, None)
    stated = str(units) if isinstance(units, Label) else stated
    described = {
        "standard_name": holder.standard_name,
        "long_name": holder.long_name,
        "units": stated if units.is_unknown() or units.is_no_unit() else str(units),
        "calendar": units.calendar,
    }
    if "STASH" in own:  # Iris's own object for the Unified Model's codes
        own["um_stash_source"] = str(own.pop("STASH"))
    own = {key: storable(value) for key, value in own.items() if is_stored(key)}
    return {key: value for key, value in described.items() if value} | dict(sorted(own.items()))


def _split_attributes(cube: Cube) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the file, and those of the variable."""
    given = MANDATORY_ATTRIBUTES | {"history": f"aftercast {__version__}"} | dict(cube.attributes)
    for stale in ("Conventions", CHECKSUM):
        given.pop(stale, None)
    shared = {
        key: storable(value)
        for key, value in sorted(given.items())
        if key.startswith(_GLOBAL) or (key in cube.attributes.globals and key != "comment")
        if is_stored(key)
    }
    return shared, {key: value for key, value in given.items() if key not in shared}
