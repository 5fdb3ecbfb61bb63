"""The linear transfer from a coarse model to each point of a fine grid."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.cubes.flags import FLAG_TYPE, Flag, flag_metadata, raise_flags
from aftercast.cubes.forms import Form
from aftercast.cubes.layout import POINT, Variable, assemble, label_coord, plain
from aftercast.cubes.models import ModelFormat, trained_quantity
from aftercast.cubes.observations import Observations
from aftercast.cubes.pass_through import LateCube, OnMissing, pass_through, require_unless_forgiven
from aftercast.cubes.points import Points
from aftercast.cubes.quantities import Quantity
from aftercast.cubes.timing import show_cycles
from aftercast.errors import DataError, MismatchError
from aftercast.options import Between
from aftercast.times import DAY, HOUR
from aftercast_plugins.spatial.extract import interpolated
from aftercast_plugins.spatial.placing import Method, places_of, stencil_between

FORMAT = ModelFormat("downscaling coefficients", 1, "estimate-downscaling")
_SEASONS = ("DJF", "MAM", "JJA", "SON")
_AXES = ("season", "hour", POINT)


class EstimateDownscaling(Plugin):
    """Regress each point of a fine model on a coarse one, by season and hour of the day.

    The input is the coarse archive; of an ensemble the mean is used. With too few cases, a season
    takes the fit of all seasons, else no correction, and is flagged.

    Args:
        fine: The fine model's forecasts for the same runs and leads, or its analyses.
        method: How the coarse field is first brought to the fine points.
        min_cases: The fewest cases to fit a line to.
    """

    fine: Cube
    method: Method = "bilinear"
    min_cases: Annotated[int, Between(3)] = 10

    def process(self, cube: Cube) -> Cube:
        coarse, fine = (_mean(Field.from_cube(each).require()) for each in (cube, self.fine))
        places = places_of(self.fine)
        moved = interpolated(
            coarse, places, stencil_between(coarse.points, places, self.method, "the input")
        )
        if fine.timing.kind == coarse.timing.kind == "forecast" and fine.timing.leads.any():
            what = "the fine model"
            truth = (
                fine.in_units_of(coarse.quantity, what)
                .at_points_of(moved, what)
                .at_times_of(moved, what, complete=False)
                .values
            )
        else:
            truth = Observations(fine.to_cube(), moved).at(moved.timing)
        valid = coarse.timing.valid.ravel()
        hours, hour_of = np.unique(valid % DAY, return_inverse=True)
        fit = partial(_fitted, _season_of(valid), hour_of, self.min_cases)
        slope, intercept, flags = map_points(fit, moved.values, truth)
        axes = {
            "season": [
                label_coord("season", np.arange(4, dtype=np.int32)),
                label_coord("season_name", _SEASONS),
            ],
            "hour": [label_coord("hour", (hours / HOUR).astype(np.float32), "hours")],
        }
        variables = [
            Variable(slope, _AXES, {"long_name": "slope", "units": "1"}),
            Variable(intercept, _AXES, {"long_name": "intercept", "units": coarse.quantity.units}),
            Variable(flags, _AXES, flag_metadata()),
        ]
        attributes = FORMAT.attributes(coarse, int(valid.max())) | {
            "downscaling_method": self.method
        }
        return assemble(variables, axes, moved.points, attributes)


class ApplyDownscaling(Plugin):
    """Bring members, percentiles or single values from a coarse grid to the fine one.

    Args:
        coefficients: From `estimate-downscaling`.
        on_missing: If they have not arrived: fail, or issue the forecast unchanged and marked.
    """

    coefficients: LateCube
    on_missing: OnMissing = "fail"

    def check_options(self) -> None:
        require_unless_forgiven(self, "coefficients")

    def process(self, cube: Cube) -> Cube:
        field, model = (
            _timed(Field.from_cube(cube).require("members", "percentiles", "values")),
            self.coefficients,
        )
        if model is None:
            return pass_through(field, "there are no downscaling coefficients")
        FORMAT.check(model)
        trained = trained_quantity(model)
        conversion = field.quantity.conversion_from(trained, "the downscaling coefficients")
        leading = [model.coord_dims(name)[0] for name in _AXES[:2]]
        points, dims = Points.from_cube(model, leading, [])
        hours, valid = np.rint(model.coord("hour").points.astype(float) * HOUR), field.timing.valid
        if ((hour_of := find(valid % DAY, hours)) < 0).any():
            raise MismatchError(
                f"The forecast is valid at {show_cycles(valid[hour_of < 0] % DAY)}, but the"
                f" downscaling coefficients are for {show_cycles(hours.astype(int))}."
            )
        moved = interpolated(
            field,
            points,
            stencil_between(
                field.points, points, model.attributes["downscaling_method"], "the input"
            ),
        )
        if moved.points.shape != points.shape:
            raise MismatchError(
                "The forecast and the downscaling coefficients differ in their further axes."
            )
        slope, intercept, flags = (
            take(
                plain(each.core_data(), range(model.ndim), leading, dims).reshape(
                    (-1, points.size)
                ),
                _season_of(valid) * hours.size + hour_of,
                0,
            )
            for each in (
                model,
                model.ancillary_variable("intercept"),
                model.ancillary_variable("status_flag"),
            )
        )
        intercept = conversion(intercept) - slope * conversion.offset
        transfer = partial(_transferred, field.quantity, field.form.kind == "percentiles")
        values, flags = map_points(transfer, moved.values, slope, intercept, flags)
        return moved.with_values(values, flags=flags).to_cube()


def _timed(field: Field) -> Field:
    if field.timing.kind in ("static", "lead"):
        raise DataError(
            f"Downscaling goes by season and hour, but {field.quantity.name} has no times."
        )
    return field


def _mean(field: Field) -> Field:
    return replace(_timed(field).with_values(field.mean(), Form()), flags=None)


def _season_of(valid: Array) -> Array:
    return np.asarray(
        (valid.astype("datetime64[s]").astype("datetime64[M]").astype(int) + 1) % 12 // 3
    )


def _line(x: Array, y: Array, min_cases: int) -> Array:
    """(slope, intercept) by point from (case, point); NaN with too few cases."""
    known = ~np.isnan(x + y)
    count = known.sum(axis=0)
    centres = [np.where(known, each, 0).sum(axis=0) / count for each in (x, y)]
    dx, dy = (
        np.where(known, each - centre, 0) for each, centre in zip((x, y), centres, strict=True)
    )
    variation = (dx * dx).sum(axis=0)
    slope = np.where(
        variation > count * (1e-7 * centres[0]) ** 2, (dx * dy).sum(axis=0) / variation, 1.0
    )
    return np.where(count >= min_cases, [slope, centres[1] - slope * centres[0]], np.nan)


def _fitted(
    season_of: Array, hour_of: Array, min_cases: int, coarse: Array, fine: Array
) -> tuple[Array, ...]:
    x, y = (each.reshape(hour_of.size, -1).astype(float) for each in (coarse, fine))
    own, pooled = np.empty((2, 2, 4, hour_of.max() + 1, x.shape[1]))
    for hour in range(hour_of.max() + 1):
        pooled[:, :, hour] = _line(x[hour_of == hour], y[hour_of == hour], min_cases)[:, None]
        for season in range(4):
            cases = (hour_of == hour) & (season_of == season)
            own[:, season, hour] = _line(x[cases], y[cases], min_cases)
    short, shorter = np.isnan(own[0]), np.isnan(pooled[0])
    identity = np.array([1.0, 0.0])[:, None, None, None]
    slope, intercept = np.where(short, np.where(shorter, identity, pooled), own).astype(
        coarse.dtype
    )
    return (
        slope,
        intercept,
        raise_flags({Flag.POOLED_FIT: short & ~shorter, Flag.UNCALIBRATED: shorter}),
    )


def _transferred(
    quantity: Quantity, rising: bool, values: Array, slope: Array, intercept: Array, flags: Array
) -> tuple[Array, Array]:
    result = np.clip(
        slope[:, :, None] * values.astype(float) + intercept[:, :, None], *quantity.limits
    )
    marks = np.nan_to_num(flags).astype(FLAG_TYPE)
    raised = raise_flags({flag: marks & flag > 0 for flag in (Flag.POOLED_FIT, Flag.UNCALIBRATED)})
    result = np.where(rising & (slope[:, :, None] < 0), result[:, :, ::-1], result)
    return result.astype(values.dtype), raised
