"""Aftercast's errors and warnings, and helpers for wording their messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class AftercastError(Exception):
    """This is the base of every error that Aftercast raises on purpose."""


class OptionError(AftercastError, ValueError):
    """The call is wrong, whatever the data. A command exits with 2."""


class DataError(AftercastError, ValueError):
    """The data cannot be used as asked. A command exits with 1."""


class MismatchError(DataError):
    """Two inputs do not belong together: other sites, times, leads or quantities."""


class FileError(DataError):
    """A file cannot be read or written."""


class AftercastWarning(UserWarning):
    """The result stands, but part of it is missing or weaker than asked for.

    To silence one kind of warning, or to make it an error, filter on one of the subclasses.
    The wording of a message may change in any release.
    """


class FallbackWarning(AftercastWarning):
    """Some points got something weaker than was asked for, and their status flag says what."""


class LookAheadWarning(AftercastWarning):
    """The result rests on observations from after it was issued, so it will score too well."""


class StageWarning(AftercastWarning):
    """A step of a chain seems to have been left out, or run twice."""


class NoGainWarning(AftercastWarning):
    """A step has not improved the forecast, or is unlikely to."""


@contextmanager
def prefix_errors(where: str) -> Iterator[None]:
    """Start the message of any of our errors with `where`, keeping its kind and its cause."""
    try:
        yield
    except AftercastError as error:
        error.args = (f"{where}: {error}",)
        raise


def list_some(items: Iterable[object], most: int = 6) -> str:
    """Name the first few items, and say how many more there are."""
    names = [str(item) for item in items]
    if not names:
        return "none"
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def show_count(count: float, singular: str, plural: str) -> str:
    """Write a number, followed by the words that agree with it.

    >>> show_count(1200, "point is masked", "points are masked")
    '1,200 points are masked'
    """
    return f"{count:,.0f} {singular if count == 1 else plural}"


def suggest_spelling(word: str, known_words: Iterable[str]) -> str:
    """Return a closing sentence that offers the nearest known word, or nothing if none is near."""
    close_words = get_close_matches(word, list(known_words), n=1)
    return f" Did you mean {close_words[0]!r}?" if close_words else ""


def first_line(error: BaseException) -> str:
    """Cut another library's complaint down to what fits in one of our messages."""
    text = getattr(error, "strerror", None) or str(error).strip()
    return text.splitlines()[0].rstrip(".") if text else type(error).__name__


def make_printable(text: str) -> str:
    """Put a user's text on one line, with no control character that a terminal would act on."""
    return "".join(map(_make_character_printable, text))


def _make_character_printable(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else "?"
