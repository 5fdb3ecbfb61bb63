"""Counts that blocks of places report, added up into one warning for the whole result."""

import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from aftercast.compute.threads import on_cluster_worker
from aftercast.errors import AftercastWarning

_collecting: ContextVar[Counter[str] | None] = ContextVar("collecting", default=None)
_lock = threading.Lock()


def warn(message: str) -> None:
    if on_cluster_worker():
        sys.modules["distributed"].warn(message, AftercastWarning)  # shown by the client
    else:
        warnings.warn(message, AftercastWarning, stacklevel=3)


def note(count: Any, what: str) -> None:
    """Report `count` of `what`, as in `note(3, "points are masked")`. Zero says nothing."""
    if not count:
        return
    counts = _collecting.get()
    if counts is None:
        _announce(Counter({what: int(count)}))
    else:
        counts[what] += int(count)


@contextmanager
def collecting() -> Iterator[Counter[str]]:
    counts: Counter[str] = Counter()
    token = _collecting.set(counts)
    try:
        yield counts
    finally:
        _collecting.reset(token)


class Tally:
    """Waits for every block of one result, then warns once."""

    def __init__(self, blocks: int) -> None:
        self.blocks = blocks
        self.reported: dict[int, Counter[str]] = {}

    def report(self, block: int, counts: Counter[str]) -> None:
        if on_cluster_worker():  # which sees only some of the blocks
            _announce(counts)
            return
        with _lock:
            self.reported[block] = counts
            if len(self.reported) < self.blocks:
                return
            total = sum(self.reported.values(), Counter[str]())
            self.reported = {}
        _announce(total)


def _announce(counts: Counter[str]) -> None:
    if counts:
        warn("; ".join(f"{count:,} {what}" for what, count in sorted(counts.items())) + ".")
