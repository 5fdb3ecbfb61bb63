"""What the reordering plugins share."""

from dataclasses import dataclass, replace

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, as_cases, from_cases
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import case_keys
from aftercast.compute.notes import note, warn
from aftercast.errors import DataError
from aftercast.labels.attributes import SAMPLING
from aftercast.labels.forms import FORECASTS, Form
from aftercast.labels.quantities import Quantity
from aftercast.learning.checks import warn_if_raw
from aftercast_plugins.copulas.sampling import Sampler

_RAW = "the raw ensemble"


def calibrated_field(cube: Cube) -> Field:
    return Field.from_cube(cube).require(*FORECASTS)


def raw_like(cube: Cube, field: Field, wanted: int | None = None) -> Field:
    """The raw members at the calibrated forecast's runs, leads and points, and in its units."""
    raw = Field.from_cube(cube).require("members", role=_RAW)
    if field.points.area_size > 1 and raw.points.area_size == 1:
        raise DataError("The input is calibration areas; `bc-ecc` takes those back to the grid.")
    if raw.form.size == 1 and wanted is None:
        warn("The raw forecast has one member, so this is only the median. See `sample --members`.")
    warn_if_raw(field)
    return raw.in_units_of(field.quantity, _RAW).at_points_of(field, _RAW).at_times_of(field, _RAW)


def reordered(
    field: Field,
    template: AnyArray,
    labels: Array,
    seed: int,
    sampling: str = "quantile",
    shared_levels: bool = False,
) -> Field:
    """Members with the margins of `field` and the ranks of `template`."""
    keys = field.time_keys(seed, "reorder")
    at_lead_zero = replace(field, timing=replace(field.timing, leads=0 * field.timing.leads))
    run_keys = at_lead_zero.time_keys(seed, "levels") if shared_levels else None
    reorder = _Reorder(field.form, field.quantity, Sampler(sampling, labels), keys, run_keys)
    held = field.timing.periods.size * labels.size
    values = map_points(
        reorder, field.values, template, field.points.keys, values_per_point=2 * held
    )
    return field.with_values(values, Form.members(labels)).with_attributes(**{SAMPLING: sampling})


@dataclass(frozen=True)
class _Reorder:
    form: Form
    quantity: Quantity
    sampler: Sampler
    time_keys: Array
    level_keys: Array | None

    def __call__(self, values: Array, template: Array, point_keys: Array) -> Array:
        shape = (*values.shape[:2], self.sampler.labels.size, values.shape[-1])
        cases = as_cases(np.broadcast_to(template, shape))
        lost = np.isnan(cases[0]) & ~np.isnan(values[:, :, 0].ravel())
        note(
            np.isnan(cases[:, lost]).all(axis=0).sum(),
            "points have no raw members and are masked",
            singular="point has no raw members and is masked",
        )
        shared = None if self.level_keys is None else case_keys(self.level_keys, 0 * point_keys)
        forecasts = self.form.predictive(values, self.quantity)
        members = self.sampler.reordered(
            forecasts, cases, case_keys(self.time_keys, point_keys), shared
        )
        return from_cases(self.quantity.checked(members), values).astype(values.dtype)
