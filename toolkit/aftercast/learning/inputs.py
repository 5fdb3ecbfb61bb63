"""Turn whatever users have into the forecast and the predictors that a method works on."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array, as_cases, from_cases
from aftercast.compute.blocks import map_cases
from aftercast.cubes.events import compute_chances
from aftercast.cubes.field import Field
from aftercast.errors import DataError, MismatchError, list_some
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import Timing, show_leads
from aftercast.predictive import even_levels

# These stand in for a distribution that has no family.
FINE_PERCENTILES = Form.percentiles(np.arange(1, 100))
_SPREAD_WORDS = r"(?:ens(?:emble)?_)?(?:spread|sd|std|stdev|stddev|standard_deviation)"
# These do not change, whatever time their file carries.
_STATIC_QUANTITIES = ("surface_altitude", "land_binary_mask", "land_area_fraction")


def forecast_field(cube: Cube, predictors: Sequence[Cube] = ()) -> tuple[Field, list[Cube]]:
    """Read the forecast, and return it with the predictors that remain.

    If the forecast is a mean and one predictor is its spread, the two become a normal distribution.
    """
    return join_spread(Field.from_cube(cube).require().require_runs(), predictors)


def join_spread(forecast: Field, predictors: Sequence[Cube]) -> tuple[Field, list[Cube]]:
    """Join a mean and any spread among the predictors. Return them, and the other predictors."""
    name = forecast.quantity.usual_name
    spread_cubes = [predictor for predictor in predictors if _is_spread_of(predictor, name)]
    if forecast.form.size > 1 or not spread_cubes:
        return forecast, list(predictors)
    spread = Field.from_cube(spread_cubes[0]).at_points_of(forecast, "the spread")
    spread = spread.at_times_of(forecast, "the spread", complete=False)
    scale = spread.values * forecast.quantity.units_from(spread.quantity.units, "the spread").factor
    parameters = np.concatenate([forecast.values, scale.astype(forecast.dtype)], axis=2)
    remaining = [predictor for predictor in predictors if predictor is not spread_cubes[0]]
    return forecast.with_values(parameters, Form.distribution("normal")), remaining


def target_of(field: Field, observations: Cube) -> Field:
    """Label the forecast's cases with the quantity and the period that are to be predicted.

    Those are the observations' if the forecast is single values of another quantity. Otherwise
    the forecast itself is returned.
    """
    observed = Field.unscreened(observations)
    is_same_quantity = observed.quantity.usual_name in (field.quantity.usual_name, "unknown")
    if field.form.kind != "values" or is_same_quantity:
        return field
    periods = np.unique(observed.timing.periods)
    if periods.size > 1:
        raise DataError(
            f"The observations cover several periods ({show_leads(periods)}); keep one."
        )
    timing = Timing.of(field.timing.runs, field.timing.leads, periods[0])
    timing = replace(timing, zone=field.timing.zone)
    return replace(field, quantity=observed.quantity, timing=timing)


def aligned_predictors(
    cubes: Sequence[Cube], site_coords: Sequence[str], forecast: Field
) -> dict[str, Field]:
    """Lay out each predictor at the forecast's runs, leads and points, and return them by name.

    A predictor is missing wherever it has no value. `site_coords` names coordinates of the
    forecast, such as its altitude, that are predictors too.
    """
    fields = [Field.from_cube(cube) for cube in cubes]
    fields += [_read_coord_as_field(forecast, name) for name in site_coords]
    aligned: dict[str, Field] = {}
    for field in fields:
        name = field.quantity.name
        if name in aligned:
            raise DataError(f"Two predictors are called {name}. Rename one with `convert --name`.")
        if usual_name(name) in _STATIC_QUANTITIES and field.timing.periods.size == 1:
            field = replace(field, timing=Timing.of(0, 0, kind="static"))
        if field.timing.kind == "valid":
            raise DataError(
                f"The predictor {name} has valid times but no runs. A predictor must be a forecast "
                "or be static; an observation would give the answer away."
            )
        what = f"the predictor {name}"
        at_points = field.at_points_of(forecast, what, everywhere=True)
        aligned[name] = at_points.at_times_of(forecast, what, complete=False)
    return dict(sorted(aligned.items()))


def as_trained(given: dict[str, Field], trained: dict[str, str], what: str) -> dict[str, Field]:
    """Put the predictors in the order and the units of training. Any other set is an error.

    Args:
        given: The predictors, by name.
        trained: The units that each had in training, by name.
        what: How messages call the model.
    """
    by_usual_name = {usual_name(name): field for name, field in given.items()}
    usual_trained_names = set(map(usual_name, trained))
    missing = [name for name in trained if usual_name(name) not in by_usual_name]
    extra = [name for name in given if usual_name(name) not in usual_trained_names]
    if missing or extra:
        raise MismatchError(
            f"The predictors differ from those that {what} were trained on. "
            f"Missing: {list_some(missing, 20)}. Not in the training: {list_some(extra, 20)}."
        )
    ordered = {}
    for name, units in trained.items():
        field = given.get(name) or by_usual_name[usual_name(name)]
        ordered[name] = field.in_units_of(field.quantity.in_units(units), f"the predictor {name}")
    return ordered


def convert_field(field: Field, form: Form) -> Field:
    """Return the same forecast in another form, such as percentiles of its members."""
    if field.form.is_like(form):
        return field
    convert_block = partial(_convert_block, field.form, form, field.quantity)
    values_per_point = field.timing.periods.size * (form.size + field.form.size)
    values = map_cases(convert_block, field.values, values_per_point=values_per_point)
    return field.with_values(values, form)


def convert_cases(values: Array, source: Form, form: Form, quantity: Quantity) -> Array:
    """Convert (k, case) to another form. A family takes the mean and spread as its parameters."""
    if source.is_like(form):
        return values
    forecasts = source.predictive(values[None, None], quantity)
    if form.kind == "distribution":
        return form.family.like(forecasts.mean(), forecasts.spread(), quantity.limits).parameters
    if form.kind == "probabilities":
        rounding = quantity.rounding(form.labels) if source.is_sample else np.zeros(form.size)
        return compute_chances(forecasts, form, rounding)
    if form.kind == "values":
        return forecasts.mean()[None]
    levels = form.labels / 100 if form.kind == "percentiles" else even_levels(form.size)
    return np.asarray(forecasts.quantile(levels[:, None]))


def _convert_block(source: Form, form: Form, quantity: Quantity, block: Array) -> Array:
    cases = convert_cases(as_cases(block), source, form, quantity)
    return from_cases(cases, block).astype(block.dtype)


def _is_spread_of(cube: Cube, quantity_name: str) -> bool:
    pattern = rf"^{_SPREAD_WORDS}(?:_of_|_|$)|_{_SPREAD_WORDS}$"
    rest_of_name, match_count = re.subn(pattern, "", usual_name(cube.name()))
    has_cell_method = any(method.method == "standard_deviation" for method in cube.cell_methods)
    return bool(match_count or has_cell_method) and usual_name(rest_of_name) in ("", quantity_name)


def _read_coord_as_field(forecast: Field, name: str) -> Field:
    points = forecast.points
    numeric_coords = {
        placed.coord.name(): placed
        for placed in points.place_coords()
        if placed.coord.dtype.kind in "fi"
    }
    if name not in numeric_coords:
        raise DataError(
            f"The forecast has no coordinate {name!r} to use as a predictor; it has"
            f" {list_some(numeric_coords)}."
        )
    placed = numeric_coords[name]
    values = np.tile(points.per_place(placed).astype(np.float32), points.level_count)
    return Field.static(values, points, Quantity(name, placed.coord.units))
