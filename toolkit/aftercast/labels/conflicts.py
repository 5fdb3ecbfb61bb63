"""Two values for one time and place: an error that says where, or else the later wins."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aftercast.compute.notes import note
from aftercast.labels.points import Points
from aftercast.labels.timing import Timing
from aftercast.times import show_duration, show_time

REMEDY = "Remove one of the two, or let the later win with --prefer-later."

_later_wins = ContextVar("later wins", default=False)
later_wins = _later_wins.get


@contextmanager
def preferring_later(wanted: bool) -> Iterator[None]:
    token = _later_wins.set(wanted)
    try:
        yield
    finally:
        _later_wins.reset(token)


def describe_case(timing: Timing, points: Points, run: int, lead: int, point: int) -> str:
    start, length = show_time(timing.runs[run]), show_duration(timing.leads[lead])
    when = {"forecast": f"the run of {start} at lead {length}", "valid": start}
    when |= {"lead": f"lead {length}", "static": "the one time"}
    return when[timing.kind] + at_place(points, point)


def at_place(points: Points, point: int) -> str:
    label = points.label_of(int(point) % points.place_count)
    return f" at {'site ' * bool(points.identifiers)}{label}" if label else ""


def note_replaced(count: int) -> None:
    """Count the values that `--prefer-later` has replaced, for a warning."""
    reason = "by a later one for the same time and site"
    note(count, f"values are replaced {reason}", singular=f"value is replaced {reason}")
