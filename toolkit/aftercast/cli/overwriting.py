"""An output may replace an input only with the same sort of thing, and with nothing lost."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iris.cube import Cube

from aftercast.cli.arguments import file_names
from aftercast.errors import AftercastWarning, FileError, OptionError, list_some
from aftercast.io.atomic import check_target
from aftercast.io.choosing import variables_of
from aftercast.io.loading import joined
from aftercast.io.reading import Reading
from aftercast.io.sources import entries_of, files_of
from aftercast.labels.attributes import CONTENT
from aftercast.labels.timing import read_times
from aftercast.options import list_options

_SORTS = {"valid": "values by time", "static": "a static field"}


@dataclass(frozen=True)
class Sources:
    """The files that one command, or one step of a recipe, reads."""

    # By the option that names them; INPUT has none.
    names: Mapping[str, Sequence[str]]
    reading: Reading
    # Pictures and reports, by their options.
    written: Mapping[str, Path]

    @classmethod
    def of(
        cls,
        target: Callable[..., Any],
        inputs: Sequence[Any],
        arguments: Mapping[str, Any],
        reading: Reading,
    ) -> "Sources":
        names, written = {"INPUT": [each for each in inputs if isinstance(each, str)]}, {}
        for option in (each for each in list_options(target) if each.name in arguments):
            value = arguments[option.name]
            if option.kind == "cube":
                names[option.flag] = file_names([each for each in value if isinstance(each, str)])
            elif option.kind == "path" and not getattr(target, "checks_its_output", False):
                written[option.flag] = value
        return cls(names, reading, written)

    def check_paths(self, output: Path | None) -> None:
        """What can be refused before any work."""
        for flag, path in self.written.items():
            if output and path.expanduser().resolve() == output.expanduser().resolve():
                raise OptionError(f"{flag} and --output are one file, {path}. Give each its own.")
            if path.expanduser().is_file():
                self.refuse_any(path)
        if output:
            check_target(output)
            self.refuse_any(output, "--observations")

    def check_result(self, output: Path | None, result: Cube) -> None:
        if not output or not (flag := self._reader_of(output, list(self.names))):
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AftercastWarning)  # said when it was first read
            variables = variables_of(entries_of(output, self.reading))
            if len(variables) > 1:
                raise OptionError(
                    f"{output} is an input ({flag}) that holds {list_some(variables)}, and the"
                    " result"
                    " would replace them all. Write it elsewhere."
                )
            held = _sort_of(joined(next(iter(variables.values())), self.reading, lazy=True))
        if held != _sort_of(result):
            raise OptionError(
                f"{output} is an input ({flag}) that holds {held}, and would be replaced by"
                f" {_sort_of(result)}. Write it elsewhere."
            )

    def refuse_any(self, path: Path, only: str = "") -> None:
        if flag := self._reader_of(path, [only] if only else list(self.names)):
            raise OptionError(
                f"{path} is an input ({flag}), and would be replaced. Write elsewhere."
            )

    def _reader_of(self, path: Path, flags: list[str]) -> str | None:
        """By the files themselves, since links and patterns give one file many names."""
        path = path.expanduser().resolve()
        for flag in flags if path.exists() else ():
            for name in self.names.get(flag, ()):
                with suppress(FileError, OSError):  # loading says what is wrong with it
                    if any(map(path.samefile, files_of(name))):
                        return flag
        return None


def _sort_of(cube: Cube) -> str:
    return str(cube.attributes.get(CONTENT) or _SORTS.get(read_times(cube).kind, "a forecast"))
