"""The comparison as one self-contained page."""

import base64
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from aftercast import __version__
from aftercast.errors import counted
from aftercast.io.atomic import atomic_write
from aftercast.labels.matching import describe_places
from aftercast.times import show_span
from aftercast_plugins.comparison import figures
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.commands import commands_for
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.comparison.judging import SCORES, Scored
from aftercast_plugins.comparison.verdicts import Verdict
from aftercast_plugins.plots.canvas import canvas, png_bytes

_MOST_SITES = 200


def write_report(
    path: Path, details: Details, results: dict[str, Scored], verdicts: list[Verdict], basis: str
) -> None:
    field, trial = details.field, details.chains.trial
    winners = dict.fromkeys(each.best for each in verdicts)
    anomaly = not field.quantity.is_precipitation
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        quantity=field.quantity.name.replace("_", " "),
        source=field.attributes.get("title", "unknown"),
        period=show_span(field.timing.runs),
        runs=counted(field.timing.runs.size, "runs"),
        places=describe_places(field.points),
        verdicts=[each.sentence.partition(". ") for each in verdicts],
        basis=basis,
        scores=list(SCORES.values()),
        rows=_score_rows(results),
        by_lead=_picture(figures.by_lead, details) if field.timing.leads.size > 1 else None,
        sites=_sites(details, verdicts[-2].best),
        best=verdicts[-2].best,
        ranks=_picture(figures.ranks, details),
        vector_ranks=_picture(figures.vector_ranks, details),
        steps=_picture(figures.updates, details) if trial.has_raft else None,
        example=_picture(figures.example, details, verdicts[-1].best),
        commands=[(name, commands_for(name, trial, anomaly)) for name in winners],
        version=__version__,
    )
    with atomic_write(path) as partial:
        partial.write_text(page, "utf-8")


def _score_rows(results: dict[str, Scored]) -> list[tuple[str, list[tuple[str, bool, float]]]]:
    """For each chain and score: its text, whether it is the best, and its change from raw."""
    means = {name: [each.mean(score) for score in SCORES] for name, each in results.items()}
    least = np.min(list(means.values()), axis=0)

    def cell(value: float, best: float, raw: float) -> tuple[str, bool, float]:
        change = value / raw - 1 if raw else 0
        return f"{value:#.4g}".rstrip("."), value <= best * (1 + 1e-6), change

    return [(name, list(map(cell, row, least, means[RAW]))) for name, row in means.items()]


def _sites(details: Details, best: str) -> dict[str, Any]:
    raw, after = details.of[RAW].by_place, details.of[best].by_place
    gain = 1 - after / np.where(raw > 0, raw, np.nan)
    count, points = int(np.count_nonzero(~np.isnan(gain))), details.field.points
    worst = np.argsort(gain)[: 0 if points.place_axes == 2 else min(count, _MOST_SITES)]
    return {
        "better": int((gain > 0).sum()),
        "count": count,
        "picture": _picture(figures.by_place, details, best) if raw.size > 1 else None,
        "rows": [(points.site_labels[at], raw[at], after[at], gain[at]) for at in worst],
    }


def _picture(draw: Callable[..., None], *arguments: Any) -> str:
    with canvas() as figure, np.errstate(all="ignore"):
        draw(figure, *arguments)
        return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()
