"""`aftercast plot`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from iris.cube import Cube
from matplotlib.figure import Figure

from aftercast import Field, get_plugin
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.results import SCORES, is_result
from aftercast.io.loading import load_input
from aftercast.io.reading import Reading
from aftercast.labels.attributes import CONTENT
from aftercast.times import Duration, Time
from aftercast_plugins.plots import fields
from aftercast_plugins.plots.canvas import canvas, save_figure
from aftercast_plugins.plots.results import draw_result, draw_summary
from aftercast_plugins.raft import model as raft
from aftercast_plugins.spatial import terrain


def plot(
    *,
    inputs: Sequence[str],
    reading: Reading,
    output: Path,
    observations: Cube | None = None,
    kind: Literal["auto", "map", "trajectory"] = "auto",
    site: str | None = None,
    run: Time | None = None,
    lead: Duration | None = None,
) -> None:
    """Draw the natural picture of a forecast, a score or a model.

    Args:
        output: The picture: .png, .svg or .pdf.
        observations: To add to a trajectory.
        kind: For a forecast: a map, or one site's trajectory. By default a trajectory if there
            are sites and several leads.
        site: The site of a trajectory. By default the first.
        run: The run to draw. By default the last.
        lead: The lead of a map. By default the first.
    """
    cube = load_input(inputs, reading)
    save_figure(figure_of(cube, observations, kind, site, run, lead), output)


def figure_of(
    cube: Cube,
    observations: Cube | None,
    kind: str,
    site: str | None,
    run: Time | None,
    lead: Duration | None,
) -> Figure:
    if CONTENT not in cube.attributes:
        cube = get_plugin("select")(
            from_=run, until=run, min_lead=lead, max_lead=lead, sites=[site] if site else []
        )(cube)
    with canvas() as figure:
        _draw(figure, cube, observations, kind)
    return figure


plot.figure = figure_of  # type: ignore[attr-defined]


def _draw(figure: Any, cube: Cube, observations: Cube | None, kind: str) -> None:
    if is_result(cube):
        SCORES.check(cube)
        return draw_result(figure, cube)
    if raft.FORMAT.holds(cube):
        return fields.draw_raft(figure, cube)
    cube = terrain.FORMAT.unmarked(cube)
    if CONTENT in cube.attributes:
        return draw_summary(figure, summary_of(cube))
    field = Field.from_cube(cube)
    at_sites = field.points.place_axes < 2 and (
        field.timing.leads.size > 1
        or field.points.place_count == 1
        or field.points.positions is None
    )
    if kind == "map" or (kind == "auto" and not at_sites):
        return fields.draw_field_map(figure, field)
    if field.timing.kind == "valid":
        return fields.draw_series(figure, field)
    return fields.draw_trajectory(figure, field, observations)
