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
def precompile_kernels(names: Sequence[str]) -> Iterator[None]:
    """Compile these kernels, each named MODULE:KERNEL, while the work inside goes on.

    If the second process fails or is late, the job compiles them itself.
    """
    helper = None
    if worker_count() > 1 and writable_directory():
        uncompiled = [name for name in names if not _import_kernel(name).is_ready]
        command, unused = [sys.executable, "-P", "-m", __name__, *uncompiled], subprocess.DEVNULL
        if uncompiled:
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=unused, stdout=unused, stderr=unused)
    try:
        yield
    finally:
        if helper:
            helper.terminate()
            helper.wait()


def _import_kernel(name: str) -> Kernel:
    module, _, kernel = name.partition(":")
    return getattr(importlib.import_module(module), kernel)  # type: ignore[no-any-return]


if __name__ == "__main__":
    for kernel_name in sys.argv[1:]:
        _import_kernel(kernel_name).dispatcher()
