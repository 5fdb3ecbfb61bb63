"""Figures in one style, drawn without a screen."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from aftercast.errors import OptionError
from aftercast.io.atomic import atomic_write

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999933")
GREY = "#777777"
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.parse_math": False,  # a $ in a site's name is a $
}


class _Styled(Figure):
    """Ticks are made as it is saved, and so need the style then too. A notebook shows it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


@contextmanager
def canvas() -> Iterator[Figure]:
    """Draw inside this, for the style to apply."""
    with matplotlib.rc_context(_STYLE):
        yield _Styled(figsize=(7.5, 4.4))


def panels(
    figure: Figure,
    count: int,
    across: int = 3,
    size: tuple[float, float] = (3.4, 2.8),
    **sharing: Any,
) -> list[Any]:
    columns = min(count, across)
    rows = -(-count // columns)
    figure.set_size_inches(max(size[0] * columns, 5), max(size[1] * rows, 3.4))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def save_figure(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise OptionError(f"A picture's name ends in .png, .svg or .pdf; found {path.name}.")
    with atomic_write(path) as partial:
        figure.savefig(partial, format=kind)


def png_bytes(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
