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

from aftercast.errors import OptionError, naming, suggestion
from aftercast.times import as_datetime, seconds, timestamp


@dataclass(frozen=True)
class Between:
    """Limits on a number, ends included: `Annotated[int, Between(1)]`."""

    low: float = -math.inf
    high: float = math.inf


Count = Annotated[int, Between(1)]
Percent = Annotated[float, Between(0, 100)]
# A list that a command takes one item at a time, as its items may hold commas.
Pairs = Annotated[Sequence[str], "unsplit"]
# Marks a file whose absence `--on-missing pass-through` forgives.
MAY_BE_LATE = "may be late"
# Marks a file that a step can do without, whatever `--on-missing` says.
MAY_BE_ABSENT = "may be absent"
# Marks a list of cubes in which each file or pattern is one cube, and a command's further INPUTs.
APART = "apart"

# Of anything that an option counts. More would only end, much later, in a lack of memory.
_MOST = 10_000_000
_SECTION = re.compile(r"^(?:Args:|Examples?:|Parameters\n-+|>>>)", re.MULTILINE)
_ARGUMENTS = re.compile(r"^Args:\n((?: +.*\n?)+)", re.MULTILINE)
_KINDS: dict[Any, str] = {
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
    """One keyword argument: its type, default and help."""

    name: str
    kind: str  # "cube", "choice", "other" or a value of _KINDS
    many: bool
    default: Any
    help: str
    choices: tuple[Any, ...] = ()
    limits: Between = Between()
    may_be_late: bool = False
    unsplit: bool = False
    may_be_absent: bool = False
    apart: bool = False

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def flag(self) -> str:
        # A trailing underscore only steps round a Python keyword, as in `from_`.
        return "--" + self.name.rstrip("_").replace("_", "-")

    def is_forgiven(self, arguments: Mapping[str, Any]) -> bool:
        """Whether its file may be absent."""
        passes = arguments.get("on_missing") == "pass-through"
        return self.may_be_absent or (self.may_be_late and passes)

    def convert(self, value: Any) -> Any:
        """The value as the plugin wants it, from text or from Python."""
        if value is None and (self.default is None or self.may_be_late):
            return None
        with naming(self.flag):
            if self.kind == "cube" and (self.many or library_of(value)):
                value = self._as_cubes(value)
            if not self.many:
                return self._convert_one(value)
            return tuple(self._convert_one(item) for item in _items(value))

    def _as_cubes(self, value: Any) -> Any:
        from aftercast.io.in_memory import as_option

        several = self.many and not self.apart
        cubes = [
            cube
            for each in ([value] if library_of(value) else _items(value))
            for cube in (as_option(each, self.name, several) if library_of(each) else [each])
        ]
        return cubes if self.many else cubes[0]

    def _convert_one(self, value: Any) -> Any:
        match self.kind:
            case "cube" if not _is_cube(type(value)):
                raise OptionError(
                    f"expected an Iris cube, or an xarray or pandas object; found"
                    f" {type(value).__name__}. Read files with aftercast.load."
                )
            case "choice":
                return self._choice(value)
            case "duration":
                return timedelta(seconds=seconds(value))
            case "time":
                return as_datetime(timestamp(value))
            case "flag":
                if value not in (True, False, "true", "false"):
                    raise OptionError(f"expected true or false, found {value!r}.")
                return value in (True, "true")
            case "integer" | "number":
                return self._number(value)
            case "path":
                return Path(str(value))
            case "text":
                return str(value)
        return value

    def _choice(self, value: Any) -> Any:
        known = {str(choice): choice for choice in self.choices}
        if str(value) not in known:
            hint = suggestion(str(value), known)
            raise OptionError(f"{value!r} is not one of {', '.join(known)}.{hint}")
        return known[str(value)]

    def _number(self, value: Any) -> float:
        whole = self.kind == "integer"
        try:
            exact = whole and isinstance(value, str | numbers.Integral)
            number = int(value) if exact else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if isinstance(value, bool) or not abs(number) < math.inf or (whole and number % 1):
            raise OptionError(f"expected a {'whole ' * whole}number, found {value!r}.")
        if number < self.limits.low:
            raise OptionError(f"expected at least {self.limits.low:g}, found {value}.")
        is_count = whole and self.limits.low >= 0 and self.limits.high == math.inf
        if number > (high := _MOST if is_count else self.limits.high):
            raise OptionError(f"expected at most {high:,.10g}, found {value}.")
        return int(number) if whole else number


@cache
def options_of(target: Callable[..., Any]) -> tuple[Option, ...]:
    """The options of a plugin class or a command function, required ones first."""
    owners = target.__mro__[::-1] if isinstance(target, type) else (target,)
    helps = {name: text for owner in owners for name, text in _argument_help(owner.__doc__).items()}
    hints = get_type_hints(target, include_extras=True)
    if isinstance(target, type) and inspect.isfunction(constructor := target.__init__):  # type: ignore[misc]
        hints |= get_type_hints(constructor, include_extras=True)
    found = [
        _describe(name, hints.get(name, str), parameter.default, helps.get(name, ""))
        for name, parameter in inspect.signature(target).parameters.items()
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]
    return tuple(sorted(found, key=lambda option: not option.required))


def description_of(target: object) -> str:
    """The docstring up to its first section."""
    text = inspect.cleandoc(target.__doc__ or "")
    return _SECTION.split(text)[0].strip()


def _argument_help(docstring: str | None) -> dict[str, str]:
    section = _ARGUMENTS.search(inspect.cleandoc(docstring or ""))
    entry = r"^ {2,4}(\w+)(?: \(.*?\))?:(.*(?:\n {5,}.*)*)"
    entries = re.findall(entry, section[1], re.MULTILINE) if section else []
    return {name: " ".join(text.split()) for name, text in entries}


def _describe(name: str, hint: Any, default: Any, help_text: str) -> Option:
    leaves: list[Any] = []
    choices: list[Any] = []
    marks: list[Any] = []
    many = False
    pending = [hint]
    while pending:
        part = pending.pop()
        origin, inner = get_origin(part), get_args(part)
        if origin is Annotated:
            pending.append(inner[0])
            marks += inner[1:]
        elif origin is Literal:
            choices += inner
        elif origin in (Union, UnionType):
            pending += inner
        elif origin in (Sequence, Iterable, list, tuple):
            many = True
            pending += inner[:1]
        elif part is not NoneType:
            leaves.append(part)
    kind = next((kind for leaf, kind in _KINDS.items() if leaf in leaves), "other")
    if any(map(_is_cube, leaves)):
        kind = "cube"
    elif choices:
        kind = "other" if leaves else "choice"  # such as a number or "auto"
    limits = next((mark for mark in marks if isinstance(mark, Between)), Between())
    return Option(
        name,
        kind,
        many,
        default,
        help_text,
        tuple(choices),
        limits,
        MAY_BE_LATE in marks,
        "unsplit" in marks,
        MAY_BE_ABSENT in marks,
        APART in marks,
    )


def library_of(value: Any) -> str:
    """Which of xarray and pandas it is an array or table of, if any. Neither is imported."""
    modules = {each.__module__.partition(".")[0] for each in type(value).__mro__}
    return next(iter(modules & {"xarray", "pandas"}), "") if hasattr(value, "attrs") else ""


def with_inherited_help(plugin: type) -> str:
    """Its docstring, whose `Args` also have the options of its bases."""
    text = inspect.cleandoc(plugin.__doc__ or "")
    own = _argument_help(text)
    inherited = {
        k: v for base in plugin.__mro__[:0:-1] for k, v in _argument_help(base.__doc__).items()
    }
    lines = argument_lines({name: each for name, each in inherited.items() if name not in own})
    if not lines:
        return plugin.__doc__ or " "
    section = _ARGUMENTS.search(text)
    head, tail = (
        (text[: section.end()], text[section.end() :]) if section else (f"{text}\n\nArgs:", "")
    )
    return f"\n{head.rstrip()}\n{lines}\n{tail}"


def argument_lines(helps: Mapping[str, str]) -> str:
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "\n".join(
        textwrap.fill(f"{name}: {text}", 92, break_on_hyphens=False, **indents)
        for name, text in helps.items()
    )


def _is_cube(kind: Any) -> bool:
    # By name, so that this module does not have to import Iris.
    ancestors = getattr(kind, "__mro__", ())
    return any((each.__module__, each.__name__) == ("iris.cube", "Cube") for each in ancestors)


def _items(value: Any) -> Iterable[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if isinstance(value, Mapping):
        return [
            f"{key}={each}" if at == 0 else each
            for key, own in value.items()
            for at, each in enumerate(_items(own))
        ]
    return value if isinstance(value, Iterable) and not _is_cube(type(value)) else [value]
