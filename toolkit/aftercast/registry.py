"""Find plugins and commands by name. This is the toolkit's only way to reach a method."""

import inspect
import logging
import re
from functools import cache
from importlib import metadata
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aftercast.errors import AftercastError, OptionError, first_line, suggest_spelling

PLUGINS = "aftercast.plugins"
# Functions that need no input cube, such as `demo`. Their options derive in the same way.
COMMANDS = "aftercast.commands"
# What `train`, `apply`, `hindcast` and `compare` take as --method.
METHODS = "aftercast.methods"
# Each learner is a --method too, and a candidate of `auto`.
LEARNERS = "aftercast.learners"
# The classes that apply the models which name no method, by the models' content.
MODELS = "aftercast.models"
_OWN_PACKAGES = ("aftercast", "aftercast_plugins")

# Stevedore logs what we report ourselves.
logging.getLogger("stevedore").addHandler(logging.NullHandler())


@cache
def _read_installed() -> Any:
    return metadata.entry_points()


def entry_points(group: str = PLUGINS) -> dict[str, EntryPoint]:
    """Return what is registered, without importing it. Our own names cannot be taken over."""
    entries = sorted(
        _read_installed().select(group=group), key=lambda entry: (entry.name, _is_own(entry))
    )
    return {entry.name: entry for entry in entries}


def plugin_names() -> list[str]:
    """List the command name of every installed plugin."""
    return list(entry_points())


def own_names(group: str = PLUGINS) -> list[str]:
    """List the names in a group that Aftercast itself has registered."""
    return [name for name, entry in entry_points(group).items() if _is_own(entry)]


def method_entries() -> dict[str, EntryPoint]:
    """Return all that --method can name. A method comes before a learner of the same name."""
    return dict(sorted((entry_points(LEARNERS) | entry_points(METHODS)).items()))


def find_name(target: type, group: str) -> str:
    """Return the name that a class is registered under, or else its own."""
    address = f"{target.__module__}:{target.__qualname__}"
    names = (name for name, entry in entry_points(group).items() if entry.value == address)
    return next(names, target.__name__)


def get_plugin(name: str) -> Any:
    """Return the plugin class that is registered as `name`."""
    return load_entry(name, PLUGINS)


@cache
def load_entry(name: str, group: str) -> Any:
    """Import what is registered as `name`, or raise an error that says why it cannot be."""
    entries = entry_points(group)
    if name not in entries:
        raise OptionError(
            f"There is no plugin {name!r};"
            f" `aftercast list` names them.{suggest_spelling(name, entries)}"
        )
    from stevedore import ExtensionManager

    class OnePlugin(ExtensionManager):
        # Stevedore's own list is cached on disk, and can miss a package upgraded a minute ago.
        def list_entry_points(self) -> list[EntryPoint]:
            return [entries[name]]

    failures: list[BaseException] = []
    try:
        manager = OnePlugin(group, on_load_failure_callback=lambda *why: failures.append(why[2]))
        for extension in manager.extensions:
            return extension.plugin
    except (AssertionError, SystemExit) as error:  # which stevedore lets through
        failures.append(error)
    raise AftercastError(
        f"The plugin {name!r} ({entries[name].value}) failed to load: {first_line(failures[-1])}. "
        "Repair or uninstall its package."
    ) from failures[-1]


def summary(entry: EntryPoint) -> str:
    """Return the first line of a plugin's docstring. Raise AftercastError for a broken plugin."""
    if _is_own(entry):  # read, not imported: importing Iris would take most of a second
        pattern = rf'^(?:class|def) {entry.attr}\b.*?:\n    """([^\n]*?)(?:"""|$)'
        if match := re.search(pattern, _read_source(entry.module), re.MULTILINE | re.DOTALL):
            return match[1]
    return inspect.cleandoc(load_entry(entry.name, entry.group).__doc__ or "").partition("\n")[0]


def is_own_class(target: type) -> bool:
    """Say whether a class comes with Aftercast."""
    return target.__module__.partition(".")[0] in _OWN_PACKAGES


def _is_own(entry: EntryPoint) -> bool:
    return entry.module.partition(".")[0] in _OWN_PACKAGES


@cache
def _read_source(module: str) -> str:
    package, *parts = module.split(".")
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent.joinpath(*parts).with_suffix(".py").read_text("utf-8")
