"""Whatever users have, as the forecast that a method learns from or calibrates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast.labels.quantities import usual_name
from aftercast.labels.timing import Timing, show_leads

_SPREAD = r"(?:ens(?:emble)?_)?(?:spread|sd|std|stdev|stddev|standard_deviation)"


def forecast_field(cube: Cube, predictors: Sequence[Cube] = ()) -> tuple[Field, list[Cube]]:
    """The forecast, and the other predictors. A mean with its spread is a normal distribution."""
    field = Field.from_cube(cube).require().require_runs()
    name = field.quantity.usual_name
    spreads = [each for each in predictors if field.form.size == 1 and _is_spread(each, name)]
    if not spreads:
        return field, list(predictors)
    spread = Field.from_cube(spreads[0]).at_points_of(field, "the spread")
    spread = spread.at_times_of(field, "the spread", complete=False)
    scale = spread.values * field.quantity.units_from(spread.quantity.units, "the spread").factor
    values = np.concatenate([field.values, scale.astype(field.dtype)], axis=2)
    others = [each for each in predictors if each is not spreads[0]]
    return field.with_values(values, Form.distribution("normal")), others


def target_of(field: Field, observations: Cube) -> Field:
    """The forecast's cases, labelled with the quantity and period that are to be predicted.

    Those are the observations' where the input is single values of something else.
    """
    observed = Field.unscreened(observations)
    same = observed.quantity.usual_name in (field.quantity.usual_name, "unknown")
    if field.form.kind != "values" or same:
        return field
    periods = np.unique(observed.timing.periods)
    if periods.size > 1:
        raise DataError(
            f"The observations cover several periods ({show_leads(periods)}); keep one."
        )
    timing = Timing.of(field.timing.runs, field.timing.leads, periods[0])
    return replace(
        field, quantity=observed.quantity, timing=replace(timing, zone=field.timing.zone)
    )


def _is_spread(cube: Cube, of: str) -> bool:
    rest, count = re.subn(rf"^{_SPREAD}(?:_of_|_|$)|_{_SPREAD}$", "", usual_name(cube.name()))
    marked = any(each.method == "standard_deviation" for each in cube.cell_methods)
    return bool(count or marked) and usual_name(rest) in ("", of)
