"""Further fields that a method learns from, laid out like the forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import DataError, MismatchError, listing
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import Timing

# These do not change, whatever time their file carries.
_STATIC = ("surface_altitude", "land_binary_mask", "land_area_fraction")


def aligned_predictors(
    cubes: Sequence[Cube], site_coords: Sequence[str], forecast: Field
) -> dict[str, Field]:
    """By name, at the forecast's runs, leads and points; missing where a predictor has none."""
    found: dict[str, Field] = {}
    for field in [
        *map(Field.from_cube, cubes),
        *(_from_coord(forecast, name) for name in site_coords),
    ]:
        name = field.quantity.name
        if name in found:
            raise DataError(f"Two predictors are called {name}. Rename one with `convert --name`.")
        if usual_name(name) in _STATIC and field.timing.periods.size == 1:
            field = replace(field, timing=Timing.of(0, 0, kind="static"))
        if field.timing.kind == "valid":
            raise DataError(
                f"The predictor {name} has valid times but no runs. A predictor must be a forecast "
                "or be static; an observation would give the answer away."
            )
        what = f"the predictor {name}"
        placed = field.at_points_of(forecast, what, everywhere=True)
        found[name] = placed.at_times_of(forecast, what, complete=False)
    return dict(sorted(found.items()))


def as_trained(given: dict[str, Field], trained: dict[str, str], what: str) -> dict[str, Field]:
    """The predictors in the order and the units of training. Any other set is an error."""
    spelt = {usual_name(name): field for name, field in given.items()}
    missing = [name for name in trained if name not in given and usual_name(name) not in spelt]
    usual = set(map(usual_name, trained))
    extra = [name for name in given if usual_name(name) not in usual]
    if missing or extra:
        raise MismatchError(
            f"The predictors differ from those that {what} were trained on. "
            f"Missing: {listing(missing, 20)}. Not in the training: {listing(extra, 20)}."
        )
    ordered = {}
    for name, units in trained.items():
        field = given.get(name) or spelt[usual_name(name)]
        ordered[name] = field.in_units_of(field.quantity.in_units(units), f"the predictor {name}")
    return ordered


def _from_coord(forecast: Field, name: str) -> Field:
    points = forecast.points
    usable = {
        each.coord.name(): each for each in points.place_coords() if each.coord.dtype.kind in "fi"
    }
    if name not in usable:
        raise DataError(
            f"The forecast has no coordinate {name!r} to use as a predictor; it has"
            f" {listing(usable)}."
        )
    values = np.tile(points.per_place(usable[name]).astype(np.float32), points.level_count)
    return Field.static(values, points, Quantity(name, usable[name].coord.units))
