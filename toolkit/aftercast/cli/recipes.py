"""`aftercast run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from iris.cube import Cube

from aftercast.cli.arguments import load_arguments, with_further_inputs
from aftercast.cli.printing import deliver
from aftercast.cli.recipe_file import Earlier, Step, read_recipe
from aftercast.compute.notes import warn
from aftercast.cubes.results import is_result
from aftercast.errors import OptionError, prefix_errors, show_count
from aftercast.io.loading import load_input
from aftercast.io.sources import NoSuchFileError
from aftercast.options import Pairs, list_options


def run(*, inputs: Sequence[str], set_: Pairs = (), check: bool = False) -> None:
    """Run a recipe: a chain of plugins in one process, with no files between them.

    INPUT is the recipe, in TOML. All of it is checked before any work starts.

    Args:
        set_: NAME=VALUE for a {NAME} in the recipe. Repeat it for each.
        check: Only check the recipe, and that its files exist.
    """
    if len(inputs) != 1:
        raise OptionError(
            f"Give one recipe; found {len(inputs)}. Each setting needs its own --set."
        )
    if odd := [pair for pair in set_ if "=" not in pair]:
        raise OptionError(f"--set: expected NAME=VALUE, found {odd[0]!r}.")
    steps = read_recipe(Path(inputs[0]), dict(pair.split("=", 1) for pair in set_))
    if check:
        click.echo(f"The recipe's {show_count(len(steps), 'step is', 'steps are')} in order.")
        return
    # Results, and files that were read as a step's input, for as long as a later step names them.
    held: dict[Any, Cube] = {}
    for at, step in enumerate(steps):
        with prefix_errors(f"Step {at + 1} ({step.plugin.__name__})"):
            try:
                plugin, result = _perform(step, held)
            except NoSuchFileError as error:
                if not step.optional:
                    raise
                warn(f"The optional step {step.name!r} is left out. {error}")
                continue
            for other in steps:
                other.files.check_result(step.writing.output, result)
            wanted = {source for later in steps[at + 1 :] for source in later.sources()}
            printed = step.writing.format or (
                is_result(result) and Earlier(step.name) not in wanted
            )
            if step.writing.output or printed or step is steps[-1]:
                deliver(result, plugin, step.writing)
        held[Earlier(step.name)] = result
        stale = str(step.writing.output)
        held = {
            source: cube for source, cube in held.items() if source in wanted and source != stale
        }
        del plugin, result


def _perform(step: Step, held: dict[Any, Cube]) -> tuple[Any, Cube]:
    plain = step.reading == type(step.reading)()

    def resolved(sources: list[Any]) -> list[Any]:
        return [
            held.get(each, each)
            if isinstance(each, Earlier) or (plain and len(sources) == 1)
            else each
            for each in sources
        ]

    arguments = dict(step.arguments)
    for option in list_options(step.plugin):
        if option.kind == "cube" and option.name in arguments:
            # A table of both gives other columns as observations than it did as an input.
            own = [
                each if option.name == "observations" and isinstance(each, str) else found
                for each, found in zip(
                    arguments[option.name], resolved(arguments[option.name]), strict=True
                )
            ]
            arguments[option.name] = [each for each in own if not isinstance(each, Earlier)]
            if not arguments[option.name] and not option.required:
                del arguments[option.name]
    given: Sequence[Any] = resolved(step.input)
    first = given[0]
    if isinstance(first, Earlier) or [] in arguments.values():
        raise NoSuchFileError("It needs a step that was left out.")
    given, arguments = with_further_inputs(step.plugin, given, arguments)
    plugin = step.plugin(**load_arguments(step.plugin, arguments, step.reading))
    cube = first if isinstance(first, Cube) else load_input(given, step.reading)
    if plain and len(given) == 1:
        held[step.input[0]] = cube
    return plugin, plugin.process(cube)
