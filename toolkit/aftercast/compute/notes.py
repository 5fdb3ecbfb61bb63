"""Counts that blocks of places report, added up into one warning for the whole result."""

import inspect
import sys
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from aftercast.compute.threads import on_cluster_worker
from aftercast.errors import AftercastWarning, counted

# By a note's words and remark; or by what will judge some amounts, and which of them this is.
Counts = Counter[tuple[Any, Any]]

_collecting: ContextVar[Counts | None] = ContextVar("collecting", default=None)
_lock = threading.Lock()


def warn(message: str) -> None:
    if on_cluster_worker():
        sys.modules["distributed"].warn(message, AftercastWarning)  # shown by the client
    else:
        warnings.warn(message, AftercastWarning, stacklevel=_callers_level())


def note(count: Any, what: str, worst: tuple[float, str] | None = None) -> None:
    """Report `count` of `what`, as in `note(3, "points are masked")`. Zero says nothing.

    `worst` is a size and a remark. The warning ends with the remark of the greatest size.
    """
    if not count:
        return
    counts = _collecting.get()
    if counts is None:
        _announce(Counter({(what, worst): int(count)}))
    else:
        counts[what, worst] += int(count)


def weigh(judge: Callable[..., str], *amounts: Any) -> None:
    """In a block: `judge` gets the sums of these over all blocks, and gives a warning or ""."""
    if (counts := _collecting.get()) is not None:
        counts.update({(judge, (at, len(amounts))): each for at, each in enumerate(amounts)})


@contextmanager
def collecting() -> Iterator[Counts]:
    counts: Counts = Counter()
    token = _collecting.set(counts)
    try:
        yield counts
    finally:
        _collecting.reset(token)


@contextmanager
def noted_together() -> Iterator[None]:
    """Make one warning of the notes inside."""
    with collecting() as counts:
        yield
    _announce(counts)


class Tally:
    """Waits for every block of one result, then warns once."""

    def __init__(self, blocks: int) -> None:
        self.blocks = blocks
        self.reported: dict[Hashable, Counts] = {}

    def report(self, block: Hashable, counts: Counts) -> None:
        if on_cluster_worker():  # which sees only some of the blocks
            _announce(counts)
            return
        with _lock:
            self.reported[block] = counts
            if len(self.reported) < self.blocks:
                return
            total = sum(self.reported.values(), Counts())
            self.reported = {}
        _announce(total)


def _announce(counts: Counts) -> None:
    sentences = []
    for what in sorted({what for what, _ in counts if isinstance(what, str)}):
        own = {worst: count for (each, worst), count in counts.items() if each == what}
        remark = max(filter(None, own), default=(0, ""))[1]
        sentences.append(counted(sum(own.values()), what) + remark)
    if sentences:
        warn("; ".join(sentences) + ".")
    for judge, size in {(what, which[1]) for what, which in counts if callable(what)}:
        if verdict := judge(*(counts[judge, (at, size)] for at in range(size))):
            warn(f"{verdict}.")


def _callers_level() -> int:
    """So that Python shows the user's line with a warning, and not one of ours."""
    for level, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe())):
        if not frame.f_globals.get("__name__", "").startswith("aftercast"):
            return level
    return 1
