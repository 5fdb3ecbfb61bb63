"""The base class of every plugin, and chains of plugins."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, ClassVar, dataclass_transform

from iris.cube import Cube

from aftercast.errors import DataError, OptionError, prefix_errors
from aftercast.io.display import show_as_table
from aftercast.io.in_memory import as_cube, as_option
from aftercast.options import Option, add_inherited_help, find_library, list_options, split_items
from aftercast.times import seconds, show_duration, show_time, timestamp
from aftercast.version import __version__

log = logging.getLogger("aftercast")
_running_plugin: ContextVar["Plugin | None"] = ContextVar("running plugin", default=None)
# A longer list is cut short in `history`.
_MOST_ITEMS_SHOWN = 12


@dataclass_transform(kw_only_default=True, eq_default=False)
class Plugin(ABC):
    """A plugin takes its options in the constructor, and `process` turns one cube into another.

    Declare options as annotated class attributes, or write a keyword-only `__init__`, and
    describe them in the docstring's `Args` section. The command and its help come from these.
    Declared options are checked against their types, and the step is added to `history`.
    """

    _in_history: ClassVar[bool] = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        inherits_own_constructor = not (
            cls.__init__ is object.__init__ or getattr(cls.__init__, "is_generated", False)
        )
        if "__init__" not in vars(cls) and not inherits_own_constructor:
            cls._generate_constructor()
            cls.__init__.is_generated = True  # type: ignore[attr-defined]
        if "process" in vars(cls):
            cls.process = _wrap_process(cls.process)  # type: ignore[method-assign,assignment]

    @classmethod
    def _generate_constructor(cls) -> None:
        """Give the class a constructor that takes its declared options."""
        # An empty docstring would be replaced by one that the dataclass makes up.
        cls.__doc__ = add_inherited_help(cls) or " "
        dataclass(kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        for option in list_options(type(self)):
            setattr(self, option.name, convert_option(option, getattr(self, option.name)))
        self.check_options()

    def check_options(self) -> None:  # noqa: B027
        """Raise OptionError for options that are wrong together. It runs on construction."""

    @abstractmethod
    def process(self, cube: Cube) -> Cube:
        """Return the result for `cube`, which is left unchanged."""

    def tabulate(self, result: Cube) -> Cube | None:
        """Return a table for the command to print, about a result that is itself no table."""
        return None

    def remark(self, result: Cube) -> str:
        """Return a few words about a result, for the command to print beside the file."""
        return ""

    def __call__(self, cube: Cube) -> Cube:
        return self.process(cube)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._show_options())})"

    def _show_options(self) -> list[str]:
        return show_changed_options(self)


def convert_option(option: Option, value: Any) -> Any:
    """Check an option's value from Python, turning xarray's and pandas's objects into cubes."""
    if option.kind != "cube" or value is None or not (option.many or find_library(value)):
        return option.convert(value)
    takes_every_variable = option.many and not option.apart
    cubes = []
    with prefix_errors(option.flag):
        for item in [value] if find_library(value) else split_items(value):
            if find_library(item):
                cubes += as_option(item, option.name, takes_every_variable)
            else:
                cubes.append(item)
    return option.convert(cubes if option.many else cubes[0])


def show_changed_options(holder: Any, names: Container[str] | None = None) -> list[str]:
    """Write `name=value` for each option, or each of `names`, that does not have its default."""
    return [
        f"{option.name}={_show_value(value)}"
        for option in list_options(type(holder))
        if (names is None or option.name in names)
        and (value := getattr(holder, option.name, None)) is not None
        and _show_value(value) != _show_value(option.default)
    ]


def _wrap_process(process: Callable[[Any, Cube], Cube]) -> Callable[[Any, Cube], Cube]:
    """Make `process` convert its input to a cube, and record the step in its result's history."""

    @wraps(process)
    def convert_run_and_record(self: Plugin, cube: Cube) -> Cube:
        name = type(self).__name__
        cube = as_cube(cube) if find_library(cube) else cube
        if not isinstance(cube, Cube):
            raise DataError(
                f"{name} takes an Iris cube, or an xarray or pandas object; found"
                f" {type(cube).__name__}. Read files with aftercast.load."
            )
        is_call_to_super = _running_plugin.get() is self
        if is_call_to_super or not self._in_history:
            return process(self, cube)

        started = time.perf_counter()
        token = _running_plugin.set(self)
        try:
            result = process(self, cube)
        finally:
            _running_plugin.reset(token)
        log.info("%s took %.3f s", name, time.perf_counter() - started)
        if not isinstance(result, Cube):
            raise DataError(f"{name} returned {type(result).__name__}; a plugin returns a cube.")

        result = result.copy() if result is cube else result
        # There is no time stamp, so that a retried task writes the same file.
        lines = [cube.attributes.get("history"), f"aftercast {__version__}: {self!r}"]
        result.attributes["history"] = "\n".join(str(line) for line in lines if line)
        return show_as_table(result)

    return convert_run_and_record


def _show_value(value: Any) -> str:
    if isinstance(value, Cube):
        return f"<{value.name()}>"
    if isinstance(value, timedelta):
        return repr(show_duration(seconds(value)))
    if isinstance(value, datetime):
        return repr(show_time(timestamp(value)))
    if isinstance(value, tuple | list):
        items = [_show_value(item) for item in value[:_MOST_ITEMS_SHOWN]]
        if len(value) > _MOST_ITEMS_SHOWN:
            items.append("...")
        return f"[{', '.join(items)}]"
    if isinstance(value, str | int | float | Plugin):
        return repr(value)
    if isinstance(value, type):
        return value.__name__
    is_learner_or_regressor = hasattr(value, "fit") and type(value).__repr__ is not object.__repr__
    return " ".join(repr(value).split()) if is_learner_or_regressor else type(value).__name__


class Chain(Plugin):
    """Run plugins one after another, each on the result of the last. A chain is a plugin too."""

    _in_history = False

    def __init__(self, *steps: Callable[[Cube], Cube]) -> None:
        for step in steps:
            if isinstance(step, type) or not callable(step):
                raise OptionError(
                    f"A chain takes constructed plugins, such as ECC(raw=cube); found {step!r}."
                )
        self.steps = steps

    def process(self, cube: Cube) -> Cube:
        for step in self.steps:
            cube = step(cube)
        return cube if self.steps else cube.copy()

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.steps))})"
