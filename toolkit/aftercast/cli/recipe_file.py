"""A recipe, read and checked in full. It is data: nothing in it is evaluated."""

import glob
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from iris.cube import Cube

from aftercast.cli.arguments import check_arguments, file_names
from aftercast.cli.overwriting import Sources
from aftercast.cli.recipe_settings import Settings
from aftercast.cli.writing import Writing
from aftercast.errors import (
    FileError,
    OptionError,
    first_line,
    list_some,
    prefix_errors,
    suggest_spelling,
)
from aftercast.io.atomic import check_target
from aftercast.io.reading import Reading
from aftercast.io.text import decode
from aftercast.options import CallWithOptions, list_options
from aftercast.registry import get_plugin

VERSION = 2
_SECTIONS = ("version", "description", "settings", "step")


@dataclass(frozen=True)
class Earlier:
    """The result of an earlier step, written `@name`."""

    name: str


@dataclass(frozen=True)
class Step:
    name: str
    plugin: Any
    # File names and `Earlier`s, as in the arguments that take cubes.
    input: list[Any]
    arguments: dict[str, Any]
    reading: Reading
    writing: Writing
    # Left out if one of its files is not there.
    optional: bool

    @property
    def files(self) -> Sources:
        return Sources.of(self.plugin, self.input, self.arguments, self.reading)

    def sources(self) -> list[Any]:
        cubes = [option.name for option in list_options(self.plugin) if option.kind == "cube"]
        return self.input + [each for name in cubes for each in self.arguments.get(name, [])]


def read_recipe(path: Path, given: Mapping[str, str]) -> list[Step]:
    try:
        document = tomllib.loads(decode(path.read_bytes(), None, path))
    except OSError as error:
        raise FileError(f"Cannot read the recipe {path}: {first_line(error)}.") from error
    except (tomllib.TOMLDecodeError, FileError) as error:
        raise OptionError(f"{path} is not TOML: {first_line(error)}.") from error
    for key in document.keys() - set(_SECTIONS):
        raise OptionError(f"{path}: a recipe has no {key!r}.{suggest_spelling(key, _SECTIONS)}")
    if document.get("version", VERSION) not in range(1, VERSION + 1):
        raise OptionError(
            f"{path} has version {document['version']!r}; this release reads 1 to {VERSION}."
        )
    tables, defaults = document.get("step"), document.get("settings", {})
    if not (
        isinstance(tables, list)
        and tables
        and all(isinstance(each, dict) for each in [*tables, defaults])
    ):
        raise OptionError(
            f"{path}: a recipe is a list of [[step]] tables, after an optional [settings]."
        )
    settings = Settings(defaults, given)
    steps: list[Step] = []
    for number, table in enumerate(tables, 1):
        with prefix_errors(f"{path}, step {number}"):
            steps.append(_step(table, number, steps, settings))
    for name in given.keys() - settings.used:
        raise OptionError(
            f"--set: the recipe has no setting {name!r}.{suggest_spelling(name, settings.used)}"
        )
    for number, step in enumerate(steps, 1):
        with prefix_errors(f"{path}, step {number}"):
            _check_files(step, steps[: number - 1])
            itself = Sources({"the recipe": [str(path)]}, step.reading, {})
            for written in filter(None, [step.writing.output, *step.files.written.values()]):
                itself.refuse_any(written)
            for reader in steps[:number]:
                replace(reader.files, written=step.files.written).check_paths(step.writing.output)
    return steps


def _step(table: dict[str, Any], number: int, before: list[Step], settings: Settings) -> Step:
    table = {key.replace("-", "_"): value for key, value in table.items()}
    if "plugin" not in table:
        raise OptionError('it needs a plugin, as in plugin = "ecc".')
    plugin, name = get_plugin(str(table.pop("plugin"))), str(table.pop("name", f"step {number}"))
    if hasattr(plugin, "with_method"):
        plugin = plugin.with_method(*[settings.fill(table["method"])] if "method" in table else [])
    if not isinstance(optional := table.pop("optional", False), bool):
        raise OptionError(f"optional is true or false; found {optional!r}.")
    names = [each.name for each in before]
    if name in names:
        raise OptionError(f"an earlier step is also called {name!r}.")

    def sources(value: Any) -> list[Any]:
        found = []
        for each in value if isinstance(value, list) else [value]:
            if not isinstance(each, str):
                raise OptionError(f"expected a file name or @step, found {each!r}.")
            if each.startswith("@") and each[1:] not in names:
                raise OptionError(f"{each} is not an earlier step; those are: {list_some(names)}.")
            found.append(Earlier(each[1:]) if each.startswith("@") else settings.fill(each))
        return found

    if "input" not in table and not before:
        raise OptionError("the first step needs an input.")
    given = sources(table.pop("input")) if "input" in table else [Earlier(names[-1])]
    if not given or (len(given) > 1 and any(isinstance(each, Earlier) for each in given)):
        raise OptionError("the input is files, or one earlier step.")
    options = {option.name.rstrip("_"): option for option in list_options(plugin)}
    shared = {
        holder: {
            each.name: settings.fill(table.pop(each.name))
            for each in list_options(holder)
            if each.name in table and each.name not in options
        }
        for holder in (Reading, Writing)
    }
    arguments = {
        options[key].name if key in options else key: sources(value)
        if key in options and options[key].kind == "cube"
        else settings.fill(value)
        for key, value in table.items()
    }
    arguments = check_arguments(plugin, arguments)
    # With stand-ins for the cubes, the constructor can already judge the options together.
    stand_ins = {
        each.name: [Cube(0)] if each.many else Cube(0)
        for each in options.values()
        if each.kind == "cube" and (each.name in arguments or each.required)
    }
    if hasattr(plugin, "__dataclass_fields__") or isinstance(plugin, CallWithOptions):
        plugin(**arguments | stand_ins)
    reading, writing = (
        holder(**check_arguments(holder, shared[holder])) for holder in (Reading, Writing)
    )
    needed = [
        arguments[v.name]
        for v in options.values()
        if v.required and v.name in stand_ins and v.name in arguments
    ]
    for each in before:
        if (
            each.optional
            and not optional
            and any(Earlier(each.name) in v for v in (given, *needed))
        ):
            raise OptionError(f"it needs the optional step {each.name!r}, so it is optional too.")
    return Step(name, plugin, given, arguments, reading, writing, optional)  # type: ignore[arg-type]


def _check_files(step: Step, before: list[Step]) -> None:
    written = [check_target(each.writing.output) for each in before if each.writing.output]
    if step.writing.output and check_target(step.writing.output) in written:
        raise OptionError(f"an earlier step also writes {step.writing.output}.")
    if step.optional:
        return
    forgiven = [
        source
        for option in list_options(step.plugin)
        if option.is_forgiven(step.arguments)
        for source in step.arguments.get(option.name, [])
    ]
    for name in file_names(
        [each for each in step.sources() if isinstance(each, str) and each not in forgiven]
    ):
        path = Path(name).expanduser()
        if not (path.exists() or glob.glob(str(path), recursive=True) or path.resolve() in written):
            raise FileError(f"There is no file {name}.")
