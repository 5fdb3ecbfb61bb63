"""Bootstrapped-constrained ECC (Taillardat and Mestre, 2020)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.blocks import map_fields
from aftercast.errors import DataError
from aftercast.labels.flags import FLAG_TYPE
from aftercast.labels.forms import FORECASTS
from aftercast.learning.checks import warn_if_raw
from aftercast.learning.missing_inputs import is_uncalibrated, pass_through
from aftercast.options import Between, Count
from aftercast_plugins.rainfall.coupling import Coupling
from aftercast_plugins.rainfall.windows import points_inside

_RAW = "the raw ensemble"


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
        warn_if_raw(field)
        index = None
        if all(
            coord.has_bounds() for coord in field.points.require_grid("the calibrated forecast")
        ):
            index = points_inside(field.points, raw.points, _RAW)
        if index is None or len(index) == 1 or index.shape[1] != field.points.size:
            raw.points.require_grid(_RAW)
            field = field.at_points_of(raw, "the calibrated forecast", whose=_RAW)
            index = np.arange(raw.points.size)[None]
        couple = Coupling(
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
        flags = None if field.flags is None else flags[:, :, 0]
        return raw.with_values(values, flags=flags).to_cube()
