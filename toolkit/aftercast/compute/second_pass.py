"""Go over a lazy array twice without holding it in memory in between."""

from functools import partial
from typing import Any

import dask.array as da
from dask.core import get_dependencies, istask
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph

from aftercast.compute.arrays import AnyArray, is_lazy


def reread_after(array: AnyArray, first: AnyArray) -> AnyArray:
    """`array`, read afresh once `first` is done."""
    if not (is_lazy(array) and is_lazy(first)):
        return array
    given = dict(array.dask)
    # Files and arrays are not held back, only the tasks that read them. Otherwise the scheduler
    # would read all of one file as soon as that was released.
    sources = {
        key: value
        for key, value in given.items()
        if not istask(value) and not get_dependencies(given, key)
    }
    tasks = {key: _as_tuple(task) for key, task in given.items() if key not in sources}
    graph = HighLevelGraph.from_collections(array.name, tasks | sources)
    whole = da.Array(graph, array.name, array.chunks, meta=array)
    return bind(whole, first, omit=Delayed(None, sources), assume_layers=False)


def _as_tuple(task: Any) -> Any:
    """`bind` renames what tuples depend on, but leaves Dask's newer task objects as they are."""
    if not hasattr(task, "dependencies"):
        return task
    keys = list(task.dependencies)
    return (partial(_run, task, keys), *keys)


def _run(task: Any, keys: list[Any], *values: Any) -> Any:
    return task(dict(zip(keys, values, strict=True)))
