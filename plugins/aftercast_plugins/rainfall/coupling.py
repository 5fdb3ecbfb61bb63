"""bc-ECC for one field: areas coupled, averaged where they overlap, and constrained."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, take
from aftercast.compute.draws import keyed
from aftercast.compute.notes import note
from aftercast.compute.threads import map_threads
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast_plugins.rainfall.bootstrap import couple_areas

_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Coupling:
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
        area_flags = np.resize(area_flags[0], self.index.shape[1])
        step = max(1, _VALUES_AT_ONCE // (len(raw) * len(self.index)))
        parts = [slice(at, at + step) for at in range(0, self.index.shape[1], step)]
        coupled = map_threads(lambda part: self._couple(calibrated[:, part], raw, part, key), parts)
        for part, values in zip(parts, coupled, strict=True):
            for slot, points in enumerate(self.index[:, part]):  # within a slot no point repeats
                inside = points >= 0
                own = values[:, slot, inside]
                total[:, points[inside]] += np.nan_to_num(own)
                count[:, points[inside]] += ~np.isnan(own)
                flags[0, points[inside]] |= area_flags[part][inside]
        wet = (raw > 0).reshape(len(raw), *self.shape)
        near = maximum_filter(wet, 2 * self.radius + 1, mode="constant", axes=(-2, -1))
        note(
            ((count == 0) & ~np.isnan(raw)).any(axis=0).sum(),
            "points are in no calibrated area and are masked",
            singular="point is in no calibrated area and is masked",
        )
        return (total / count * near.reshape(raw.shape)).astype(calibrated.dtype), flags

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
