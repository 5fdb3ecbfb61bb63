"""Run an array function on blocks of points: at once for NumPy arrays, lazily for Dask ones."""

import math
import os
import uuid
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.compute.notes import Tally, collect_notes
from aftercast.compute.threads import map_threads
from aftercast.errors import DataError

# Blocks follow from the shapes alone, never from the workers, so sums round in the same way.
BLOCK_VALUES = 1_500_000
_REMEDY = "Ask for fewer members or levels, or take fewer runs at a time."


def map_points(
    function: Callable[..., Any],
    *arrays: AnyArray,
    shared: Sequence[AnyArray] = (),
    values_per_point: int = 0,
    summed: bool = False,
    whole: bool = False,
) -> Any:
    """Apply `function(*blocks, *shared)` to slices of the arrays' last axis and join the results.

    The function returns an array or a tuple of arrays, with the points last. If an input is
    lazy so are the results; their shapes are then learnt from a trial on one missing point.

    Args:
        shared: Arrays that every block gets whole.
        values_per_point: What the function holds for one point, where that exceeds its inputs.
        summed: The results have no axis of points, and are added up over the blocks.
        whole: Use one block. The arrays' last axes may then differ.
    """
    size = arrays[0].shape[-1]
    per_point = max(values_per_point, sum(math.prod(array.shape[:-1]) for array in arrays))
    require_memory(4.0 * per_point, "The work on a single place", _REMEDY)
    step = size if whole else math.ceil(size / math.ceil(size * per_point / BLOCK_VALUES))
    edges = [*range(0, size, step), size]
    job = _Job(function, Tally(len(edges) - 1))
    if any(map(is_lazy, [*arrays, *shared])):
        results = _lazily(job, arrays, shared, edges, summed, whole)
    else:
        results = _at_once(job, arrays, shared, edges, summed)
    return results[0] if len(results) == 1 else results


def collect_blocks(function: Callable[..., Any], *arrays: AnyArray, whole: bool) -> list[Any]:
    """Apply `function` to blocks of points now, even of lazy arrays, and list what it returns."""

    def wrap_in_list(*blocks: Array) -> Array:
        # Adding arrays of lists joins the lists, in the order of the blocks.
        holder = np.empty(1, object)
        holder[0] = [function(*blocks)]
        return holder

    return list(np.asarray(map_points(wrap_in_list, *arrays, summed=True, whole=whole))[0])


def map_cases(function: Callable[..., Array], *arrays: AnyArray, values_per_point: int) -> AnyArray:
    """`map_points` for work on each case alone, whose arrays may as well be cut into runs.

    A few points of a long archive lie scattered over memory, and a few runs lie together.
    """
    if _lies_in_fields(arrays):
        return _field_by_field(function, arrays, values_per_point)
    runs, size = len(arrays[0]), arrays[0].shape[-1]
    step = BLOCK_VALUES * runs // (size * values_per_point)
    by_run = all(not is_lazy(each) and each.ndim == 4 and len(each) == runs for each in arrays)
    if not (by_run and 0 < step < runs):
        return map_points(function, *arrays, values_per_point=values_per_point)
    starts = range(0, runs, step)
    job = _Job(function, Tally(len(starts)))
    joined: dict[int, Array] = {}

    def run(start: int) -> None:
        span = slice(start, start + step)
        (part,) = job(start, *(array[span] for array in arrays))
        joined.setdefault(0, _room((runs, *part.shape[1:]), part.dtype))[span] = part

    map_threads(run, starts, outer=True)
    return joined[0]


def map_fields(
    function: Callable[..., tuple[Array, ...]], *arrays: AnyArray
) -> tuple[AnyArray, ...]:
    """For work on neighbours: `function` gets and gives (k, point), for each run and lead."""
    runs, leads = arrays[0].shape[:2]

    def each_field(*blocks: Array) -> tuple[Array, ...]:
        results = [
            function(*(block[..., at] for block in blocks)) for at in range(blocks[0].shape[-1])
        ]
        return tuple(np.stack(parts, axis=-1) for parts in zip(*results, strict=True))

    fields_last = [
        np.moveaxis(each.reshape((runs * leads, *each.shape[2:])), 0, -1) for each in arrays
    ]
    results = map_points(each_field, *fields_last)
    results = results if isinstance(results, tuple) else (results,)
    return tuple(
        np.moveaxis(each, -1, 0).reshape((runs, leads, *each.shape[:-1])) for each in results
    )


def map_values(function: Callable[[Array], Array], array: AnyArray, meta: Any = None) -> AnyArray:
    """For work on each value alone, which needs no other chunks than the array has."""
    if not is_lazy(array):
        return _Job(function, Tally(1))(0, array)[0]
    job = _Job(function, Tally(array.npartitions))
    return array.map_blocks(
        job.on_chunk,
        name=f"values-{uuid.uuid4().hex}",
        meta=np.empty((0,) * array.ndim, array.dtype) if meta is None else meta,
    )


def _lies_in_fields(arrays: Sequence[AnyArray]) -> bool:
    """Lazy and cut by run or lead, as GRIB is: strips of places would need it all in memory."""
    first = arrays[0]
    alike = all(each.ndim == 4 and each.shape[:2] == first.shape[:2] for each in arrays)
    return is_lazy(first) and alike and first.numblocks[:2] != (1, 1)


