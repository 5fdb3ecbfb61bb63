"""The comparison as one self-contained page."""

import base64
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from aftercast.errors import show_count
from aftercast.io.atomic import atomic_write
from aftercast.labels.matching import describe_places
from aftercast.times import show_span
from aftercast.version import __version__
from aftercast_plugins.comparison import figures
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.commands import write_commands
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.comparison.judging import SCORES, ChainScores
from aftercast_plugins.comparison.verdicts import Verdict
from aftercast_plugins.plots.canvas import canvas, png_bytes

_MOST_SITES = 200


def write_report(
    path: Path,
    details: Details,
    results: dict[str, ChainScores],
    verdicts: list[Verdict],
    basis: str,
) -> None:
    field, trial = details.field, details.chains.trial
    winners = dict.fromkeys(verdict.best for verdict in verdicts)
    anomaly = not field.quantity.is_precipitation
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        quantity=field.quantity.name.replace("_", " "),
        source=field.attributes.get("title", "unknown"),
        period=show_span(field.timing.runs),
        runs=show_count(field.timing.runs.size, "run", "runs"),
        places=describe_places(field.points),
        verdicts=[verdict.sentence.partition(". ") for verdict in verdicts],
        basis=basis,
        scores=list(SCORES.values()),
        rows=_format_score_rows(results),
        by_lead=_embed_picture(figures.draw_by_lead, details)
        if field.timing.leads.size > 1
        else None,
        sites=_describe_sites(details, verdicts[-2].best),
        best=verdicts[-2].best,
        ranks=_embed_picture(figures.draw_ranks, details),
        vector_ranks=_embed_picture(figures.draw_vector_ranks, details),
        steps=_embed_picture(figures.draw_updates, details) if trial.has_raft else None,
        example=_embed_picture(figures.draw_example, details, verdicts[-1].best),
        commands=[(name, write_commands(name, details.chains, anomaly)) for name in winners],
        version=__version__,
    )
    with atomic_write(path) as partial:
        partial.write_text(page, "utf-8")


def _format_score_rows(
    results: dict[str, ChainScores],
) -> list[tuple[str, list[tuple[str, bool, float]]]]:
    """Give each chain's scores as text, with whether each is the best and its change from raw."""
    means = {name: [scores.mean(score) for score in SCORES] for name, scores in results.items()}
    least = np.min(list(means.values()), axis=0)

    def cell(value: float, best: float, raw: float) -> tuple[str, bool, float]:
        change = value / raw - 1 if raw else 0
        return f"{value:#.4g}".rstrip("."), value <= best * (1 + 1e-6), change

    return [(name, list(map(cell, row, least, means[RAW]))) for name, row in means.items()]


def _describe_sites(details: Details, best: str) -> dict[str, Any]:
    raw, after = details.by_chain[RAW].by_place, details.by_chain[best].by_place
    gain = 1 - after / np.where(raw > 0, raw, np.nan)
    count, points = int(np.count_nonzero(~np.isnan(gain))), details.field.points
    worst = np.argsort(gain)[: 0 if points.place_axes == 2 else min(count, _MOST_SITES)]
    return {
        "better": int((gain > 0).sum()),
        "count": count,
        "picture": _embed_picture(figures.draw_by_place, details, best) if raw.size > 1 else None,
        "rows": [
            (points.site_labels[place], raw[place], after[place], gain[place]) for place in worst
        ],
    }


def _embed_picture(draw: Callable[..., None], *arguments: Any) -> str:
    with canvas() as figure, np.errstate(all="ignore"):
        draw(figure, *arguments)
        return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()
