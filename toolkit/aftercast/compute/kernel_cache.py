"""Where compiled kernels are kept, also with a read-only install and no home directory."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

VARIABLE = "AFTERCAST_CACHE_DIR"


def _candidates() -> list[Path]:
    named = [os.environ.get(name) for name in (VARIABLE, "NUMBA_CACHE_DIR")]
    places = [Path(name) for name in named if name] + [Path(__file__).parents[1] / "__pycache__"]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [*places, Path(home, "aftercast")] if Path(home).parent.is_dir() else places


def _writable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True


def _private_temporary() -> Path | None:
    # Cached kernels are code that gets run, so a folder that others could fill is no good.
    with suppress(OSError, AttributeError):
        directory = Path(tempfile.gettempdir(), f"aftercast-{os.getuid()}")
        directory.mkdir(mode=0o700, exist_ok=True)
        status = directory.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077 and _writable(directory):
            return directory
    return None


@cache
def writable_directory() -> Path | None:
    """The first cache folder that can be written, if any."""
    return next(filter(_writable, _candidates()), None) or _private_temporary()


def is_cached(kernel_name: str) -> bool:
    directory = writable_directory()
    places = [*_before(directory), directory] if directory else []
    return any(any(each.glob(f"*/*.{kernel_name}-*.nbi")) for each in places)


def _before(directory: Path) -> Iterator[Path]:
    """The places that come first, and cannot be written."""
    return takewhile(lambda each: each != directory, _candidates())


@contextmanager
def cache_directory(kernel_name: str) -> Iterator[bool]:
    """Point Numba at our cache while one kernel is declared. Yields whether there is one."""
    import numba

    directory = writable_directory()
    if directory is None:
        yield False
        return
    _copy_from_read_only(kernel_name, directory)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)  # type: ignore[attr-defined]
    try:
        yield True
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def _copy_from_read_only(kernel_name: str, directory: Path) -> None:
    """Numba will not read a cache that it cannot write, so bring warmed-up files over."""
    for source in _before(directory):
        with suppress(OSError):
            for file in sorted(source.glob(f"*/*.{kernel_name}-*.nb[ci]")):  # data, then index
                copy = directory / file.relative_to(source)
                if not copy.exists():
                    copy.parent.mkdir(exist_ok=True)
                    os.replace(shutil.copyfile(file, f"{copy}.{os.getpid()}"), copy)
