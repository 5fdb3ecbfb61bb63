"""The base class of every method."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, ClassVar, dataclass_transform

from iris.cube import Cube

import aftercast
from aftercast import __version__
from aftercast.errors import DataError
from aftercast.notebook import shown_as_table
from aftercast.options import library_of, options_of, with_inherited_help
from aftercast.origins import require_other_column, warn_of_forgotten_zone
from aftercast.times import seconds, show_duration, show_time, timestamp

log = logging.getLogger("aftercast")
_running: ContextVar["Plugin | None"] = ContextVar("running", default=None)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Plugin(ABC):
    """A method: options go to the constructor, and `process` turns one cube into another.

    Declare options as annotated class attributes, or write a keyword-only `__init__`, and
    describe them in the docstring's `Args` section. The command and its help come from these.
    Declared options are checked against their types, and the step is added to `history`.
    """

    _in_history: ClassVar[bool] = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        own_constructor = "__init__" in vars(cls) or not (
            cls.__init__ is object.__init__ or getattr(cls.__init__, "declared", False)
        )
        if not own_constructor:
            cls.__doc__ = with_inherited_help(
                cls
            )  # never empty, or the dataclass would make one up
            dataclass(kw_only=True, eq=False, repr=False)(cls)
            cls.__init__.declared = True  # type: ignore[attr-defined]
        if "process" in vars(cls):
            cls.process = _recording(cls.process)  # type: ignore[method-assign,assignment]

    def __post_init__(self) -> None:
        for option in options_of(type(self)):
            setattr(self, option.name, option.convert(getattr(self, option.name)))
        self.check_options()

    def check_options(self) -> None:  # noqa: B027
        """Raise OptionError for options that are wrong together. Runs on construction."""

    @abstractmethod
    def process(self, cube: Cube) -> Cube:
        """Return the result for `cube`, which is left unchanged."""

    def tabulate(self, result: Cube) -> Cube | None:
        """A table about a result that is itself no table, for the command to print."""
        return None

    def remark(self, result: Cube) -> str:
        """A few words about a result, for the command to print beside the file."""
        return ""

    def __call__(self, cube: Cube) -> Cube:
        return self.process(cube)

    def __repr__(self) -> str:
        shown = [
            f"{option.name}={_show(value)}"
            for option in options_of(type(self))
            if (value := getattr(self, option.name, None)) is not None
            and _show(value) != _show(option.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _recording(process: Callable[[Any, Cube], Cube]) -> Callable[[Any, Cube], Cube]:
    @wraps(process)
    def recorded(self: Plugin, cube: Cube) -> Cube:
        name = type(self).__name__
        cube = aftercast.as_cube(cube) if library_of(cube) else cube
        if not isinstance(cube, Cube):
            raise DataError(
                f"{name} takes an Iris cube, or an xarray or pandas object; found"
                f" {type(cube).__name__}. Read files with aftercast.load."
            )
        if _running.get() is self or not self._in_history:  # reached through super()
            return process(self, cube)
        require_other_column(cube, getattr(self, "observations", None))
        if _running.get() is None:
            warn_of_forgotten_zone(cube, getattr(self, "observations", None))
        started, token = time.perf_counter(), _running.set(self)
        try:
            result = process(self, cube)
        finally:
            _running.reset(token)
        log.info("%s took %.3f s", name, time.perf_counter() - started)
        if not isinstance(result, Cube):
            raise DataError(f"{name} returned {type(result).__name__}; a plugin returns a cube.")
        result = result.copy() if result is cube else result
        # No time stamp: a retried task then writes the same file.
        lines = [cube.attributes.get("history"), f"aftercast {__version__}: {self!r}"]
        result.attributes["history"] = "\n".join(str(line) for line in lines if line)
        return shown_as_table(result)

    return recorded


def _show(value: Any) -> str:
    if isinstance(value, Cube):
        return f"<{value.name()}>"
    if isinstance(value, timedelta):
        return repr(show_duration(seconds(value)))
    if isinstance(value, datetime):
        return repr(show_time(timestamp(value)))
    if isinstance(value, tuple | list):
        return "[" + ", ".join([*map(_show, value[:12]), *["..."] * (len(value) > 12)]) + "]"
    return repr(value) if isinstance(value, str | int | float | Plugin) else type(value).__name__
