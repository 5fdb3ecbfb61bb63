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
from aftercast.options import options_of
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
    """A Matplotlib figure of a forecast, a score or a model, as `aftercast plot` draws it.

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
    checked = {v.name: v.convert(given[v.name]) for v in options_of(command) if v.name in given}
    return command.figure(data if isinstance(data, Cube) else as_cube(data), **checked)


def score(name: str, forecast: Any, observed: Any, *, member_axis: int = -1, **options: Any) -> Any:
    """Any score, of arrays that have no labels and so are paired by position. NaN is missing.

    >>> score("crps", [[1.0, 3.0], [2.0, 2.0]], [2.0, 2.0])
    0.25
    >>> score("crps", [[1.0, 3.0], [2.0, 2.0]], [2.0, 2.0], keep=0)
    array([0.5, 0. ])

    Args:
        name: The score's command, such as "crps" or "energy-score".
        forecast: Like `observed`, with or without a further axis of members.
        observed: Its first axis is the cases, in order of time.
        member_axis: Where the members are.
        **options: The score's own. `keep` and `over` take axes of `observed`, by number; `over` is
            the last by default. `reference` and `weights` are arrays.

    Returns:
        A number or an array: the score's main figure, by thresholds and then kept axes, each in
        the order given.
    """
    plugin = registry.get_plugin(name)
    own = {each.name for each in options_of(plugin)}
    if not {"observations", "keep"} <= own:
        raise OptionError(f"{name} is no score. `aftercast list` names them.")
    truth = _numbers(observed)
    shape = truth.shape
    if "over" in own:
        options.setdefault("over", -1)
    for key in options.keys() & {"keep", "over"}:
        options[key] = [_axis_name(each, len(shape)) for each in np.atleast_1d(options[key])]
    if "weights" in options:
        options["weights"] = _cube(np.broadcast_to(_numbers(options["weights"]), shape), shape)
    if "reference" in options:
        options["reference"] = _cube(_numbers(options["reference"]), shape, member_axis)
    result = plugin(observations=_cube(truth, shape), **options)(
        _cube(_numbers(forecast), shape, member_axis)
    )
    values = _as_asked(result, options)
    return values if values.ndim else float(values)


def _as_asked(result: Cube, options: dict[str, Any]) -> Array:
    """A result has its labels sorted, but an array's order is all that its reader has."""
    values = np.ma.filled(result.data.astype(float), np.nan)
    names = [RUN if each == "run" else each for each in dict.fromkeys(options.get("keep", ()))]
    kept = [dim for name in names for dim in result.coord_dims(name)]
    others = [dim for dim in range(values.ndim) if dim not in kept]
    for given in (options[key] for key in ("thresholds", "levels") if key in options):
        labels, order = np.unique(given, return_inverse=True)
        for dim in [each for each in others if values.shape[each] == labels.size][:1]:
            values = values.take(order.ravel(), dim)
    return np.moveaxis(values, kept, range(len(others), values.ndim))


def _numbers(values: Any) -> Array:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _axis_name(axis: Any, count: int) -> str:
    if not isinstance(axis, np.integer) or not -count <= axis < count:
        raise OptionError(f"The observations have axes 0 to {count - 1}; found {axis}.")
    return f"axis_{axis % count}" if axis % count else "run"


def _cube(values: Array, shape: tuple[int, ...], member_axis: int = -1) -> Cube:
    """The first axis stands for daily runs."""
    has_members = values.ndim == len(shape) + 1 and -values.ndim <= member_axis < values.ndim
    members = np.moveaxis(values, member_axis, 0) if has_members else values[None]
    if members.shape[1:] != shape or not values.size:
        raise DataError(
            f"A forecast of shape {values.shape} does not go with observations of shape {shape}."
            " See member_axis."
        )
    runs, *rest = shape or (1,)
    lines = [DimCoord(np.arange(size), long_name=f"axis_{at}") for at, size in enumerate(rest, 1)]
    points = Points(tuple(rest), tuple(Placed(each, (at,)) for at, each in enumerate(lines)))
    form = Form.members(len(members)) if has_members else Form()
    plain = members.reshape(len(members), runs, 1, -1).transpose(1, 2, 0, 3)
    timing, order = Timing.of(DAY * np.arange(runs), 0), ("run",) * bool(shape)
    return Field(plain, timing, form, points, Quantity("value", Unit("1")), order=order).to_cube()
