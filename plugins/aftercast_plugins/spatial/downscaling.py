"""The linear transfer from a coarse model to each point of a fine grid."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, find, take
from aftercast.compute.blocks import map_points
from aftercast.cubes.layout import POINT, Variable, assemble, to_plain_array
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError, MismatchError
from aftercast.labels.coord_names import label_coord
from aftercast.labels.flags import flag_metadata
from aftercast.labels.forms import Form
from aftercast.labels.points import Points
from aftercast.labels.timing import show_cycles
from aftercast.learning import Given
from aftercast.learning.missing_inputs import (
    LateCube,
    OnMissing,
    pass_through,
    require_unless_forgiven,
)
from aftercast.learning.models import ModelFormat, read_trained_quantity
from aftercast.options import Between
from aftercast.times import DAY, HOUR, months_of
from aftercast_plugins.spatial.extract import interpolated
from aftercast_plugins.spatial.placing import Method, places_of, stencil_between
from aftercast_plugins.spatial.transfer import fitted_lines, transferred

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
        fit = partial(fitted_lines, _season_of(valid), hour_of, self.min_cases)
        slope, intercept, flags = map_points(fit, moved.values, truth)
        axes = {
            "season": [
                label_coord("season", np.arange(4, dtype=np.int32)),
                label_coord("season_name", _SEASONS),
            ],
            "hour": [label_coord("hour", (hours / HOUR).astype(np.float32), "hours")],
        }
        variables = [
            Variable.named("slope", slope, _AXES),
            Variable.named("intercept", intercept, _AXES, coarse.quantity.units),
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

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        """Downscale a forecast for `aftercast apply`."""
        return cls(coefficients=model).process(forecast)

    def check_options(self) -> None:
        require_unless_forgiven(self, "coefficients")

    def process(self, cube: Cube) -> Cube:
        field = _timed(Field.from_cube(cube).require("members", "percentiles", "values"))
        model = self.coefficients
        if model is None:
            return pass_through(field, "there are no downscaling coefficients")
        FORMAT.check(model)
        trained = read_trained_quantity(model)
        conversion = field.quantity.conversion_from(trained, "the downscaling coefficients")
        leading = [model.coord_dims(name)[0] for name in _AXES[:2]]
        points, dims = Points.from_cube(model, leading, [])
        hours, valid = np.rint(model.coord("hour").points.astype(float) * HOUR), field.timing.valid
        if ((hour_of := find(valid % DAY, hours)) < 0).any():
            raise MismatchError(
                f"The forecast is valid at {show_cycles(valid[hour_of < 0] % DAY)}, but the"
                f" downscaling coefficients are for {show_cycles(hours.astype(int))}."
            )
        method = model.attributes["downscaling_method"]
        stencil = stencil_between(field.points, points, method, "the input")
        moved = interpolated(field, points, stencil)
        if moved.points.shape != points.shape:
            raise MismatchError(
                "The forecast and the downscaling coefficients differ in their further axes."
            )
        rows = _season_of(valid) * hours.size + hour_of

        def at_cases(stored: Any) -> AnyArray:
            table = to_plain_array(stored.core_data(), range(model.ndim), leading, dims)
            return take(table.reshape((-1, points.size)), rows, 0)

        slope = at_cases(model)
        intercept = at_cases(model.ancillary_variable("intercept"))
        flags = at_cases(model.ancillary_variable("status_flag"))
        intercept = conversion(intercept) - slope * conversion.offset
        transfer = partial(transferred, field.quantity, field.form.kind == "percentiles")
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
    return np.asarray((months_of(valid) + 1) % 12 // 3)
