"""From the text of a command line or a recipe to a plugin's arguments."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.errors import OptionError, list_some, suggest_spelling
from aftercast.io.loading import load_companion, load_predictors
from aftercast.io.reading import Reading
from aftercast.io.sources import NoSuchFileError
from aftercast.options import CallWithOptions, Option, list_options


def check_arguments(target: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Convert all but the files, so that a slip shows before anything is read."""
    options = {option.name: option for option in list_options(target)}
    for name in given.keys() - options.keys():
        raise OptionError(f"There is no option {name!r}.{suggest_spelling(name, options)}")
    for option in options.values():
        forgiven = option.is_forgiven(given)
        if option.required and option.name not in (*given, "inputs", "reading") and not forgiven:
            raise OptionError(f"The option {option.flag} is required.")
    return {
        name: value if options[name].kind == "cube" else options[name].convert(value)
        for name, value in given.items()
    }


def load_arguments(
    target: Callable[..., Any], arguments: Mapping[str, Any], reading: Reading
) -> dict[str, Any]:
    """With cubes in place of file names."""
    loaded = dict(arguments)
    for option in list_options(target):
        forgiven = option.is_forgiven(arguments)
        if option.kind == "cube" and option.name in arguments:
            try:
                loaded[option.name] = _cubes(option, arguments[option.name], reading)
            except NoSuchFileError as error:
                if not forgiven:
                    raise
                if option.may_be_absent:
                    warn(f"{option.flag}: {error}")
                loaded[option.name] = None
        elif forgiven and option.required:
            loaded[option.name] = None
    return loaded


def with_further_inputs(
    target: Callable[..., Any], inputs: Sequence[Any], arguments: Mapping[str, Any]
) -> tuple[Sequence[Any], dict[str, Any]]:
    """A plugin that keeps its inputs apart gets all but the first as an option."""
    option = next((each for each in list_options(target) if each.apart), None)
    if option is None or len(inputs) < 2 or isinstance(target, CallWithOptions):
        return inputs, dict(arguments)
    further = [*inputs[1:], *arguments.get(option.name, ())]
    paths = Counter(os.path.normpath(v) for v in (inputs[0], *further) if not isinstance(v, Cube))
    if repeated := [path for path, count in paths.items() if count > 1]:
        warn(f"Given more than once, and used as often: {list_some(repeated)}.")
    return inputs[:1], {**arguments, option.name: further}


def file_names(words: Sequence[str]) -> list[str]:
    """A word with commas is a list, unless a file has that very name."""
    return [
        name for word in words for name in ([word] if os.path.exists(word) else word.split(","))
    ]


def _cubes(option: Option, sources: Any, reading: Reading) -> Cube | list[Cube]:
    sources = sources if isinstance(sources, list | tuple) else [sources]
    cubes = [each for each in sources if isinstance(each, Cube)]
    paths = file_names([each for each in sources if not isinstance(each, Cube)])
    if option.apart:
        return [
            v if isinstance(v, Cube) else load_companion(file_names([v]), reading) for v in sources
        ]
    if option.many:
        return cubes + (load_predictors(paths, reading) if paths else [])
    if cubes and len(sources) > 1:
        raise OptionError(f"{option.flag} takes one step's result, or files; not several of both.")
    return cubes[0] if cubes else load_companion(paths, reading, option.name == "observations")
