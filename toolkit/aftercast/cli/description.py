"""What was understood of a cube, in a few lines of text."""

from collections.abc import Iterator

import dask
import numpy as np
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import list_some, make_printable, show_count
from aftercast.labels.attributes import CONTENT
from aftercast.labels.flags import Flag
from aftercast.labels.matching import describe_places
from aftercast.labels.timing import show_cycles, show_leads
from aftercast.times import show_duration, show_span


def describe(cube: Cube, variable: str = "") -> str:
    """`variable` is what to choose it by, where there is a choice."""
    rows = [("variable", variable)] * bool(variable)
    rows += (
        _content_rows(cube) if CONTENT in cube.attributes else _field_rows(Field.unscreened(cube))
    )
    return "\n".join(f"{label + ':':<12} {make_printable(text)}" for label, text in rows)


def _content_rows(cube: Cube) -> Iterator[tuple[str, str]]:
    yield "content", str(cube.attributes[CONTENT])
    for key, value in cube.attributes.items():
        if key not in (CONTENT, "Conventions") and len(str(value)) < 300:
            yield key.removeprefix("aftercast_"), str(value)
    for coord in cube.dim_coords:
        is_lead = coord.name() == "forecast_period"
        yield coord.name(), show_leads(coord.points) if is_lead else list_some(coord.points)


def _field_rows(field: Field) -> Iterator[tuple[str, str]]:
    timing, form, points = field.timing, field.form, field.points
    yield "quantity", field.quantity.name
    yield "units", str(field.quantity.units)
    labels = list_some(f"{each:g}" for each in form.labels)
    yield "form", f"{form} ({labels}) {form.relation}".rstrip() if form.has_axis else str(form)
    if timing.kind == "forecast":
        yield (
            "runs",
            f"{timing.runs.size}: {show_span(timing.runs)}, at {show_cycles(timing.cycles)}",
        )
    elif timing.kind == "valid":
        yield "times", f"{timing.runs.size}: {show_span(timing.runs)} (valid times, with no run)"
    if timing.kind in ("forecast", "lead"):
        ends = dict.fromkeys(map(show_duration, timing.leads[[0, -1]]))
        yield "leads", f"{timing.leads.size}: {' to '.join(ends)}"
    if timing.periods.any():
        yield "period", show_leads(timing.periods)
    yield "places", describe_places(points)
    for axis in range(points.extra_axes):
        coord = points.axis_coord(axis)
        said = f"{coord.name()} ({list_some(coord.points)})" if coord else "unlabelled"
        familiar = coord is not None and (coord.standard_name or "positive" in coord.attributes)
        yield (
            "further axis",
            said + "; if it is members, sites or times, see --axes" * (not familiar),
        )
    flags = np.zeros(1, int) if field.flags is None else field.flags
    missing, codes, *flagged = dask.compute(
        np.isnan(field.values).sum(),
        field.quantity.is_code(field.values).sum(),
        *(((flags & int(flag)) > 0).sum() for flag in Flag),
    )
    gaps = [f"{missing:,} of {show_count(field.values.size, 'value', 'values')} missing"]
    if (steps := np.diff(np.unique(timing.runs))).size > 1:
        usual, counts = np.unique(steps, return_counts=True)
        step = usual[counts.argmax()]
        if absent := int(np.maximum(steps // step - 1, 0).sum()):
            gaps.append(
                f"{show_count(absent, 'time', 'times')} absent from a step of {show_duration(step)}"
            )
    gaps += [
        show_count(
            codes, "value looks like a code for missing", "values look like codes for missing"
        )
    ] * bool(codes)
    yield "gaps", "; ".join(gaps)
    for flag, count in zip(Flag, flagged, strict=True):
        if count:
            yield "flagged", f"{show_count(count, 'point', 'points')} {str(flag.name).lower()}"
