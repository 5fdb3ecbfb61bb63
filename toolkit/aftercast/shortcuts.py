"""Pictures, and scores of bare arrays, for Python."""

from typing import Any, Literal

import numpy as np
from cf_units import Unit
from iris.coords import DimCoord
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.errors import DataError, OptionError
from aftercast.io.in_memory import as_cube
from aftercast.labels.forms import Form
from aftercast.labels.points import Placed, Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import RUN, Timing
from aftercast.options import list_options
from aftercast.plugin import convert_option
from aftercast.times import DAY, Duration, Time


def plot(
    data: Any,
    *,
    observations: Any = None,
    kind: Literal["auto", "map", "trajectory"] = "auto",
    site: str | None = None,
    run: Time | None = None,
    lead: Duration | None = None,
) -> Any:
    """Draw a forecast, a score or a model as `aftercast plot` does, and return the Matplotlib
    figure.

    Args:
        data: A cube, or an xarray or pandas object.
        observations: To add to a trajectory.
        kind: For a forecast: a map, or one site's trajectory.
        site: The site of a trajectory. By default the first.
        run: The run to draw. By default the last.
        lead: The lead of a map. By default the first.
    """
    command = registry.load_entry("plot", registry.COMMANDS)
    given = {"observations": observations, "kind": kind, "site": site, "run": run, "lead": lead}
    checked = {
        option.name: convert_option(option, given[option.name])
        for option in list_options(command)
        if option.name in given
    }
    return command.figure(data if isinstance(data, Cube) else as_cube(data), **checked)


def score(name: str, forecast: Any, observed: Any, *, member_axis: int = -1, **options: Any) -> Any:
    """Compute any score of arrays that have no labels, and so are paired by position.

    >>> score("crps", [[1.0, 3.0], [2.0, 2.0]], [2.0, 2.0])
    0.25
    >>> score("crps", [[1.0, 3.0], [2.0, 2.0]], [2.0, 2.0], keep=0)
    array([0.5, 0. ])

    Args:
        name: The score's command, such as "crps" or "energy-score".
        forecast: Like `observed`, with or without a further axis of members.
        observed: Its first axis is the cases, in order of time. NaN is missing, in both.
        member_axis: Where the members are.
        **options: The score's own. `keep` and `over` take axes of `observed`, by number; `over` is
            the last by default. `reference` and `weights` are arrays.

    Returns:
        A number or an array: the score's main figure, by thresholds and then kept axes, each in
        the order given.
    """
    plugin = registry.get_plugin(name)
    option_names = {option.name for option in list_options(plugin)}
    if not {"observations", "keep"} <= option_names:
        raise OptionError(f"{name} is no score. `aftercast list` names them.")
    truth = _as_floats(observed)
    shape = truth.shape
    if "over" in option_names:
        options.setdefault("over", -1)
    for key in options.keys() & {"keep", "over"}:
        options[key] = [_axis_name(axis, len(shape)) for axis in np.atleast_1d(options[key])]
    if "weights" in options:
        options["weights"] = _make_cube(
            np.broadcast_to(_as_floats(options["weights"]), shape), shape
        )
    if "reference" in options:
        options["reference"] = _make_cube(_as_floats(options["reference"]), shape, member_axis)
    result = plugin(observations=_make_cube(truth, shape), **options)(
        _make_cube(_as_floats(forecast), shape, member_axis)
    )
    values = _in_callers_order(result, options)
    return values if values.ndim else float(values)


def _in_callers_order(result: Cube, options: dict[str, Any]) -> Array:
    """Return a result's values with its thresholds and kept axes in the order that was asked for.

    A result has its labels sorted, but an array's order is all that its reader has.
    """
    values = np.ma.filled(result.data.astype(float), np.nan)
    kept_names = [RUN if name == "run" else name for name in dict.fromkeys(options.get("keep", ()))]
    kept_dims = [dim for name in kept_names for dim in result.coord_dims(name)]
    other_dims = [dim for dim in range(values.ndim) if dim not in kept_dims]
    for asked in (options[key] for key in ("thresholds", "levels") if key in options):
        labels, order = np.unique(asked, return_inverse=True)
        if label_dims := [dim for dim in other_dims if values.shape[dim] == labels.size]:
            values = values.take(order.ravel(), label_dims[0])
    return np.moveaxis(values, kept_dims, range(len(other_dims), values.ndim))


def _as_floats(values: Any) -> Array:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _axis_name(axis: Any, count: int) -> str:
    if not isinstance(axis, np.integer) or not -count <= axis < count:
        raise OptionError(f"The observations have axes 0 to {count - 1}; found {axis}.")
    return f"axis_{axis % count}" if axis % count else "run"


def _make_cube(values: Array, shape: tuple[int, ...], member_axis: int = -1) -> Cube:
    """Label an array as a forecast whose first axis is daily runs."""
    has_members = values.ndim == len(shape) + 1 and -values.ndim <= member_axis < values.ndim
    members = np.moveaxis(values, member_axis, 0) if has_members else values[None]
    if members.shape[1:] != shape or not values.size:
        raise DataError(
            f"A forecast of shape {values.shape} does not go with observations of shape {shape}."
            " See member_axis."
        )
    runs, *point_shape = shape or (1,)
    lines = [
        DimCoord(np.arange(size), long_name=f"axis_{axis}")
        for axis, size in enumerate(point_shape, 1)
    ]
    points = Points(
        tuple(point_shape), tuple(Placed(line, (axis,)) for axis, line in enumerate(lines))
    )
    form = Form.members(len(members)) if has_members else Form()
    plain = members.reshape(len(members), runs, 1, -1).transpose(1, 2, 0, 3)
    timing = Timing.of(DAY * np.arange(runs), 0)
    order = ("run",) if shape else ()
    return Field(plain, timing, form, points, Quantity("value", Unit("1")), order=order).to_cube()
