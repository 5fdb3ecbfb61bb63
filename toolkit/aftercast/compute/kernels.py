"""Numba kernels that compile on first use and are cached safely.

Plain `numba.njit(cache=True)` falls short in three ways. It imports Numba in commands that
never call a kernel. It keeps stale code when a helper in another file changes. And processes
that compile different signatures of one function at once can overwrite each other's entry.
Here a kernel has one signature, read from its annotations, and a cache file named after all
the source that went into it.
"""

import dis
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, update_wrapper
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, get_args, get_type_hints

import numpy as np

from aftercast.compute.kernel_cache import cache_directory, is_cached

_HELPER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_compiling = threading.RLock()
# Called once, when the first kernel is not in the cache.
before_compiling: list[Callable[[], None]] = []


class Compiled:
    """A function that Numba compiles when a kernel first needs it."""

    def __init__(self, function: Callable[..., Any], **settings: Any) -> None:
        update_wrapper(self, function)
        self.function: Any = function
        self.settings: dict[str, Any] = {
            "error_model": "numpy",
            "fastmath": {"contract"},
        } | settings
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> str:
        return str(self.function.__qualname__)

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _compiling:
                self._dispatcher = self._dispatcher or self._compile()
        return self._dispatcher

    def _compile(self) -> Any:
        import numba

        return numba.njit(**self.settings)(self._linked())

    def _linked(self) -> Any:
        """A copy of the function that sees its helpers as Numba functions."""
        scope = self.function.__globals__
        helpers = {
            step.argval: scope[step.argval].dispatcher()
            for step in dis.get_instructions(self.function)
            if step.opname == "LOAD_GLOBAL" and isinstance(scope.get(step.argval), Compiled)
        }
        return FunctionType(self.function.__code__, scope | helpers)


class Intrinsic(Compiled):
    """A helper written as Numba's `intrinsic` wants it."""

    def _compile(self) -> Any:
        from numba.extending import intrinsic

        return intrinsic(self.function)


class Kernel(Compiled):
    """A compiled function that Python calls. It releases the interpreter lock."""

    def __call__(self, *arguments: Any) -> Any:
        pairs = zip(arguments, _hints(self.function), strict=True)
        return self.dispatcher()(*(_prepared(value, hint) for value, hint in pairs))

    @property
    def is_ready(self) -> bool:
        return self._dispatcher is not None or is_cached(self._cached_as)

    @property
    def _cached_as(self) -> str:
        return f"{self.function.__name__}_{_fingerprint(self.function.__module__)}"

    def _compile(self) -> Any:
        import numba

        if before_compiling and not self.is_ready:
            before_compiling.pop()()
        linked = self._linked()
        linked.__qualname__ = self._cached_as
        signature = tuple(_numba_type(hint) for hint in _hints(self.function))
        with cache_directory(linked.__qualname__) as usable:
            dispatcher = numba.njit(cache=usable, nogil=True, **self.settings)(linked)
        try:
            dispatcher.compile(signature)
        except Exception:  # a full disk or a damaged cache must not stop a forecast
            dispatcher = numba.njit(signature, nogil=True, **self.settings)(linked)
        dispatcher.disable_compile()
        return dispatcher


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function)


def helper(function: Callable[..., Any]) -> Compiled:
    """For kernels to call. It cannot make arrays, and so need not count references to them."""
    return Compiled(function, **_HELPER)


def inline(function: Callable[..., Any]) -> Compiled:
    """A helper merged into its caller's loop, so that the loop can be vectorised."""
    return Compiled(function, forceinline=True, **_HELPER)


def summing(function: Callable[..., Any]) -> Compiled:
    """An inline helper whose sum may be reordered, and so vectorised."""
    return Compiled(function, forceinline=True, fastmath={"contract", "reassoc", "nsz"}, **_HELPER)


@cache
def _hints(function: Callable[..., Any]) -> list[Any]:
    hints = get_type_hints(function, include_extras=True)
    return [hint for name, hint in hints.items() if name != "return"]


def _prepared(value: Any, hint: Any) -> Any:
    if isinstance(value, Compiled):
        return value.dispatcher()
    if hint in (int, float, bool):
        return hint(value)
    return np.ascontiguousarray(value, get_args(hint)[1])


def _numba_type(hint: Any) -> Any:
    from numba import types

    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    if hint in scalars:
        return scalars[hint]
    if isinstance(parameters := get_args(hint)[0], list):  # another kernel, returning None
        return types.FunctionType(types.none(*map(_numba_type, parameters)))
    _, dtype, dimensions, *writable = get_args(hint)
    return types.Array(getattr(types, dtype), dimensions, "C", readonly=not writable)


@cache
def _fingerprint(module: str) -> str:
    import numba
    from llvmlite import binding

    machine = (numba.__version__, binding.get_host_cpu_features().flatten())
    digest = hashlib.blake2b(repr(machine).encode(), digest_size=8)
    for name in sorted(set(_sources(sys.modules[module]))):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()


def _sources(module: ModuleType) -> Iterator[str]:
    """This module, and every module that it takes compiled functions from."""
    yield from (module.__name__, __name__)
    compiled = [value for value in vars(module).values() if isinstance(value, Compiled)]
    for name in {each.function.__module__ for each in compiled} - {module.__name__}:
        yield from _sources(sys.modules[name])
