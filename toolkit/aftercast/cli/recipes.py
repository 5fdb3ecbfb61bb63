"""`aftercast run`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from iris.cube import Cube

from aftercast.cli.arguments import load_arguments
from aftercast.cli.printing import deliver
from aftercast.cli.recipe_file import Earlier, Step, read_recipe
from aftercast.cubes.results import is_result
from aftercast.errors import OptionError, naming
from aftercast.io.loading import load
from aftercast.options import Pairs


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
        click.echo(f"The recipe's {len(steps)} steps are in order.")
        return
    # Results, and files that were read as a step's input, for as long as a later step names them.
    held: dict[Any, Cube] = {}
    for at, step in enumerate(steps):
        with naming(f"Step {at + 1} ({step.plugin.__name__})"):
            plugin, result = _perform(step, held)
            wanted = {source for later in steps[at + 1 :] for source in later.sources()}
            printed = step.writing.format or (
                is_result(result) and Earlier(step.name) not in wanted
            )
            if step.writing.output or printed or step is steps[-1]:
                deliver(result, plugin, **asdict(step.writing))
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

    (first, *_) = given = resolved(step.input)
    cube = first if isinstance(first, Cube) else load(given, **asdict(step.reading))
    if plain and len(given) == 1:
        held[step.input[0]] = cube
    arguments = {
        name: resolved(value) if isinstance(value, list) else value
        for name, value in step.arguments.items()
    }
    plugin = step.plugin(**load_arguments(step.plugin, arguments, step.reading))
    return plugin, plugin.process(cube)
