"""What users meet when something is wrong."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_IRREGULAR = {"are": "is", "were": "was", "have": "has", "go": "goes", "carry": "carries"}
_VERB = re.compile(
    rf"\b({'|'.join(_IRREGULAR)}|lie|lack|look|fall|share|start|count|fade|fill|take)\b"
)


class AftercastError(Exception):
    """Base of every error that Aftercast raises on purpose."""


class OptionError(AftercastError, ValueError):
    """The call is wrong, whatever the data. A command exits with 2."""


class DataError(AftercastError, ValueError):
    """The data cannot be used as asked. A command exits with 1."""


class MismatchError(DataError):
    """Two inputs do not belong together: other sites, times, leads or quantities."""


class FileError(DataError):
    """A file cannot be read or written."""


class AftercastWarning(UserWarning):
    """The result stands, but part of it is missing or weaker than asked for."""


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Say where one of our errors arose, keeping its kind and its cause."""
    try:
        yield
    except AftercastError as error:
        error.args = (f"{where}: {error}",)
        raise


def listing(items: Iterable[object], most: int = 6) -> str:
    """Name the first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def counted(count: float, what: str) -> str:
    """As "3 points are masked", from the plural; and for one, "1 point is masked"."""
    if count != 1:
        return f"{count:,.0f} {what}"
    subject = re.sub(r"(?<=\w\w)s\b", "", what.replace("ities", "itys", 1), count=1)
    first, *more = re.split(r"(?<=\band )|(?<=\bor )", subject)
    clauses = [_VERB.sub(_singular, first, count=1)]
    clauses += [_VERB.sub(_singular, each, count=1) if _VERB.match(each) else each for each in more]
    return "1 " + "".join(clauses).replace("like codes", "like a code")


def _singular(verb: re.Match[str]) -> str:
    return _IRREGULAR.get(verb[0], f"{verb[0]}s")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A closing sentence that offers the nearest known word, if any is near."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def first_line(error: BaseException) -> str:
    """Another library's complaint, cut to fit in one of ours."""
    text = getattr(error, "strerror", None) or str(error).strip()
    return text.splitlines()[0].rstrip(".") if text else type(error).__name__
