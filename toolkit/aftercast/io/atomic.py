"""Write under a temporary name and rename, so that a failure leaves the old file or none."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aftercast.errors import FileError, first_line
from aftercast.io.zarr.stores import is_store


def check_target(path: str | os.PathLike[str]) -> Path:
    """The file that writing to `path` would replace. Cheap enough to call before any work."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {target.parent}.")
    replaces_store = Path(path).suffix.lower() == ".zarr" and is_store(target)
    if target.exists() and not (target.is_file() or replaces_store):
        raise FileError(f"Cannot write {path}: it exists and is not a regular file.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write to; it becomes `path` only on success."""
    target = check_target(path)
    partial = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:12]}.partial")
    try:
        yield partial
        _put_in_place(partial, target)
    except (OSError, RuntimeError) as error:  # the NetCDF library reports a full disk as either
        if (other := getattr(error, "filename", None)) and partial.name not in str(other):
            # The trouble is with a lazy input.
            raise FileError(f"Cannot read {other} ({first_line(error)}).") from error
        raise FileError(
            f"Cannot write {path} ({first_line(error)}). Check the free space and permissions; "
            "any earlier file is unchanged."
        ) from error
    finally:
        _remove(partial)


def _put_in_place(partial: Path, target: Path) -> None:
    for path in partial.rglob("*") if partial.is_dir() else [partial]:
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
    if target.exists() and target.is_dir() == partial.is_dir():
        shutil.copymode(target, partial)
    if not (target.exists() and (target.is_dir() or partial.is_dir())):
        partial.replace(target)
        return
    # One folder cannot take another's place in a single step.
    old = target.replace(partial.with_suffix(".old"))
    try:
        partial.replace(target)
    except BaseException:
        old.replace(target)
        raise
    _remove(old)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
