"""A progress bar on standard error, shown on a terminal only."""

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(
    items: Iterable[Item], description: str, total: int | None = None
) -> Iterable[Item]:
    from tqdm import tqdm

    return tqdm(items, description, total, leave=False, disable=None)
