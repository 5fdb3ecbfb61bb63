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

from aftercast.errors import AftercastError, OptionError, first_line, suggestion

PLUGINS = "aftercast.plugins"
# Functions that need no input cube, such as `demo`. Their options derive in the same way.
COMMANDS = "aftercast.commands"
# What `train`, `apply`, `hindcast` and `compare` take as --method.
METHODS = "aftercast.methods"
_OWN_PACKAGES = ("aftercast", "aftercast_plugins")

# Stevedore logs what we report ourselves.
logging.getLogger("stevedore").addHandler(logging.NullHandler())


@cache
def _installed() -> Any:
    return metadata.entry_points()


def entry_points(group: str = PLUGINS) -> dict[str, EntryPoint]:
    """What is registered, with nothing imported. Our own names cannot be taken over."""
    found = sorted(_installed().select(group=group), key=lambda each: (each.name, _is_own(each)))
    return {each.name: each for each in found}


def plugin_names() -> list[str]:
    """The command name of every installed plugin."""
    return list(entry_points())


def own_names(group: str = PLUGINS) -> list[str]:
    return [name for name, entry in entry_points(group).items() if _is_own(entry)]


def get_plugin(name: str) -> Any:
    """The plugin class registered as `name`."""
    return load_entry(name, PLUGINS)


@cache
def load_entry(name: str, group: str) -> Any:
    known = entry_points(group)
    if name not in known and group == METHODS:
        raise OptionError(
            f"There is no method {name!r}; found {', '.join(known)}.{suggestion(name, known)}"
        )
    if name not in known:
        raise OptionError(
            f"There is no plugin {name!r}; `aftercast list` names them.{suggestion(name, known)}"
        )
    from stevedore import ExtensionManager

    class OnePlugin(ExtensionManager):
        # Stevedore's own list is cached on disk, and can miss a package upgraded a minute ago.
        def list_entry_points(self) -> list[EntryPoint]:
            return [known[name]]

    failures: list[BaseException] = []
    try:
        manager = OnePlugin(group, on_load_failure_callback=lambda *why: failures.append(why[2]))
        for extension in manager.extensions:
            return extension.plugin
    except (AssertionError, SystemExit) as error:  # which stevedore lets through
        failures.append(error)
    raise AftercastError(
        f"The plugin {name!r} ({known[name].value}) failed to load: {first_line(failures[-1])}. "
        "Repair or uninstall its package."
    ) from failures[-1]


def summary(entry: EntryPoint) -> str:
    """The first line of a plugin's docstring. Raises AftercastError for a broken plugin."""
    if _is_own(entry):  # read, not imported: importing Iris would take most of a second
        pattern = rf'^(?:class|def) {entry.attr}\b.*?:\n    """([^\n]*?)(?:"""|$)'
        if found := re.search(pattern, _source(entry.module), re.MULTILINE | re.DOTALL):
            return found[1]
    return inspect.cleandoc(load_entry(entry.name, entry.group).__doc__ or "").partition("\n")[0]


def _is_own(entry: EntryPoint) -> bool:
    return entry.module.partition(".")[0] in _OWN_PACKAGES


@cache
def _source(module: str) -> str:
    package, *parts = module.split(".")
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent.joinpath(*parts).with_suffix(".py").read_text("utf-8")
