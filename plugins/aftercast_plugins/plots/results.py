"""Pictures of scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from iris.cube import Cube
from matplotlib.figure import Figure

from aftercast.compute.arrays import Array
from aftercast.errors import DataError, show_count
from aftercast.io.tables.write.tabulation import label_values
from aftercast.labels.attributes import COLUMNS, SCORE_NAME
from aftercast.labels.points import Points
from aftercast_plugins.plots import charts
from aftercast_plugins.plots.canvas import COLOURS, GREY, panels
from aftercast_plugins.plots.fields import draw_map

_MOST_CURVES, _MOST_BARS = 12, 40


def draw_result(figure: Figure, cube: Cube) -> None:
    score = cube.attributes.get(SCORE_NAME, "")
    if cube.coords("repetition"):
        _study(figure, cube)
    elif cube.coords("rank") or score == "pit":
        _histograms(figure, cube)
    elif score in ("reliability", "roc", "contingency"):
        {"reliability": _reliability, "roc": _roc, "contingency": _performance}[score](figure, cube)
    elif COLUMNS in cube.attributes:
        _table(figure, cube)
    elif cube.ndim:
        _curves(figure, cube)
    else:
        raise DataError(
            "This score is a single number. Compute it with --keep lead or --keep place to draw it."
        )


def draw_summary(figure: Figure, cube: Cube) -> None:
    """A model's first figure for each of its rows, with its range where it has one."""
    names, values = _labels(cube, 0)[1][:_MOST_BARS], np.ma.filled(cube.data, np.nan)[:_MOST_BARS]
    figure.set_size_inches(8, 1.4 + 0.28 * len(names))
    axes, rows = figure.subplots(), np.arange(len(names))
    axes.barh(rows, values, color=COLOURS[0])
    if cube.ancillary_variables("least"):
        ends = (cube.ancillary_variable(name).data[:_MOST_BARS] for name in ("least", "greatest"))
        axes.hlines(rows, *ends, color=GREY)
    axes.set(yticks=rows, yticklabels=names, xlabel=cube.name(), ylim=(len(names) - 0.5, -0.5))
    figure.suptitle(str(cube.attributes["comment"]).splitlines()[-1], fontsize=9)


def _labels(cube: Cube, dim: int) -> tuple[str, Array]:
    coords = cube.coords(dimensions=dim)
    return label_values(next((each for each in coords if each.dtype.kind == "U"), coords[0]))


def _slices(cube: Cube, dims: int) -> Iterator[tuple[str, Cube]]:
    """Each part that spans only the last `dims` dimensions, with its name."""
    outer = cube.shape[: cube.ndim - dims]
    if np.prod(outer) > _MOST_CURVES:
        raise DataError(
            f"That would be {np.prod(outer):,} curves, and {_MOST_CURVES} can be read. Keep fewer"
            " axes."
        )
    for where in np.ndindex(outer):
        named = [
            (name, values[at])
            for dim, at in enumerate(where)
            for name, values in [_labels(cube, dim)]
        ]
        named = named or [
            ("threshold", each.points[0]) for each in cube.coords(var_name="threshold")
        ]
        yield (
            ", ".join(
                f"{name} {value if isinstance(value, str) else f'{value:g}'}"
                for name, value in named
            ),
            cube[where] if where else cube,
        )


def _extra(cube: Cube, name: str) -> Any:
    return cube.ancillary_variable(name).data


def _histograms(figure: Figure, cube: Cube) -> None:
    parts = list(_slices(cube, 1))
    label = "Rank of the observation" if cube.coords("rank") else "Probability integral transform"
    for axes, (name, part) in zip(panels(figure, len(parts), sharey=True), parts, strict=True):
        charts.histogram(axes, _labels(part, 0)[1], part.data, label)
        axes.set_title(name or show_count(np.sum(_extra(part, "count")), "case", "cases"))


def _reliability(figure: Figure, cube: Cube) -> None:
    diagram, usage = panels(figure, 2, size=(4.4, 4.2))
    charts.unit_square(diagram, "Forecast probability", "Observed frequency")
    for name, part in _slices(cube, 1):
        used = ~np.ma.getmaskarray(part.data)
        diagram.plot(
            _extra(part, "mean_probability")[used], part.data[used], "o-", label=name, clip_on=False
        )
        usage.plot(part.coord("probability").points[used], _extra(part, "frequency")[used], "o-")
    usage.set(xlabel="Forecast probability", ylabel="Cases", yscale="log", title="Sharpness")
    usage.yaxis.set_major_formatter("{x:,.0f}")  # the usual one needs mathematical text
    usage.yaxis.set_minor_formatter("")
    diagram.set_title("Reliability")
    diagram.legend()


