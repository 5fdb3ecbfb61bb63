"""What users meet when something is wrong."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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


def suggestion(word: str, known: Iterable[str]) -> str:
    """A closing sentence that offers the nearest known word, if any is near."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def first_line(error: BaseException) -> str:
    """Another library's complaint, cut to fit in one of ours."""
    text = getattr(error, "strerror", None) or str(error).strip()
    return text.splitlines()[0].rstrip(".") if text else type(error).__name__
