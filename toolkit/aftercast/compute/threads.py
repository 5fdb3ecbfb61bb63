"""One pool of threads, as many as the CPUs that this job was given."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

import numpy as np
from dask.system import cpu_count

from aftercast.compute.arrays import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

VARIABLE = "AFTERCAST_WORKERS"
_BATCH_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "OMP_NUM_THREADS")
_PREFIX = "aftercast-pool"

_usable_cpus = cache(cpu_count)  # follows CPU affinity and cgroup quotas


def worker_count() -> int:
    """AFTERCAST_WORKERS if set; else the usable CPUs, or fewer if the batch system says so."""

    def counts(*names: str) -> list[int]:
        texts = [os.environ.get(name, "") for name in names]
        return [int(text) for text in texts if text.isdecimal() and int(text) > 0]

    return min(counts(VARIABLE) or [_usable_cpus(), *counts(*_BATCH_VARIABLES)])


def on_cluster_worker() -> bool:
    # Another thread may be half-way through importing it.
    if (get_worker := getattr(sys.modules.get("distributed"), "get_worker", None)) is None:
        return False
    try:
        get_worker()
    except ValueError:
        return False
    return True


@cache
def _pool(name: str, workers: int, _process: int) -> ThreadPoolExecutor:
    # Keyed on the process, since threads do not survive a fork.
    return ThreadPoolExecutor(workers, thread_name_prefix=name)


def free_workers() -> int:
    busy = threading.current_thread().name.startswith(_PREFIX) or on_cluster_worker()
    return 1 if busy else worker_count()


def map_threads(
    function: Callable[[Item], Result], items: Sequence[Item], *, outer: bool = False
) -> list[Result]:
    """`map` on all cores. Inside the pool or on a cluster worker the cores are already in use.

    `outer` work has threads of its own, as Dask's tasks do, and can hand its heavy part to the
    pool. A few uneven items then still keep every core busy.
    """
    workers = free_workers()
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    return list(
        _pool("aftercast-blocks" if outer else _PREFIX, workers, os.getpid()).map(function, items)
    )


def map_slices(function: Callable[[slice], Array], size: int, axis: int = 0) -> Array:
    """Cut `range(size)` into a few slices per core, and join what `function` makes of them."""
    workers = free_workers()
    step = max(1, -(-size // (4 * workers))) if workers > 1 else max(size, 1)
    parts = map_threads(function, [slice(at, at + step) for at in range(0, max(size, 1), step)])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def one_blas_thread() -> AbstractContextManager[object]:
    """For matrix products inside the pool, where more threads would only fight over the cores."""
    import scipy.linalg  # noqa: F401 (Numba's products use SciPy's BLAS, which must be loaded first)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")  # type: ignore[no-any-return]
