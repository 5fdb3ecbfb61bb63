"""Pictures of forecasts and of RAFT's coefficients."""

from typing import Any

import numpy as np
from iris.cube import Cube
from matplotlib.figure import Figure

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.observations import Observations
from aftercast.errors import DataError
from aftercast.labels.geography import grid_lines, is_angular
from aftercast.labels.points import Points
from aftercast.times import HOUR, show_duration, show_time
from aftercast_plugins.plots import charts
from aftercast_plugins.plots.canvas import panels
from aftercast_plugins.raft import model as raft

FAN_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])[:, None]


def draw_map(axes: Any, points: Points, values: Array, label: str, **style: Any) -> None:
    """One value per place: cells for a grid, dots for sites."""
    latitude, longitude = points.values_of("latitude"), points.values_of("longitude")
    in_degrees = points.grid is None or is_angular(points)
    if points.grid is not None:
        y, x = (line / (1 if in_degrees else 1e3) for line in grid_lines(points, "the input"))
        drawn = axes.pcolormesh(
            x, y, values.reshape(points.place_shape), shading="nearest", rasterized=True, **style
        )
    elif latitude is not None and longitude is not None:
        y = latitude
        drawn = axes.scatter(
            longitude, latitude, c=values, s=np.clip(8000 / values.size, 6, 90), **style
        )
    else:
        raise DataError("A map needs a latitude and longitude for each site.")
    axes.set_aspect(1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if in_degrees else 1)
    axes.set(
        xlabel="Longitude" if in_degrees else "x (km)",
        ylabel="Latitude" if in_degrees else "y (km)",
    )
    axes.figure.colorbar(drawn, ax=axes, label=label, shrink=0.8)


def draw_field_map(figure: Figure, field: Field) -> None:
    """The mean, or the first threshold's probability, of the last run's first lead."""
    field = field.take_times(np.array([field.timing.runs.size - 1]), np.zeros(1, int))
    title, label = field.quantity.name, str(field.quantity.units)
    if field.form.kind == "probabilities":
        values = field.values[:, :, :1]
        title = f"{title} {field.form.relation.replace('_', ' ')} {field.form.labels[0]:g} {label}"
        label = "probability"
    else:
        values = field.mean()
        title = title + " (mean)" * (field.form.size > 1)
    (axes,) = panels(figure, 1, size=(7, 5.5))
    draw_map(axes, field.points, np.asarray(values).ravel()[: field.points.place_count], label)
    axes.set_title(f"{title}\n{_when(field)}".strip())


def draw_trajectory(figure: Figure, field: Field, observations: Cube | None) -> None:
    """The last run at the first site."""
    field = field.take_times(runs=np.array([field.timing.runs.size - 1]))
    members = np.asarray(field.values[0, :, :, 0]) if field.form.kind == "members" else None
    quantiles = np.asarray(
        field.map(lambda forecasts: forecasts.quantile(FAN_LEVELS), size=5)[0, :, :, 0]
    )
    observed = None
    if observations is not None:
        observed = np.asarray(
            Observations(observations, field, training=False).at(field.timing)[0, :, 0, 0]
        )
    axes = figure.subplots()
    charts.fan(axes, field.timing.leads / HOUR, quantiles, members, observed)
    site = "" if field.points.grid else field.points.site_labels[0]
    axes.set(
        ylabel=str(field.quantity),
        title=f"{site}, run of {show_time(field.timing.runs[0])}".lstrip(", "),
    )
    axes.legend(ncols=4)


def draw_series(figure: Figure, field: Field) -> None:
    axes = figure.subplots()
    values = np.asarray(field.mean()[:, 0, 0, 0])
    axes.plot(field.timing.valid[:, 0].astype("datetime64[s]"), values, linewidth=0.8)
    axes.set(ylabel=str(field.quantity), title=field.points.site_labels[0])


def draw_raft(figure: Figure, cube: Cube) -> None:
    """The first cycle's error correlations and adjustment periods, over all members and sites."""
    model = raft.FORMAT.read(cube)
    correlation = np.asarray(model.array(raft.CORRELATION, ["member", "lag"])[0])
    correlation = np.ma.masked_invalid(correlation).mean(axis=(1, 3))
    periods = np.asarray(model.array(raft.PERIOD, ["member"])[0]).reshape(model.leads.size, -1)
    left, right = panels(figure, 2, size=(5, 3.8))
    leads, lags = model.leads / HOUR, model.labels("lag") / HOUR
    drawn = left.pcolormesh(
        leads, lags, correlation.T, shading="nearest", cmap="RdBu_r", vmin=-1, vmax=1
    )
    figure.colorbar(drawn, ax=left)
    left.set(
        xlabel="Lead time (h)",
        ylabel="Hours before the lead time",
        title="Correlation with the earlier error",
    )
    low, middle, high = np.nanpercentile(periods, [10, 50, 90], axis=1)
    right.bar(
        leads,
        middle,
        0.8 * np.diff(leads, prepend=leads[0] - 1).min(),
        yerr=[middle - low, high - middle],
        error_kw={"linewidth": 0.6},
    )
    spread = " (median, 10-90%)" * (periods.shape[1] > 1)
    right.set(xlabel="Lead time (h)", ylabel="Hours", title=f"Adjustment period{spread}")


def _when(field: Field) -> str:
    timing = field.timing
    if timing.kind == "forecast":
        return f"run of {show_time(timing.runs[0])} + {show_duration(timing.leads[0])}"
    return show_time(timing.runs[0]) if timing.kind == "valid" else ""
