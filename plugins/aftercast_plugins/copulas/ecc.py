"""Ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting, 2013)."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, as_cases, from_cases
from aftercast.compute.blocks import map_cases
from aftercast.errors import DataError, OptionError
from aftercast.labels.attributes import MASKED
from aftercast.labels.flags import Flag
from aftercast.labels.forms import Form
from aftercast.options import Count
from aftercast_plugins.copulas.reordering import calibrated_field, raw_like, reordered


class ECC(Plugin):
    """Turn a calibrated forecast into members with the rank order of the raw ensemble.

    The raw member of rank k gets the k-th value of a sample from the calibrated forecast, and
    keeps its realization number. Ties are broken at random.

    Args:
        raw: The raw members.
        members: How many to give, if not as many as the raw ensemble has. Its members are used
            again in turn, also for missing ones, and the new ones are numbered on from its last.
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
        held = raw.timing.periods.size * (count + labels.size)
        values = map_cases(partial(_in_turn, count), raw.values, values_per_point=held)
        return raw.with_values(values, Form.members(np.append(labels[:count], more)))


def _in_turn(count: int, block: Array) -> Array:
    """`count` members. The next spare one that is present stands in for one that is missing."""
    raw = as_cases(block)
    members = raw[np.arange(count) % len(raw)]
    if (gappy := np.isnan(members).any(axis=0)).any():
        spare, own = np.roll(raw[:, gappy], -count, axis=0), members[:, gappy]
        spare = np.take_along_axis(spare, np.argsort(np.isnan(spare), axis=0, kind="stable"), 0)
        turn = (np.isnan(own).cumsum(axis=0) - 1) % np.maximum((~np.isnan(spare)).sum(axis=0), 1)
        members[:, gappy] = np.where(np.isnan(own), np.take_along_axis(spare, turn, 0), own)
    return from_cases(members, block)
