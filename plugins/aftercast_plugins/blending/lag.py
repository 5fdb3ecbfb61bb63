"""A time-lagged ensemble."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import take
from aftercast.errors import DataError
from aftercast.labels.forms import Form
from aftercast_plugins.blending.sources import (
    SourceOptions,
    joined_labels,
    side_by_side,
)


class Lag(SourceOptions):
    """Join the members of several runs by valid time, as one ensemble of the latest run.

    A single forecast counts as one member. Members keep their numbers unless those clash, and are
    then numbered from 0, in the order of the inputs. A run's members are masked beyond its end.
    """

    def process(self, cube: Cube) -> Cube:
        sources, timing = side_by_side(cube, self.with_, self.runs)
        if len(sources) < 2:
            raise DataError("Lagging takes two runs or more; found one.")
        fields, parts, numbers = [], [], []
        for source in sources:
            field = source.at(timing).require("members", "values", hint="See `blend`.")
            own = np.flatnonzero(source.present[source.run[source.run >= 0]].any(axis=(0, 1)))
            fields.append(field)
            parts.append(take(field.values, own, 2))
            numbers.append(field.form.labels[own])
        labels = np.concatenate(numbers)
        labels = labels if np.unique(labels).size == labels.size else np.arange(labels.size)
        values = take(np.concatenate(parts, axis=2), np.argsort(labels), 2)
        result = replace(joined_labels(fields), values=values, form=Form.members(np.sort(labels)))
        return replace(result, tags=()).to_cube()
