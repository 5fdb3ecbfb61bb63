"""Grid mappings, between CF's attributes and Iris's coordinate systems."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from iris import coord_systems as systems

from aftercast.labels.stated_system import StatedSystem

_CENTRE = {"central_lat": "latitude_of_projection_origin"}
# Each class, with CF's name for those of its arguments that Iris calls something else.
_SYSTEMS: dict[Any, dict[str, str]] = {
    systems.RotatedGeogCS: {},
    systems.TransverseMercator: {},
    systems.Mercator: {},
    systems.LambertAzimuthalEqualArea: {},
    systems.ObliqueMercator: {},
    systems.VerticalPerspective: {},
    systems.Geostationary: {},
    systems.Orthographic: {},
    systems.AlbersEqualArea: {"standard_parallels": "standard_parallel"},
    systems.LambertConformal: _CENTRE
    | {"central_lon": "longitude_of_central_meridian", "secant_latitudes": "standard_parallel"},
    systems.PolarStereographic: _CENTRE
    | {
        "central_lon": "straight_vertical_longitude_from_pole",
        "true_scale_lat": "standard_parallel",
    },
    systems.Stereographic: _CENTRE | {"central_lon": "longitude_of_projection_origin"},
}
_BY_NAME = {each.grid_mapping_name: each for each in _SYSTEMS}
# Iris has defaults for the others too, but they are not CF's.
_OPTIONAL = ("false_", "scale_factor_", "north_pole_grid", "true_scale", "ellipsoid")


def system_of(attributes: Mapping[str, Any], metres_per_unit: float = 1.0) -> Any:
    """One of Iris's own systems where that says the same; else the mapping as it is stated."""
    name = attributes.get("grid_mapping_name")
    # Beside a WKT, false origins may be in its units or in the coordinates'. It alone is sure.
    if "crs_wkt" in attributes and (
        metres_per_unit != 1 or "foot" in attributes["crs_wkt"].lower()
    ):
        return StatedSystem(attributes)
    try:
        earth = _earth(attributes)
        if name == "latitude_longitude":
            return earth or StatedSystem(attributes)
        kind = _BY_NAME[name]
        arguments = {"ellipsoid": earth}
        for argument, key in _arguments(kind).items():
            value = attributes.get(key, attributes.get(argument))
            if value is not None:
                arguments[argument] = value * metres_per_unit if "false_" in key else value
            elif not (argument.startswith(_OPTIONAL) or kind is systems.Mercator):
                raise KeyError(key)
        return kind(**arguments)
    except (KeyError, TypeError, ValueError):
        return StatedSystem(attributes)


def attributes_of(system: Any) -> dict[str, Any]:
    if isinstance(system, StatedSystem):
        return dict(system.attributes)
    attributes: dict[str, Any] = {"grid_mapping_name": system.grid_mapping_name}
    earth = system if isinstance(system, systems.GeogCS) else system.ellipsoid
    if earth is not None:
        attributes["longitude_of_prime_meridian"] = earth.longitude_of_prime_meridian
        axes = {key: getattr(earth, key) for key in ("semi_major_axis", "semi_minor_axis")}
        is_sphere = earth.semi_major_axis == earth.semi_minor_axis
        attributes |= {"earth_radius": earth.semi_major_axis} if is_sphere else axes
        attributes |= {"horizontal_datum_name": earth.datum} if earth.datum else {}
    if kind := _BY_NAME.get(system.grid_mapping_name):
        stated = {key: getattr(system, argument) for argument, key in _arguments(kind).items()}
        attributes |= {key: value for key, value in stated.items() if value is not None}
    return attributes


def says_the_same(attributes: Mapping[str, Any], system: Any) -> bool:
    own = attributes_of(system)
    return own.keys() == attributes.keys() and all(
        np.array_equal(np.ravel(value), np.ravel(attributes[key])) for key, value in own.items()
    )


def _arguments(kind: Any) -> dict[str, str]:
    names = (name for name in inspect.signature(kind).parameters if name != "ellipsoid")
    return {name: _SYSTEMS[kind].get(name, name) for name in names}


def _earth(attributes: Mapping[str, Any]) -> Any:
    major = attributes.get("semi_major_axis", attributes.get("earth_radius"))
    minor = attributes.get("semi_minor_axis")
    if major is None:
        if {"crs_wkt", "spatial_ref", "reference_ellipsoid_name"} & attributes.keys():
            raise KeyError("semi_major_axis")  # only pyproj knows the shape
        return None
    flattening = (attributes.get("inverse_flattening") or None) if minor is None else None
    return systems.GeogCS(major, minor, flattening, attributes.get("longitude_of_prime_meridian"))
