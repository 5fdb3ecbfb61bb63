"""IMPROVER's reliability tables, as our curves."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.labels.attributes import CONTENT, TIDIED
from aftercast.learning import BY_HOUR, Points, Quantity, usual_name
from aftercast_plugins.corrections.tables import CASES, curves, fewest_in_a_bin


def curves_of(tables: Cube, forecast: Quantity) -> tuple[Field, Array, Array]:
    """A field with the labels; (probability and frequency, threshold, knot, point); the cases."""
    plain = tables[:, CASES, 0]
    del plain.attributes[CONTENT]
    for name in ("table_row_name", "bin"):
        plain.remove_coord(name)
    field = Field.unscreened(plain).require_runs("the reliability tables")
    if not field.points.shape and not field.points.identifiers:  # x and y are only a midpoint
        field = replace(field, points=Points())
    if field.quantity.usual_name == usual_name(forecast.name_at_a_point):  # they name no vicinity
        field = replace(field, quantity=replace(field.quantity, name=forecast.name))
    values = np.asarray(tables.data, float).reshape(*tables.shape[:3], -1)
    is_tidy = tables.attributes[TIDIED] or (len(values) == 1 and _looks_tidy(values[0]))
    knots = [
        curves(each, np.ones(each.shape[2]) if is_tidy else fewest_in_a_bin(each), not is_tidy)
        for each in values
    ]
    counts = values[:, CASES].sum(axis=1).max(axis=0).astype(np.int32)
    return field.with_attributes(**{BY_HOUR: "true"}), np.stack(knots, axis=1), counts


def _looks_tidy(table: Array) -> bool:
    """The file of a single threshold does not show it. Tidying leaves no fall and no empty bin."""
    if table.shape[2] > 1:
        return False
    events, _, cases = table[..., 0]
    return bool(cases.all() and (np.diff(events / cases) > -1e-5).all())
