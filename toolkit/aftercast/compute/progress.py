"""A progress bar on standard error, shown on a terminal only, and only for work that lasts."""

import sys
from collections.abc import Iterable, Sized
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

Item = TypeVar("Item")

_STYLE: dict[str, Any] = {"leave": False, "delay": 0.5}


def with_progress(
    items: Iterable[Item], description: str, total: int | None = None
) -> Iterable[Item]:
    if not _on_terminal() or (isinstance(items, Sized) and len(items) < 2):
        return items
    from tqdm import tqdm

    return tqdm(items, description, total, **_STYLE)


def progress_of_lazy_work() -> AbstractContextManager[Any]:
    if not _on_terminal():
        return nullcontext()
    from tqdm.dask import TqdmCallback

    return TqdmCallback(desc="Computing", **_STYLE)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
