"""What training and prediction share: the stored format, and the table of features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, find
from aftercast.learning import Form, ModelFormat, Quantity, map_points
from aftercast_plugins.qrf.features import INPUT, Feature, feature_values

BYTE = "byte"
FORMAT = ModelFormat("quantile regression forests", 1, "train-qrf", (), row_axis=BYTE)


def input_field(cube: Cube) -> Field:
    return Field.from_cube(cube).require_runs()


def feature_table(
    features: Sequence[Feature], field: Field, predictors: Mapping[str, Field], trained_leads: Array
) -> AnyArray:
    """(run, lead, column, point) in single precision; the last column is the input's mean."""
    fields = {INPUT: field, **predictors}
    position = find(field.timing.leads, trained_leads)
    previous = np.where(position > 0, find(trained_leads[position - 1], field.timing.leads), -1)
    table = _Table(
        [*features, Feature(INPUT, "mean", "")],
        {name: (each.form, each.quantity) for name, each in fields.items()},
        field.timing.valid,
        previous,
    )
    held = field.timing.periods.size * sum(each.width for each in features)
    return map_points(table, *(each.values for each in fields.values()), values_per_point=held)


@dataclass(frozen=True)
class _Table:
    features: Sequence[Feature]
    fields: Mapping[str, tuple[Form, Quantity]]
    valid: Array
    previous: Array

    def __call__(self, *blocks: Array) -> Array:
        forecasts = {
            name: form.predictive(block, quantity)
            for (name, (form, quantity)), block in zip(self.fields.items(), blocks, strict=True)
        }
        columns = [
            feature_values(each, forecasts[each.field], blocks[0], self.valid, self.previous)
            for each in self.features
        ]
        return np.concatenate(columns, axis=2, dtype=np.float32)