def _roc(figure: Figure, cube: Cube) -> None:
    curve, performance = panels(figure, 2, size=(4.4, 4.2))
    charts.unit_square(curve, "False alarm rate", "Hit rate")
    charts.performance_frame(performance)
    for name, part in _slices(cube, 1):
        label = f"{name}: area {float(np.ma.filled(_extra(part, 'area'), np.nan).item()):.3f}"
        curve.plot(
            np.ma.append(_extra(part, "false_alarm_rate"), 0),
            np.ma.append(part.data, 0),
            label=label,
        )
        performance.plot(_extra(part, "success_ratio"), part.data)
    curve.set_title("ROC")
    performance.set_title("Performance diagram")
    curve.legend(loc="lower right")


def _performance(figure: Figure, cube: Cube) -> None:
    (axes,) = panels(figure, 1, size=(5.5, 5))
    charts.performance_frame(axes)
    for name, part in _slices(cube, int(cube.ndim > 1)):
        axes.plot(
            _extra(part, "success_ratio"), _extra(part, "hit_rate"), "o-", label=name, clip_on=False
        )
    axes.set_title("Performance diagram")
    axes.legend()


def _table(figure: Figure, cube: Cube) -> None:
    rows, columns = (_labels(cube, dim)[1] for dim in (0, 1))
    for at, axes in enumerate(panels(figure, columns.size, sharey=True)):
        axes.barh(rows, np.ma.filled(cube.data[:, at], np.nan))
        axes.set(title=columns[at], ylim=(rows.size - 0.4, -0.6))


def _curves(figure: Figure, cube: Cube) -> None:
    label = f"{cube.name()} ({cube.units})".removesuffix(" (1)")
    points, dims = Points.from_cube(cube, (), ())
    if points.place_axes == cube.ndim and (
        points.grid or (points.size > 30 and points.positions is not None)
    ):
        draw_map(
            figure.subplots(),
            points,
            np.ma.filled(cube.data, np.nan).transpose(dims).ravel(),
            label,
        )
        return
    cube = cube.copy()
    along = [
        dim
        for name in ("forecast_period", "forecast_reference_time")
        for each in cube.coords(name)
        for dim in cube.coord_dims(each)
    ]
    last = (along or [cube.ndim - 1])[0]
    cube.transpose([*(dim for dim in range(cube.ndim) if dim != last), last])
    axes, (name, x) = figure.subplots(), _labels(cube, cube.ndim - 1)
    x = np.char.rstrip(x, "Z").astype("datetime64[s]") if name.endswith("time") else x
    for title, part in _slices(cube, 1):
        axes.plot(x, part.data, "o" if x.dtype.kind == "U" else ".-", label=title)
        if part.ancillary_variables("lower"):
            axes.fill_between(x, _extra(part, "lower"), _extra(part, "upper"), alpha=0.2)
    axes.set(xlabel="Lead time (h)" if name.startswith("forecast_period") else name, ylabel=label)
    axes.tick_params(axis="x", labelrotation=60 * (x.dtype.kind in "UM"))
    if cube.ndim > 1:
        axes.legend()


def _study(figure: Figure, cube: Cube) -> None:
    """The box plots of Lerch et al. (2020), from (parameters, method, repetition, score)."""
    settings, methods, scores = (
        list(cube.coord(name).points) for name in ("parameters", "method", "score")
    )
    shown = [methods.index(name) for name in ("dECC", "ECC-S", "GCA", "SSh")]
    tests = [
        (at, row)
        for at, name in enumerate(scores)
        if name.startswith("dm_")
        for row in range(len(settings))
    ]
    across = len(settings) if 1 < len(settings) <= 5 else 3 if len(settings) > 1 else 2
    for axes, (at, row) in zip(panels(figure, len(tests), across), tests, strict=True):
        axes.axhspan(-1.96, 1.96, color=GREY, alpha=0.25, linewidth=0)
        boxes = axes.boxplot(
            np.asarray(cube.data[row, shown, :, at]).T,
            patch_artist=True,
            medianprops={"color": "black"},
        )
        for box, colour in zip(boxes["boxes"], COLOURS, strict=False):
            box.set_facecolor(colour)
        axes.set_xticks(range(1, 5), [methods[each] for each in shown])
        axes.set_title(settings[row], fontsize=9)
        axes.set_ylabel(f"DM statistic, {scores[at].removeprefix('dm_').replace('_', ' ')}")
    figure.suptitle("Above the grey band: significantly better than ECC-Q")
