"""A quick refusal of what could never fit in this machine's memory."""

import os

from aftercast.errors import DataError


def require_memory(size: float, what: str, remedy: str) -> None:
    """`size` is in bytes. Linux would grant it, and kill the process once it was used."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return
    if size > memory:
        raise DataError(
            f"{what} would take {size / 1e9:,.0f} GB, and the limit is this machine's"
            f" {memory / 1e9:,.0f} GB. {remedy}"
        )
