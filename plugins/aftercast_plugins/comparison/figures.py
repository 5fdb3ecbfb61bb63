"""The report's pictures."""

from datetime import timedelta
from typing import Any

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.predictive import Members
from aftercast.times import HOUR, show_time
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.details import Details
from aftercast_plugins.plots import charts
from aftercast_plugins.plots.canvas import COLOURS, GREY, panels
from aftercast_plugins.plots.fields import FAN_LEVELS

_MOST_STEPS = 6
_LEAD_LABEL = "Lead time (h)"


def draw_by_lead(figure: Any, details: Details) -> None:
    figure.set_size_inches(9, 3.6)
    axes, field, names = figure.subplots(), details.field, details.list_distinct_chains()
    calibrated = [name for name in names if name != RAW]
    for name in names:
        colour = GREY if name == RAW else COLOURS[calibrated.index(name) % len(COLOURS)]
        scores = details.by_chain[name].by_lead
        axes.plot(field.timing.leads / HOUR, scores, ".-", label=name, color=colour)
    axes.set(xlabel=_LEAD_LABEL, ylabel=f"CRPS ({field.quantity.units})", ylim=(0, None))
    figure.legend(loc="outside right upper")


def draw_by_place(figure: Any, details: Details, best: str) -> None:
    raw, after = details.by_chain[RAW].by_place, details.by_chain[best].by_place
    (axes,) = panels(figure, 1, size=(5, 4))
    span = (0, 1.05 * np.nanmax([raw, after]))
    axes.plot(span, span, color=GREY, linestyle="--", linewidth=1)
    axes.plot(raw, after, "o", markersize=5 if raw.size < 300 else 2)
    axes.set(xlabel="Raw CRPS", ylabel=f"CRPS of {best}", xlim=span, ylim=span)
    axes.set_title("Below the line is better")


def draw_ranks(figure: Any, details: Details) -> None:
    counts = {name: details.by_chain[name].ranks for name in details.list_distinct_chains()}
    _draw_histograms(figure, counts, "Rank of the observation")


def draw_vector_ranks(figure: Any, details: Details) -> None:
    counts = {name: chain.vector_ranks for name, chain in details.by_chain.items()}
    _draw_histograms(figure, counts, "Average rank")


def _draw_histograms(figure: Any, chains: dict[str, Array], label: str) -> None:
    across = 4 if len(chains) % 3 else 3
    grid = panels(figure, len(chains), across, (9.6 / across, 2.3))
    for axes, (name, counts) in zip(grid, chains.items(), strict=True):
        charts.histogram(axes, np.arange(1, counts.size + 1), counts, label)
        top = max(2.5 / counts.size, 1.05 * counts.max() / counts.sum())
        axes.set(title=name, ylabel="", ylim=(0, top))
    figure.axes[0].set_ylabel("Share of cases")


def draw_updates(figure: Any, details: Details) -> None:
    """Draw each update's gain over EMOS, at the leads still to come."""
    leads, emos = details.field.timing.leads, details.chains.emos
    spaced = np.linspace(0, leads.size - 1, _MOST_STEPS + 1).astype(int)[:-1]
    steps = np.unique(np.append(0, leads[:-1])[spaced])
    makers = {
        emos.mean_adjusted: lambda **when: details.chains.trial.ecc(emos.raft_mean(**when)),
        emos.members_adjusted: emos.raft_members,
    }

    def gain(scores: Array) -> Array:
        return np.asarray(100 * (1 - scores / details.by_chain["EMOS"].by_lead))

    grid = panels(figure, 2, size=(4.8, 3.3), sharey=True)
    for axes, (name, make) in zip(grid, makers.items(), strict=True):
        axes.axhline(0, color=GREY, linewidth=1)
        axes.plot(leads / HOUR, gain(details.by_chain[name].by_lead), "k:", label="last update")
        for step in steps:
            members = details.judge.keep_common_cases(make(after=timedelta(seconds=int(step))))
            gains, ahead = gain(details.score("crps", members, keep=["lead"])), leads > step
            axes.plot(leads[ahead] / HOUR, gains[ahead], ".-", label=f"at +{step / HOUR:g} h")
        axes.set(xlabel=_LEAD_LABEL, title=name)
    figure.axes[0].set_ylabel("CRPS gain over EMOS (%)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")


def draw_example(figure: Any, details: Details, best: str) -> None:
    field, names = details.field, list(dict.fromkeys([RAW, "EMOS+ECC", best]))
    grid = panels(figure, len(names), size=(9.6 / len(names), 3.3), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        members = details.by_chain[name].example
        quantiles = Members(members.T).quantile(FAN_LEVELS).T
        charts.fan(axes, field.timing.leads / HOUR, quantiles, members, details.example_observed)
        axes.set_title(name)
    figure.axes[0].set_ylabel(str(field.quantity.units))
    points, place = field.points, details.point % field.points.place_count
    site = "A grid point" if points.place_axes == 2 else points.site_labels[place]
    title = f"{site}, run of {show_time(field.timing.runs[details.run])}"
    figure.suptitle(title.lstrip(", "), fontsize=11)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
