"""`aftercast warm-up`."""

import sys

import click

from aftercast import registry
from aftercast.compute.kernel_cache import VARIABLE, writable_directory
from aftercast.compute.kernels import Kernel
from aftercast.compute.notes import warn
from aftercast.compute.progress import with_progress
from aftercast.errors import AftercastError


def warm_up() -> None:
    """Compile all the numerical code once, so that no later task pays for it."""
    directory = writable_directory()
    if directory is None:
        raise AftercastError(
            f"No folder can be written for the compiled code. Name one in {VARIABLE}."
        )
    groups = (registry.PLUGINS, registry.METHODS, registry.LEARNERS)
    for name, group in ((name, each) for each in groups for name in registry.entry_points(each)):
        try:
            registry.load_entry(name, group)
        except AftercastError as error:
            warn(str(error))
    kernels = dict.fromkeys(
        value
        for module in list(sys.modules.values())
        for value in getattr(module, "__dict__", {}).values()
        if type(value) is Kernel
    )
    for kernel in with_progress(kernels, "Compiling"):
        kernel.dispatcher()
    click.echo(f"{len(kernels)} kernels are compiled, in {directory}.")
