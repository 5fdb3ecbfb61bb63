"""The comparison as one self-contained page."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from iris.cube import Cube

from aftercast import Field, __version__
from aftercast.compute.arrays import Array
from aftercast.cubes.matching import describe_places
from aftercast.cubes.observations import Observations
from aftercast.io.atomic import atomic_write
from aftercast.predictive import Members
from aftercast.times import HOUR, show_span, show_time
from aftercast_plugins.comparison.chains import MEAN_ADJUSTED, MEMBERS_ADJUSTED, RAW, Chains
from aftercast_plugins.comparison.commands import commands_for
from aftercast_plugins.comparison.judging import SCORES, Judge, Scored, Verdict
from aftercast_plugins.plots import charts
from aftercast_plugins.plots.canvas import COLOURS, GREY, canvas, panels, png_bytes
from aftercast_plugins.plots.fields import FAN_LEVELS

_MOST_STEPS = 6
_MOST_SITES = 200


@dataclass(frozen=True)
class _Details:
    """What the page shows of one chain; the CRPS is by lead and by place."""

    by_lead: Array
    by_place: Array
    ranks: Array
    vector_ranks: Array
    example: Array


class Report:
    """Gathers details as each chain goes by, so that no two chains' members are held at once."""

    def __init__(self, chains: Chains, judge: Judge) -> None:
        self.chains, self.judge, self.field = chains, judge, Field.from_cube(chains.raw_test)
        self.details: dict[str, _Details] = {}
        self.observed = np.asarray(
            Observations(judge.observations, self.field).at(self.field.timing)
        )[:, :, 0]
        # The example is the well-observed trajectory with the median raw error: no showpiece.
        errors = np.abs(np.nanmean(self.field.values, axis=2) - self.observed)
        seen = judge.cases.sum(axis=1)
        runs, points = np.nonzero(seen == seen.max())
        middle = np.argsort(np.nanmean(errors[runs, :, points], axis=1))[runs.size // 2]
        self.run, self.point = runs[middle], points[middle]

    def add(self, name: str, members: Cube) -> None:
        def score(plugin: str, **options: Any) -> Array:
            return np.ma.filled(self.judge.score(plugin, members, **options).data, np.nan).ravel()

        self.details[name] = _Details(
            score("crps", keep=["lead"]),
            score("crps", keep=["place"]),
            score("rank-histogram"),
            score("multivariate-rank-histogram"),
            np.array(Field.from_cube(members).values[self.run, :, :, self.point], float),
        )

    def write(
        self, path: Path, results: dict[str, Scored], verdicts: list[Verdict], basis: str
    ) -> None:
        field = self.field
        means = {name: [each.mean(score) for score in SCORES] for name, each in results.items()}
        least = np.min(list(means.values()), axis=0)
        winners = list(dict.fromkeys(each.best for each in verdicts))
        several_leads = field.timing.leads.size > 1
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        page = environment.from_string(
            files(__package__).joinpath("report.html").read_text("utf-8")
        ).render(
            quantity=field.quantity.name.replace("_", " "),
            source=field.attributes.get("title", "unknown"),
            period=show_span(field.timing.runs),
            runs=field.timing.runs.size,
            places=describe_places(field.points),
            verdicts=[each.sentence.partition(". ") for each in verdicts],
            basis=basis,
            scores=list(SCORES.values()),
            rows=[
                (
                    name,
                    [
                        (
                            f"{value:#.4g}".rstrip("."),
                            value <= best * (1 + 1e-6),
                            value / raw - 1 if raw else 0,
                        )
                        for value, best, raw in zip(row, least, means[RAW], strict=True)
                    ],
                )
                for name, row in means.items()
            ],
            by_lead=_picture(self._draw_by_lead) if several_leads else None,
            sites=self._sites(verdicts[0].best),
            best=verdicts[0].best,
            ranks=_picture(
                lambda figure: self._draw_ranks(
                    figure, "ranks", self._distinct(), "Rank of the observation"
                )
            ),
            vector_ranks=_picture(
                lambda figure: self._draw_ranks(
                    figure, "vector_ranks", list(self.details), "Average rank"
                )
            ),
            steps=_picture(self._draw_steps) if self.chains.has_raft else None,
            example=_picture(lambda figure: self._draw_example(figure, verdicts[-1].best)),
            commands=[
                (
                    name,
                    commands_for(name, self.chains.settings, not field.quantity.is_precipitation),
                )
                for name in winners
            ],
            version=__version__,
        )
        with atomic_write(path) as partial:
            partial.write_text(page, "utf-8")

    def _distinct(self) -> list[str]:
        """One chain for each set of margins."""
        names: list[str] = []
        for name, each in self.details.items():
            if not any(
                np.allclose(each.by_lead, self.details[other].by_lead, rtol=1e-6, equal_nan=True)
                for other in names
            ):
                names.append(name)
        return names

    def _colour(self, name: str) -> str:
        margins = [each for each in self._distinct() if each != RAW]
        name = "EMOS+RAFT_m" if name == MEAN_ADJUSTED else name
        return COLOURS[margins.index(name) % len(COLOURS)] if name in margins else GREY

    def _draw_by_lead(self, figure: Any) -> None:
        figure.set_size_inches(9, 3.6)
        axes = figure.subplots()
        for name in self._distinct():
            axes.plot(
                self.field.timing.leads / HOUR,
                self.details[name].by_lead,
                ".-",
                label=name,
                color=self._colour(name),
            )
        axes.set(
            xlabel="Lead time (h)", ylabel=f"CRPS ({self.field.quantity.units})", ylim=(0, None)
        )
        figure.legend(loc="outside right upper")

    def _sites(self, best: str) -> dict[str, Any]:
        raw, after = self.details[RAW].by_place, self.details[best].by_place
        gain = 1 - after / np.where(raw > 0, raw, np.nan)
        order = np.argsort(gain)[: min(np.count_nonzero(~np.isnan(gain)), _MOST_SITES)]
        points = self.field.points
        labels = None if points.place_axes == 2 else points.site_labels

        def draw(figure: Any) -> None:
            (axes,) = panels(figure, 1, size=(5, 4))
            top = 1.05 * np.nanmax([raw, after])
            axes.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=1)
            axes.plot(raw, after, "o", markersize=5 if raw.size < 300 else 2)
            axes.set(
                xlabel="Raw CRPS",
                ylabel=f"CRPS of {best}",
                xlim=(0, top),
                ylim=(0, top),
                title="Below the line is better",
            )

        return {
            "better": int((gain > 0).sum()),
            "count": int(np.count_nonzero(~np.isnan(gain))),
            "picture": _picture(draw) if raw.size > 1 else None,
            "rows": []
            if labels is None
            else [(labels[at], raw[at], after[at], gain[at]) for at in order],
        }

    def _draw_ranks(self, figure: Any, which: str, names: list[str], label: str) -> None:
        across = 4 if len(names) % 3 else 3
        for axes, name in zip(
            panels(figure, len(names), across, (9.6 / across, 2.3)), names, strict=True
        ):
            counts = getattr(self.details[name], which)
            charts.histogram(axes, np.arange(1, counts.size + 1), counts, label)
            axes.set(
                title=name,
                ylabel="",
                ylim=(0, max(2.5 / counts.size, 1.05 * counts.max() / counts.sum())),
            )
        figure.axes[0].set_ylabel("Share of cases")

    def _draw_steps(self, figure: Any) -> None:
        """Each update's gain over EMOS at the leads still to come."""
        leads, chains = self.field.timing.leads, self.chains
        steps = np.unique(
            np.append(0, leads[:-1])[
                np.linspace(0, leads.size - 1, _MOST_STEPS + 1).astype(int)[:-1]
            ]
        )
        makers = {
            MEAN_ADJUSTED: lambda **when: chains.ecc(chains.raft_mean(**when)),
            MEMBERS_ADJUSTED: chains.raft_members,
        }
        for axes, (name, make) in zip(
            panels(figure, 2, size=(4.8, 3.3), sharey=True), makers.items(), strict=True
        ):
            axes.axhline(0, color=GREY, linewidth=1)
            axes.plot(
                leads / HOUR,
                self._gain(self.details[name].by_lead),
                color="black",
                linestyle=":",
                label="last update",
            )
            for step in steps:
                members = self.judge.on_cases(make(after=timedelta(seconds=int(step))))
                by_lead = np.ma.filled(
                    self.judge.score("crps", members, keep=["lead"]).data, np.nan
                )
                axes.plot(
                    leads[leads > step] / HOUR,
                    self._gain(by_lead)[leads > step],
                    ".-",
                    label=f"at +{step / HOUR:g} h",
                )
            axes.set(xlabel="Lead time (h)", title=name)
        figure.axes[0].set_ylabel("CRPS gain over EMOS (%)")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")

    def _gain(self, by_lead: Array) -> Array:
        return np.asarray(100 * (1 - by_lead / self.details["EMOS"].by_lead))

    def _draw_example(self, figure: Any, best: str) -> None:
        field, names = self.field, list(dict.fromkeys([RAW, "EMOS+ECC", best]))
        for axes, name in zip(
            panels(figure, len(names), size=(9.6 / len(names), 3.3), sharey=True),
            names,
            strict=True,
        ):
            members = self.details[name].example
            quantiles = Members(members.T).quantile(FAN_LEVELS).T
            charts.fan(
                axes,
                field.timing.leads / HOUR,
                quantiles,
                members,
                self.observed[self.run, :, self.point],
            )
            axes.set_title(name)
        figure.axes[0].set_ylabel(str(field.quantity.units))
        site = (
            "A grid point"
            if field.points.place_axes == 2
            else field.points.site_labels[self.point % field.points.place_count]
        )
        figure.suptitle(
            f"{site}, run of {show_time(field.timing.runs[self.run])}".lstrip(", "), fontsize=11
        )
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4
        )


def _picture(draw: Callable[[Any], None]) -> str:
    with canvas() as figure, np.errstate(all="ignore"):
        draw(figure)
        return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()