def _field_by_field(
    function: Callable[..., Array], arrays: Sequence[AnyArray], values_per_point: int
) -> AnyArray:
    first = arrays[0]
    share = math.prod(first.chunksize[:2]) / math.prod(first.shape[:2])
    width = max(1, int(BLOCK_VALUES / (share * values_per_point)))
    chunks = (*first.chunks[:2], -1, min(width, first.chunksize[-1]))
    split = [da.asarray(each).rechunk(chunks, method="tasks") for each in arrays]
    job = _Job(function, Tally(split[0].npartitions))
    (sample,) = job(None, *(_stand_in(each[:1, :1, :, :1]) for each in split))
    return da.map_blocks(
        job.on_chunk,
        *split,
        name=f"cases-{uuid.uuid4().hex}",
        chunks=(*split[0].chunks[:2], sample.shape[2:3], split[0].chunks[3]),
        meta=np.empty((0,) * 4, sample.dtype),
    )


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work of `size` bytes that could never fit in this machine's memory.

    Linux would grant the memory, and kill the process once it was used.
    """
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return
    if size > memory:
        raise DataError(
            f"{what} would take {size / 1e9:,.0f} GB, and the limit is this machine's"
            f" {memory / 1e9:,.0f} GB. {remedy}"
        )


class _Job:
    def __init__(self, function: Callable[..., Any], tally: Tally) -> None:
        self.function, self.tally = function, tally

    def __reduce__(self) -> tuple[Any, ...]:
        # The function is often a closure, which plain pickle refuses.
        return _unpickled_job, (cloudpickle.dumps(self.function), self.tally)

    def on_chunk(self, *chunks: Array, block_id: Hashable = None) -> Array:
        return self(block_id, *chunks)[0]

    def __call__(self, block: Hashable, *arguments: Array) -> tuple[Array, ...]:
        with collect_notes() as counts, np.errstate(all="ignore"):  # NaN stands for missing
            results = self.function(*arguments)
        if block is not None:
            self.tally.report(block, counts)
        return results if isinstance(results, tuple) else (results,)


def _unpickled_job(function: bytes, tally: Tally) -> _Job:
    return _Job(cloudpickle.loads(function), tally)


def _at_once(
    job: _Job, arrays: Sequence[Array], shared: Sequence[Array], edges: list[int], summed: bool
) -> tuple[Array, ...]:
    if len(edges) == 2:
        return job(0, *arrays, *shared)
    joined: dict[int, Array] = {}

    def run(block: int) -> tuple[Array, ...]:
        span = slice(edges[block], edges[block + 1])
        results = job(block, *(array[..., span] for array in arrays), *shared)
        if summed:
            return results
        for position, part in enumerate(results):
            empty = _room((*part.shape[:-1], edges[-1]), part.dtype)
            joined.setdefault(position, empty)[..., span] = part
        return ()

    totals: tuple[Array, ...] = ()
    blocks = range(len(edges) - 1)
    batch = 32 if summed else len(blocks)  # bounds the partial sums that wait in memory
    for start in blocks[::batch]:
        for part in map_threads(run, blocks[start : start + batch], outer=True):
            totals = _add(totals, part) if totals else part
    return totals or tuple(joined[position] for position in sorted(joined))


def _lazily(
    job: _Job,
    arrays: Sequence[AnyArray],
    shared: Sequence[AnyArray],
    edges: list[int],
    summed: bool,
    whole: bool,
) -> tuple[AnyArray, ...]:
    widths = tuple(int(width) for width in np.diff(edges))
    trial = [_stand_in(array if whole else array[..., :1]) for array in arrays]
    samples = job(None, *trial, *map(_stand_in, shared))
    split = [_chunked(array, array.shape[-1:] if whole else widths) for array in arrays]
    common = [_chunked(array, array.shape[-1:]) for array in shared]

    # One layer of plain tasks: a Delayed per block would merge the whole graph for each.
    name = f"points-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {}
    for block in range(len(widths)):
        keys = [_key(array, block) for array in split] + [_key(array, 0) for array in common]
        tasks[name, block] = (job, block, *keys)
    sources = list(tasks)
    if summed:
        for block, key in enumerate(sources[1:]):
            tasks[f"sum-{name}", block] = (_add, sources[0], key)
            sources = [(f"sum-{name}", block)]
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[*split, *common])

    def result(position: int, sample: Array) -> AnyArray:
        label, origin = f"result{position}-{name}", (0,) * (sample.ndim - 1)
        layer: dict[Any, Any] = {
            (label, *origin, at): (itemgetter(position), key) for at, key in enumerate(sources)
        }
        layers = HighLevelGraph(
            {**graph.layers, label: layer}, {**graph.dependencies, label: {name}}
        )
        last = sample.shape[-1:] if summed or whole else widths
        chunks = (*((length,) for length in sample.shape[:-1]), last)
        return da.Array(layers, label, chunks, meta=np.empty((0,) * sample.ndim, sample.dtype))

    return tuple(result(position, sample) for position, sample in enumerate(samples))


def _room(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    require_memory(math.prod(shape) * dtype.itemsize, "The result", _REMEDY)
    return np.empty(shape, dtype)


def _key(array: AnyArray, block: int) -> tuple[Any, ...]:
    return (array.name, *(0,) * (array.ndim - 1), block)


def _add(totals: tuple[Array, ...], more: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(total + part for total, part in zip(totals, more, strict=True))


def _stand_in(array: AnyArray) -> Array:
    if not is_lazy(array):
        return np.asarray(array)
    missing = array.dtype.type(np.nan if array.dtype.kind == "f" else 0)
    return np.broadcast_to(missing, array.shape)


def _chunked(array: AnyArray, widths: tuple[int, ...]) -> AnyArray:
    chunks = (*array.shape[:-1], widths)
    if is_lazy(array):
        return array.rechunk(chunks, method="tasks")
    return da.from_array(array, chunks, name=False)
