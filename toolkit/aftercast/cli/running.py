"""The options that say how a command runs, and never change what it computes."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import click

from aftercast.compute.progress import progress_of_lazy_work
from aftercast.errors import AftercastError, first_line, show_count
from aftercast.options import Count

log = logging.getLogger("aftercast")
_COMPILING = "Compiling numerical code, once for this machine. `aftercast warm-up` does it all."


@dataclass(kw_only=True)
class Running:
    """How a command runs.

    Args:
        workers: How many local cores to use. By default, those that the job was given.
        scheduler: The address of a running dask.distributed scheduler to compute on.
        log_level: Log the steps to standard error, with time stamps and timings.
        debug: Show the traceback of an error.
    """

    workers: Count | None = None
    scheduler: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] | None = None
    debug: bool = False

    @contextmanager
    def applied(self) -> Iterator[None]:
        import dask

        from aftercast.compute import kernels, threads
        from aftercast.io.loading import LAZY_SETTING

        with ExitStack() as stack:
            if self.log_level:
                stack.enter_context(_logging(self.log_level))
            if self.workers:
                stack.callback(_restore, threads.VARIABLE, os.environ.get(threads.VARIABLE))
                os.environ[threads.VARIABLE] = str(self.workers)
            stack.enter_context(dask.config.set(num_workers=threads.worker_count()))
            stack.enter_context(progress_of_lazy_work())
            kernels.before_compiling[:] = [partial(click.echo, _COMPILING, err=True)]
            stack.callback(kernels.before_compiling.clear)
            if self.scheduler:
                stack.enter_context(_client(self.scheduler))
                stack.enter_context(dask.config.set({LAZY_SETTING: 0}))  # or no work would leave
            log.info(
                "Started on %s",
                self.scheduler or show_count(threads.worker_count(), "core", "cores"),
            )
            started = time.perf_counter()
            yield
            log.info("Finished in %.3f s", time.perf_counter() - started)


def _restore(variable: str, value: str | None) -> None:
    if value is None:
        del os.environ[variable]
    else:
        os.environ[variable] = value


@contextmanager
def _logging(level: str) -> Iterator[None]:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler, before = logging.StreamHandler(), log.level
    handler.setFormatter(formatter)
    log.addHandler(handler)
    log.setLevel(level.upper())
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise AftercastError(
            "--scheduler needs dask.distributed: install aftercast[cluster]."
        ) from error
    try:
        return Client(address, timeout="20s")
    except (OSError, ValueError) as error:
        raise AftercastError(
            f"No Dask scheduler answers at {address}: {first_line(error)}."
        ) from error
