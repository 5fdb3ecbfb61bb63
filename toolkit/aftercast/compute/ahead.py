"""Compile what a long job will need later in a second process, which fills the shared cache."""

import importlib
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from aftercast.compute.kernel_cache import writable_directory
from aftercast.compute.kernels import Kernel
from aftercast.compute.threads import worker_count


@contextmanager
def compiling_ahead(names: Sequence[str]) -> Iterator[None]:
    """Each name is MODULE:KERNEL. If the helper fails or is late, the job compiles them itself."""
    helper = None
    if worker_count() > 1 and writable_directory():
        cold = [each for each in names if not _named(each).is_ready]
        with suppress(OSError):
            line, unused = [sys.executable, "-P", "-m", __name__, *cold], subprocess.DEVNULL
            helper = cold and subprocess.Popen(line, stdin=unused, stdout=unused, stderr=unused)
    try:
        yield
    finally:
        if helper:
            helper.terminate()
            helper.wait()


def _named(name: str) -> Kernel:
    module, _, kernel = name.partition(":")
    return getattr(importlib.import_module(module), kernel)  # type: ignore[no-any-return]


if __name__ == "__main__":
    for each in sys.argv[1:]:
        _named(each).dispatcher()
