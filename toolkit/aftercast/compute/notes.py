"""Warnings, and counts from blocks of places that add up to one warning for the whole result."""

import inspect
import sys
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from aftercast.compute.threads import on_cluster_worker
from aftercast.errors import AftercastWarning, show_count

# It is given some sums, and returns the warning that they call for, if any.
Judge = Callable[..., AftercastWarning | None]


@dataclass(frozen=True)
class _Note:
    """This is something that blocks count, with the words that will follow the total."""

    plural: str
    singular: str | None
    category: type[AftercastWarning]
    worst: tuple[float, str] | None


@dataclass(frozen=True)
class _Amount:
    """This is one of the sums that a judge will be given."""

    judge: Judge
    position: int
    amount_count: int


Counts = Counter[_Note | _Amount]
_collected_counts: ContextVar[Counts | None] = ContextVar("collected counts", default=None)
_lock = threading.Lock()


def warn(message: str, category: type[AftercastWarning] = AftercastWarning) -> None:
    """Give the user a warning, even from a worker of a cluster."""
    if on_cluster_worker():
        sys.modules["distributed"].warn(message, category)  # the client shows it
    else:
        warnings.warn(message, category, stacklevel=_find_callers_level())


def note(
    count: Any,
    what: str,
    worst: tuple[float, str] | None = None,
    *,
    singular: str | None = None,
    category: type[AftercastWarning] = AftercastWarning,
) -> None:
    """Count something for a warning that gives the total over all blocks. Zero says nothing.

    Args:
        count: How many there are in this block.
        what: The words that follow the total, as in "points are masked".
        worst: A size and a remark. The warning ends with the remark of the greatest size.
        singular: The words for a total of one, as in "point is masked".
        category: The class of the warning.
    """
    if not count:
        return
    counts = Counts({_Note(what, singular, category, worst): int(count)})
    if (collected := _collected_counts.get()) is None:
        _announce(counts)
    else:
        collected.update(counts)


def add_up_for(judge: Judge, *amounts: Any) -> None:
    """Add this block's amounts to the sums that `judge` is given when all blocks are done."""
    if (collected := _collected_counts.get()) is not None:
        for position, amount in enumerate(amounts):
            collected[_Amount(judge, position, len(amounts))] += amount


@contextmanager
def collect_notes() -> Iterator[Counts]:
    """Gather the notes that are made inside, in place of announcing them."""
    counts = Counts()
    token = _collected_counts.set(counts)
    try:
        yield counts
    finally:
        _collected_counts.reset(token)


@contextmanager
def merge_notes() -> Iterator[None]:
    """Make one warning of all the notes that are made inside."""
    with collect_notes() as counts:
        yield
    _announce(counts)


@contextmanager
def ignore_warnings(*categories: type[AftercastWarning]) -> Iterator[None]:
    """Silence these kinds of warning inside."""
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


class Tally:
    """A tally waits for the counts of every block of one result, and then warns once."""

    def __init__(self, block_count: int) -> None:
        self.block_count = block_count
        self.counts_by_block: dict[Hashable, Counts] = {}

    def report(self, block: Hashable, counts: Counts) -> None:
        if on_cluster_worker():  # a worker sees only some of the blocks
            _announce(counts)
            return
        with _lock:
            self.counts_by_block[block] = counts
            if len(self.counts_by_block) < self.block_count:
                return
            total = sum(self.counts_by_block.values(), Counts())
            self.counts_by_block = {}
        _announce(total)


def _announce(counts: Counts) -> None:
    """Give one warning for each category of note, and whatever the judges have to say."""
    notes_by_wording: dict[_Note, list[_Note]] = {}
    for key in counts:
        if isinstance(key, _Note):
            notes_by_wording.setdefault(replace(key, worst=None), []).append(key)

    clauses: dict[type[AftercastWarning], list[str]] = {}
    for wording in sorted(notes_by_wording, key=lambda wording: wording.plural):
        notes = notes_by_wording[wording]
        total = sum(counts[key] for key in notes)
        _, remark = max((key.worst for key in notes if key.worst), default=(0, ""))
        if total == 1 and wording.singular is None:
            clause = f"{wording.plural} (1 in all)"
        else:
            clause = show_count(total, wording.singular or "", wording.plural)
        clauses.setdefault(wording.category, []).append(clause + remark)
    for category, texts in clauses.items():
        warn("; ".join(texts) + ".", category)

    for judge, size in {
        (key.judge, key.amount_count) for key in counts if isinstance(key, _Amount)
    }:
        if warning := judge(*(counts[_Amount(judge, position, size)] for position in range(size))):
            warn(str(warning), type(warning))


def _find_callers_level() -> int:
    """Find the stack level at which Python shows the user's line with a warning, and not ours."""
    for level, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe())):
        if not frame.f_globals.get("__name__", "").startswith("aftercast"):
            return level
    return 1
