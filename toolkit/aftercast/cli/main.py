"""`aftercast`: finds the command, and turns errors into one message and an exit status."""

import codecs
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import click

from aftercast import registry
from aftercast.cli.catalogue import catalogue
from aftercast.errors import (
    AftercastError,
    AftercastWarning,
    OptionError,
    first_line,
    make_printable,
    suggest_spelling,
)
from aftercast.version import __version__

# The width of the catalogue's first column.
_NAMES = 27


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name in self.commands:
            return self.commands[name]
        from aftercast.cli.command import build_command

        for group in (registry.COMMANDS, registry.PLUGINS):
            if name in registry.entry_points(group):
                with _without_collections():
                    return build_command(name, registry.load_entry(name, group))
        known = [*registry.entry_points(registry.COMMANDS), *registry.plugin_names(), "list"]
        raise OptionError(
            f"There is no command {name!r};"
            f" `aftercast list` names them.{suggest_spelling(name, known)}"
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_catalogue(formatter)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Searching what the libraries define for garbage, again and again, is a third of the start."""
    if "iris" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _write_catalogue(formatter: click.HelpFormatter) -> None:
    for title, entries in catalogue():
        rows = []
        for entry in entries:
            try:
                rows.append((entry.name.ljust(_NAMES), registry.summary(entry)))
            except AftercastError as error:
                _show_warning(error)
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_NAMES)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="aftercast")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def cli(debug: bool) -> None:
    """Calibrate ensemble weather forecasts, make them coherent, and score them.

    Start with `aftercast demo`. `aftercast COMMAND --help` explains a command.
    """


@cli.command("list")
def list_commands() -> None:
    """Name every command, by task."""
    formatter = click.HelpFormatter(width=120)
    _write_catalogue(formatter)
    click.echo(formatter.getvalue().strip("\n"))


_shown: set[str] = set()


def _show_warning(message: object, *_details: Any, **_more: Any) -> None:
    if str(message) not in _shown:
        _shown.add(str(message))
        click.echo(f"Warning: {make_printable(str(message))}", err=True)


def _show_our_warning(message: object, *_details: Any, **_more: Any) -> None:
    if isinstance(message, AftercastWarning):  # some libraries switch their own warnings back on
        _show_warning(message)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    debug = "--debug" in arguments
    _shown.clear()
    try:
        with warnings.catch_warnings():
            if not debug:
                warnings.simplefilter("ignore")
            warnings.simplefilter("always", AftercastWarning)
            warnings.showwarning = _show_warning if debug else _show_our_warning
            return int(cli.main(list(arguments), "aftercast", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 130
    except Exception as error:
        if debug:
            raise
        message = str(error)
        if isinstance(error, MemoryError):
            message = f"There is not enough memory ({first_line(error)}). Take less at a time."
        elif not isinstance(error, AftercastError):
            message = f"{type(error).__name__}: {first_line(error)}. --debug shows where."
        click.echo(f"Error: {make_printable(message)}", err=True)
        return 2 if isinstance(error, OptionError) else 1


def main() -> NoReturn:
    # Our own threads fill the cores; those of a linear-algebra library would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch system stops a task with this signal; unwinding removes the half-written file.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")
    status = run([_as_typed(word) for word in sys.argv[1:]])
    gc.freeze()  # every file is closed, and the system frees the rest at once
    sys.exit(status)


def _as_typed(word: str) -> str:
    """An ASCII locale garbles a site's name, but a file's has to stay as the system gave it."""
    is_file = os.sep in word or Path(word).suffix or os.path.exists(word)
    return word if is_file else word.encode(errors="surrogateescape").decode(errors="replace")
