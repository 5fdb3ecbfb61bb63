"""Ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting, 2013)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import take
from aftercast.errors import DataError, OptionError
from aftercast.labels.flags import Flag
from aftercast.labels.forms import Form
from aftercast.learning.masking import MASKED
from aftercast.options import Count
from aftercast_plugins.copulas.reordering import calibrated_field, raw_like, reordered


class ECC(Plugin):
    """Turn a calibrated forecast into members with the rank order of the raw ensemble.

    The raw member of rank k gets the k-th value of a sample from the calibrated forecast, and
    keeps its realization number. Ties are broken at random.

    Args:
        raw: The raw members.
        members: How many to give, if not as many as the raw ensemble has. Its members are used
            again in turn, and the new ones are numbered on from its last.
        sampling: The sample's levels: i/(m+1) (ECC-Q), random (ECC-R), random within each m-th
            (ECC-S), or each member's level in a normal fit to the raw ensemble (ECC-T).
        shared_levels: Draw random levels once for each run, and not at each point.
        seed: Of the random draws.
    """

    raw: Cube
    members: Count | None = None
    sampling: Literal["quantile", "random", "stratified", "transformation"] = "quantile"
    shared_levels: bool = False
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube)
        can_be_dry = field.form.kind == "distribution" and field.form.family.mass_at_zero
        if self.sampling == "transformation" and can_be_dry:
            raise DataError(
                "ECC-T fits a normal distribution to the raw members, which cannot describe the dry"
                f" members behind {field.form}. Use another --sampling."
            )
        raw = self._recycled(raw_like(self.raw, field, self.members))
        result = reordered(
            field, raw.values, raw.form.labels, self.seed, self.sampling, self.shared_levels
        )
        if field.flags is not None and MASKED in field.attributes:
            outside = field.flags[:, :, None] & Flag.OUTSIDE_MASK > 0
            values = np.where(outside, raw.values.astype(result.dtype), result.values)
            result = replace(result, values=values)
        same_axes = set(raw.order) == {*field.order, "member"}
        order = raw.order if same_axes else result.order
        return replace(result, tags=result.tags + raw.member_tags, order=order).to_cube()

    def _recycled(self, raw: Field) -> Field:
        labels, count = raw.form.labels, self.members or raw.form.size
        if count == labels.size:
            return raw
        if count > labels.size and self.sampling == "transformation":
            raise OptionError("ECC-T would give a recycled member the same values again.")
        more = labels.max() + 1 + np.arange(max(count - labels.size, 0))
        values = take(raw.values, np.arange(count) % labels.size, 2)
        return raw.with_values(values, Form.members(np.append(labels[:count], more)))
