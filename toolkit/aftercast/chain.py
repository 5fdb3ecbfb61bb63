"""Plugins in a row."""

from collections.abc import Callable

from iris.cube import Cube

from aftercast.errors import OptionError
from aftercast.plugin import Plugin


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
