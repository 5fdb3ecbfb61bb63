"""Charts of plain arrays, which `plot` and the report both draw."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from aftercast.compute.arrays import Array
from aftercast_plugins.plots.canvas import COLOURS, GREY


def histogram(axes: Any, centres: Array, counts: Array, label: str) -> None:
    """With a line at the height of a flat one."""
    width = centres[1] - centres[0]
    axes.bar(centres, counts / counts.sum(), width * 0.9, color=COLOURS[0])
    axes.axhline(1 / counts.size, color="black", linestyle="--", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel=label, ylabel="Share of cases")


def fan(
    axes: Any, hours: Array, quantiles: Array, members: Array | None, observed: Array | None
) -> None:
    """`quantiles` is (lead, 5): the 10th, 25th, 50th, 75th and 90th percentiles."""
    if hours.size == 1:  # a band needs some width
        hours, quantiles = hours + np.array([-0.4, 0.4]), quantiles.repeat(2, axis=0)
        members, observed = (
            None if each is None else each.repeat(2, axis=0) for each in (members, observed)
        )
    for edge, label in enumerate(("10-90%", "25-75%")):
        axes.fill_between(
            hours,
            quantiles[:, edge],
            quantiles[:, -1 - edge],
            color=COLOURS[0],
            alpha=0.15 + 0.1 * edge,
            linewidth=0,
            label=label,
        )
    if members is not None:
        axes.plot(hours, members[:, :60], color=COLOURS[0], linewidth=0.5, alpha=0.4)
    axes.plot(hours, quantiles[:, 2], color=COLOURS[0], label="median")
    if observed is not None:
        axes.plot(hours, observed, "o", color="black", markersize=3.5, label="observed")
    axes.set_xlabel("Lead time (h)")


def unit_square(axes: Any, x: str, y: str, diagonal: bool = True) -> None:
    if diagonal:
        axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel=x, ylabel=y, aspect="equal")


def performance_frame(axes: Any) -> None:
    """Roebber's (2009) diagram: curves of equal CSI and rays of equal frequency bias."""
    success, hits = np.meshgrid(*[np.linspace(0.005, 1, 200)] * 2)
    curves = axes.contour(
        success,
        hits,
        1 / (1 / success + 1 / hits - 1),
        np.arange(1, 10) / 10,
        colors=GREY,
        linewidths=0.5,
    )
    axes.clabel(curves, fontsize=7)
    for bias in (0.25, 0.5, 1, 2, 4):
        axes.plot([0, 1], [0, bias], color=GREY, linestyle=":", linewidth=0.8)
    unit_square(axes, "Success ratio (1 - false alarm ratio)", "Hit rate", diagonal=False)
