"""Bootstrapped-constrained ECC (Taillardat and Mestre, 2020)."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, take
from aftercast.compute.blocks import map_fields
from aftercast.compute.draws import keyed
from aftercast.compute.notes import note
from aftercast.compute.threads import map_threads
from aftercast.cubes.flags import FLAG_TYPE
from aftercast.cubes.forms import FORECASTS, Form
from aftercast.cubes.pass_through import is_uncalibrated, pass_through
from aftercast.cubes.quantities import Quantity
from aftercast.errors import DataError
from aftercast.options import Between, Count
from aftercast_plugins.rainfall.bootstrap import couple_areas
from aftercast_plugins.rainfall.windows import points_inside, require_grid

_RAW = "the raw ensemble"
_VALUES_AT_ONCE = 1_000_000


class BcECC(Plugin):
    """Take calibrated rain, by area or by point, back to members on the raw grid.

    Within each area it is ECC. Unless the raw ensemble is the wetter, ties (dry points, mostly)
    get the mean of many tie-breaks. Overlapping areas are averaged. A dry point stays dry unless
    that member has raw rain nearby.

    Args:
        raw: The raw members on their own grid.
        repeats: How many tie-breaks to average.
        exact: Use the limit of infinitely many, which is quicker too.
        radius: How near the raw rain must be, in grid points each way.
        seed: Of the tie-breaks.
    """

    raw: Cube
    repeats: Count = 250
    exact: bool = False
    radius: Annotated[int, Between(0)] = 3
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        field = Field.from_cube(cube).require(*FORECASTS)
        if field.quantity.can_be_negative:
            raise DataError(
                f"bc-ECC is for amounts that can be zero, not {field.quantity.name}. Use `ecc`."
            )
        raw = Field.from_cube(self.raw).require("members", role=_RAW)
        if raw.points.area_size > 1:
            raise DataError("--raw holds calibration areas. Give the members before `pool-areas`.")
        raw = raw.in_units_of(field.quantity, _RAW).at_times_of(field, _RAW)
        order = tuple(
            role for role in raw.order if role in field.order or role not in ("run", "lead")
        )
        raw = replace(
            raw, attributes=field.attributes, quantity=field.quantity, flags=None, order=order
        )
        if is_uncalibrated(field):
            return pass_through(raw, "bc-ECC was given a forecast that had not been calibrated")
        index = None
        if all(
            coord.has_bounds() for coord in require_grid(field.points, "the calibrated forecast")
        ):
            index = points_inside(field.points, raw.points, _RAW)
        if index is None or len(index) == 1 or index.shape[1] != field.points.size:
            require_grid(raw.points, _RAW)
            field, index = (
                field.at_points_of(raw, "the calibrated forecast", whose=_RAW),
                np.arange(raw.points.size)[None],
            )
        couple = _Coupling(
            field.form,
            field.quantity,
            index,
            field.points.keys,
            raw.points.shape,
            0 if self.exact else self.repeats,
            self.radius,
        )
        flags = (
            np.zeros((*field.timing.periods.shape, 1, 1), FLAG_TYPE)
            if field.flags is None
            else field.flags[:, :, None]
        )
        keys = field.time_keys(self.seed, "bc-ecc")[..., None, None]
        values, flags = map_fields(couple, field.values, raw.values, flags, keys)
        return raw.with_values(
            values, flags=None if field.flags is None else flags[:, :, 0]
        ).to_cube()


@dataclass(frozen=True)
class _Coupling:
    """The work on one run and lead; its arrays are (k, point)."""

    form: Form
    quantity: Quantity
    index: Array  # (slot, area)
    area_keys: Array
    shape: tuple[int, ...]
    repeats: int
    radius: int

    def __call__(
        self, calibrated: Array, raw: Array, area_flags: Array, key: Array
    ) -> tuple[Array, Array]:
        from scipy.ndimage import maximum_filter

        total, count = np.zeros(raw.shape), np.zeros(raw.shape, np.int32)
        flags = np.zeros((1, raw.shape[1]), FLAG_TYPE)
        step = max(1, _VALUES_AT_ONCE // (len(raw) * len(self.index)))
        parts = [slice(at, at + step) for at in range(0, self.index.shape[1], step)]
        coupled = map_threads(lambda part: self._couple(calibrated[:, part], raw, part, key), parts)
        for part, values in zip(parts, coupled, strict=True):
            for slot, points in enumerate(self.index[:, part]):  # within a slot no point repeats
                inside = points >= 0
                own = values[:, slot, inside]
                total[:, points[inside]] += np.nan_to_num(own)
                count[:, points[inside]] += ~np.isnan(own)
                flags[0, points[inside]] |= np.resize(area_flags[0], self.index.shape[1])[part][
                    inside
                ]
        wet = (raw > 0).reshape(len(raw), *self.shape)
        near = maximum_filter(wet, 2 * self.radius + 1, mode="constant", axes=(-2, -1)).reshape(
            raw.shape
        )
        note(
            ((count == 0) & ~np.isnan(raw)).any(axis=0).sum(),
            "points are in no calibrated area and are masked",
        )
        return (total / count * near).astype(calibrated.dtype), flags

    def _couple(self, calibrated: Array, raw: Array, part: slice, key: Array) -> Array:
        """(member, slot, area)."""
        gathered = np.maximum(take(raw, self.index[:, part]), 0)
        pooled = gathered.reshape(-1, gathered.shape[-1])
        levels = np.minimum(
            np.arange(1, len(pooled) + 1)[:, None] / ((~np.isnan(pooled)).sum(axis=0) + 1), 1
        )
        with np.errstate(all="ignore"):
            quantiles = np.maximum(
                self.form.predictive(calibrated[None, None], self.quantity).quantile(levels), 0
            )
        order = np.argsort(pooled.T, kind="stable")
        results = couple_areas(
            pooled.T, quantiles.T, order, keyed(key[0], self.area_keys[part]), self.repeats
        )
        return np.asarray(results.T.reshape(gathered.shape), calibrated.dtype)
