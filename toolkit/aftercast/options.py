"""A constructor's arguments as data. Python calls, commands and recipes all check them here."""

import inspect
import math
import numbers
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from aftercast.errors import OptionError, prefix_errors, suggest_spelling
from aftercast.times import as_datetime, seconds, timestamp


@dataclass(frozen=True)
class Between:
    """Limit a numeric option, ends included, as in `Annotated[int, Between(1)]`."""

    low: float = -math.inf
    high: float = math.inf


# The marks below go in an option's `Annotated` type.
# The file may be absent if `--on-missing pass-through` is given.
MAY_BE_LATE = "may be late"
# The step can do without the file, whatever `--on-missing` says.
MAY_BE_ABSENT = "may be absent"
# Each file or pattern of the list is one cube, and a command's further INPUTs go into the list.
APART = "apart"
# A command takes the list one item at a time, because the items may hold commas.
UNSPLIT = "unsplit"

Count = Annotated[int, Between(1)]
Percent = Annotated[float, Between(0, 100)]
Pairs = Annotated[Sequence[str], UNSPLIT]

# A larger count of anything would only end, much later, in a lack of memory.
_LARGEST_COUNT = 10_000_000
_SECTION_START = re.compile(r"^(?:Args:|Examples?:|Parameters\n-+|>>>)", re.MULTILINE)
_ARGS_SECTION = re.compile(r"^Args:\n((?: +.*\n?)+)", re.MULTILINE)
_ARGS_ENTRY = re.compile(r"^ {2,4}(\w+)(?: \(.*?\))?:(.*(?:\n {5,}.*)*)", re.MULTILINE)
_KIND_OF_TYPE: dict[Any, str] = {
    timedelta: "duration",
    datetime: "time",
    Path: "path",
    bool: "flag",
    float: "number",
    int: "integer",
    str: "text",
}


@dataclass(frozen=True)
class Option:
    """An option is one keyword argument, with its type, default and help."""

    name: str
    # "cube", "choice", "other" or a value of _KIND_OF_TYPE.
    kind: str
    # Whether it takes a list.
    many: bool
    default: Any
    help: str
    choices: tuple[Any, ...] = ()
    limits: Between = Between()
    may_be_late: bool = False
    may_be_absent: bool = False
    unsplit: bool = False
    apart: bool = False
    # In Python it takes any object, where a command takes a name.
    takes_objects: bool = False

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def flag(self) -> str:
        # A trailing underscore only steps round a Python keyword, as in `from_`.
        return "--" + self.name.rstrip("_").replace("_", "-")

    def is_forgiven(self, arguments: Mapping[str, Any]) -> bool:
        """Say whether this option's file may be absent, given the other arguments."""
        passes_through = arguments.get("on_missing") == "pass-through"
        return self.may_be_absent or (self.may_be_late and passes_through)

    def convert(self, value: Any) -> Any:
        """Check a value from text or from Python, and return it in the option's own type."""
        if value is None and (self.default is None or self.may_be_late):
            return None
        with prefix_errors(self.flag):
            if not self.many:
                return self._convert_item(value)
            return tuple(self._convert_item(item) for item in split_items(value))

    def _convert_item(self, value: Any) -> Any:
        match self.kind:
            case "cube" if not _is_cube_class(type(value)):
                raise OptionError(
                    f"expected an Iris cube, or an xarray or pandas object; found"
                    f" {type(value).__name__}. Read files with aftercast.load."
                )
            case "choice":
                return self._convert_choice(value)
            case "duration":
                return timedelta(seconds=seconds(value))
            case "time":
                return as_datetime(timestamp(value))
            case "flag":
                if value not in (True, False, "true", "false"):
                    raise OptionError(f"expected true or false, found {value!r}.")
                return value in (True, "true")
            case "integer" | "number":
                return self._convert_number(value)
            case "path":
                return Path(str(value))
            case "text" if not self.takes_objects:
                return str(value)
        return value

    def _convert_choice(self, value: Any) -> Any:
        choices = {str(choice): choice for choice in self.choices}
        if str(value) not in choices:
            hint = suggest_spelling(str(value), choices)
            raise OptionError(f"{value!r} is not one of {', '.join(choices)}.{hint}")
        return choices[str(value)]

    def _convert_number(self, value: Any) -> float:
        is_whole = self.kind == "integer"
        try:
            is_exact = is_whole and isinstance(value, str | numbers.Integral)
            number = int(value) if is_exact else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if isinstance(value, bool) or not abs(number) < math.inf or (is_whole and number % 1):
            expected = "a whole number" if is_whole else "a number"
            raise OptionError(f"expected {expected}, found {value!r}.")
        if number < self.limits.low:
            raise OptionError(f"expected at least {self.limits.low:g}, found {value}.")
        is_count = is_whole and self.limits.low >= 0 and self.limits.high == math.inf
        highest = _LARGEST_COUNT if is_count else self.limits.high
        if number > highest:
            raise OptionError(f"expected at most {highest:,.10g}, found {value}.")
        return int(number) if is_whole else number


@dataclass(frozen=True)
class CallWithOptions:
    """This is a plugin's constructor with a longer list of options than its signature shows."""

    plugin: type
    preset_arguments: Mapping[str, Any]
    options: tuple[Option, ...]
    description: str

    @property
    def __name__(self) -> str:
        return self.plugin.__name__

    def __call__(self, **arguments: Any) -> Any:
        return self.plugin(**{**self.preset_arguments, **arguments})


