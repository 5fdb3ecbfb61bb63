"""Keep a spreadsheet from taking a cell's text for a formula."""

import re

_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def guarded(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(_STARTS) else text


def unguarded(text: str) -> str:
    """Also without the guards that others put around numbers, as in ="007"."""
    return re.sub(r'^="(.*)"$', r"\1", re.sub(r"^'(?=['=+\-@\d])", "", text))
