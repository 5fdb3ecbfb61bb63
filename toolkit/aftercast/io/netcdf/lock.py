"""The NetCDF and HDF5 libraries must be entered by one thread at a time."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_OURS = threading.Lock()
# A lazy cube may read through xarray or Iris, and each knows only its own lock.
_THEIRS = {
    "xarray.backends.netCDF4_": "NETCDF4_PYTHON_LOCK",
    "iris.fileformats.netcdf._thread_safe_nc": "_GLOBAL_NETCDF4_LOCK",
}


@contextmanager
def netcdf_library() -> Iterator[None]:
    """Hold this around every call. Nothing lazy may be computed inside."""
    with _OURS, ExitStack() as stack:
        for module, name in _THEIRS.items():
            if (lock := getattr(sys.modules.get(module), name, None)) is not None:
                stack.enter_context(lock)
        yield