def list_options(target: Callable[..., Any]) -> tuple[Option, ...]:
    """List the options of a plugin class or a command function, the required ones first."""
    options = target.options if isinstance(target, CallWithOptions) else _read_signature(target)
    return tuple(sorted(options, key=lambda option: not option.required))


def collect_plain_options(holder: Any) -> dict[str, Any]:
    """Return the options of a plugin or a learner that are not cubes, with durations as text."""
    values = {
        option.name: getattr(holder, option.name)
        for option in list_options(type(holder))
        if option.kind != "cube"
    }
    return {
        name: f"{value.total_seconds():.0f}s" if isinstance(value, timedelta) else value
        for name, value in values.items()
    }


def read_description(target: object) -> str:
    """Return a docstring up to its first section."""
    if isinstance(target, CallWithOptions):
        return target.description
    return _SECTION_START.split(inspect.cleandoc(target.__doc__ or ""))[0].strip()


def add_inherited_help(plugin: type) -> str:
    """Return a plugin's docstring, with the options of its base classes added to its `Args`."""
    docstring = inspect.cleandoc(plugin.__doc__ or "")
    inherited_help = _collect_help(plugin.__mro__[:0:-1])
    for name in _collect_help([plugin]):
        inherited_help.pop(name, None)
    if not inherited_help:
        return plugin.__doc__ or ""
    if section := _ARGS_SECTION.search(docstring):
        head, tail = docstring[: section.end()], docstring[section.end() :]
    else:
        head, tail = f"{docstring}\n\nArgs:", ""
    return f"\n{head.rstrip()}\n{format_help(inherited_help)}\n{tail}"


def format_help(help_by_name: Mapping[str, str]) -> str:
    """Lay out some options' help as the lines of an `Args` section."""
    wrapper = textwrap.TextWrapper(92, " " * 4, " " * 8, break_on_hyphens=False)
    return "\n".join(wrapper.fill(f"{name}: {text}") for name, text in help_by_name.items())


def find_library(value: Any) -> str:
    """Return "xarray" or "pandas" for an array or table of theirs, without importing either."""
    if not hasattr(value, "attrs"):
        return ""
    packages = {ancestor.__module__.partition(".")[0] for ancestor in type(value).__mro__}
    return next(iter(packages & {"xarray", "pandas"}), "")


def split_items(value: Any) -> Iterable[Any]:
    """Return the items of a list that may be written as text, as a mapping or as one item."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if isinstance(value, Mapping):  # {"0h": [1, 2]} is written "0h=1,2" on the command line
        return [
            f"{key}={item}" if position == 0 else item
            for key, items in value.items()
            for position, item in enumerate(split_items(items))
        ]
    # Cubes, and scikit-learn's ensembles, only seem to be lists.
    is_one_item = _is_cube_class(type(value)) or hasattr(value, "fit")
    return value if isinstance(value, Iterable) and not is_one_item else [value]


@cache
def _read_signature(target: Callable[..., Any]) -> tuple[Option, ...]:
    help_by_name = _collect_help(target.__mro__[::-1] if isinstance(target, type) else [target])
    hints = get_type_hints(target, include_extras=True)
    if isinstance(target, type) and inspect.isfunction(constructor := target.__init__):  # type: ignore[misc]
        hints |= get_type_hints(constructor, include_extras=True)
    return tuple(
        _build_option(name, hints.get(name, str), parameter.default, help_by_name.get(name, ""))
        for name, parameter in inspect.signature(target).parameters.items()
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    )


def _collect_help(owners: Iterable[object]) -> dict[str, str]:
    """Read each option's help from the owners' docstrings. A later owner's replaces an earlier."""
    help_by_name = {}
    for owner in owners:
        if section := _ARGS_SECTION.search(inspect.cleandoc(owner.__doc__ or "")):
            for name, text in _ARGS_ENTRY.findall(section[1]):
                help_by_name[name] = " ".join(text.split())
    return help_by_name


def _build_option(name: str, hint: Any, default: Any, help_text: str) -> Option:
    plain_types: list[Any] = []
    choices: list[Any] = []
    marks: list[Any] = []
    is_list = False
    unread_hints = [hint]
    while unread_hints:
        part = unread_hints.pop()
        origin, arguments = get_origin(part), get_args(part)
        if origin is Annotated:
            unread_hints.append(arguments[0])
            marks += arguments[1:]
        elif origin is Literal:
            choices += arguments
        elif origin in (Union, UnionType):
            unread_hints += arguments
        elif origin in (Sequence, Iterable, list, tuple):
            is_list = True
            unread_hints += arguments[:1]
        elif part is not NoneType:
            plain_types.append(part)

    if any(map(_is_cube_class, plain_types)):
        kind = "cube"
    elif choices:
        kind = "other" if plain_types else "choice"  # "other" is, say, a number or "auto"
    else:
        kinds = (kind for known, kind in _KIND_OF_TYPE.items() if known in plain_types)
        kind = next(kinds, "other")
    return Option(
        name,
        kind,
        is_list,
        default,
        help_text,
        choices=tuple(choices),
        limits=next((mark for mark in marks if isinstance(mark, Between)), Between()),
        may_be_late=MAY_BE_LATE in marks,
        may_be_absent=MAY_BE_ABSENT in marks,
        unsplit=UNSPLIT in marks,
        apart=APART in marks,
        takes_objects=object in plain_types,
    )


def _is_cube_class(candidate: Any) -> bool:
    # This goes by name, so that the command line can start without importing Iris.
    return any(
        (ancestor.__module__, ancestor.__name__) == ("iris.cube", "Cube")
        for ancestor in getattr(candidate, "__mro__", ())
    )
