"""Ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting, 2013)."""

from dataclasses import replace
from typing import Literal

from iris.cube import Cube

from aftercast import Plugin
from aftercast.errors import DataError
from aftercast_plugins.copulas.reordering import calibrated_field, raw_like, reordered


class ECC(Plugin):
    """Turn a calibrated forecast into members with the rank order of the raw ensemble.

    The raw member of rank k gets the k-th value of a sample from the calibrated forecast, and
    keeps its realization number. Ties are broken at random.

    Args:
        raw: The raw members.
        sampling: The sample's levels: i/(m+1) (ECC-Q), random (ECC-R), random within each m-th
            (ECC-S), or each member's level in a normal fit to the raw ensemble (ECC-T).
        shared_levels: Draw random levels once for each run, and not at each point.
        seed: Of the random draws.
    """

    raw: Cube
    sampling: Literal["quantile", "random", "stratified", "transformation"] = "quantile"
    shared_levels: bool = False
    seed: int = 0

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube)
        can_be_dry = field.form.kind == "distribution" and field.form.family.mass_at_zero
        if self.sampling == "transformation" and can_be_dry:
            raise DataError(
                "ECC-T fits a normal law to the raw members, which cannot describe the dry members"
                f" behind {field.form}. Use another --sampling."
            )
        raw = raw_like(self.raw, field)
        result = reordered(
            field, raw.values, raw.form.labels, self.seed, self.sampling, self.shared_levels
        )
        same_axes = set(raw.order) == {*field.order, "member"}
        order = raw.order if same_axes else result.order
        return replace(result, tags=result.tags + raw.member_tags, order=order).to_cube()
