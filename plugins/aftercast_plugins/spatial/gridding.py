"""Spread field after field of station values over a target, lazily if the result is large."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import dask
import dask.array as da
import numpy as np

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array, is_lazy
from aftercast.labels.flags import Flag
from aftercast.labels.points import Points

_LAZY_FROM_VALUES = 32_000_000
_VALUES_PER_TASK = 1_000_000


def gridded(
    field: Field,
    target: Points,
    spread: Callable[..., Array],
    *more: AnyArray,
    bounded: bool = True,
) -> Field:
    """`spread(station values, *more)` for every field. A large result is made as it is written."""
    runs, leads, size, _ = field.values.shape
    points = field.points.at_places_of(target)
    ordered = bounded and field.form.kind in ("percentiles", "probabilities")
    together = size if ordered else min(size, max(1, _VALUES_PER_TASK // points.size))
    chunks = (1, 1, together, -1)
    limits = (0.0, 1.0) if field.form.kind == "probabilities" else field.quantity.limits
    limits = limits if bounded else (-np.inf, np.inf)
    direction = ordered * (-1 if field.form.relation.startswith("greater") else 1)
    work = dask.delayed(
        _Fields(spread, points.size // target.size, target.size, limits, direction),
        traverse=False,
        pure=False,
    )
    inputs = [
        (
            each.rechunk(chunks, method="tasks")
            if is_lazy(each)
            else da.from_array(each, chunks, name=False)
        )
        for each in (field.values, *more)
    ]
    meta = np.empty((0,) * 4, field.dtype)
    values = da.map_blocks(
        _run, work, *inputs, chunks=(*inputs[0].chunks[:3], (points.size,)), meta=meta
    )
    if not field.lazy and runs * leads * size * points.size < _LAZY_FROM_VALUES:
        values = values.compute()
    flags = None
    if field.flags is not None:  # what most of the stations are marked with
        everywhere = (da if is_lazy(values) else np).ones(points.size, dtype=field.flags.dtype)
        flags = _majority(field.flags)[:, :, None] * everywhere
    return replace(field, values=values, points=points, flags=flags)


def _majority(flags: AnyArray) -> AnyArray:
    marks = [((flags & int(flag) > 0).mean(axis=2) > 0.5) * int(flag) for flag in Flag]
    return np.stack(marks).sum(axis=0).astype(flags.dtype)


def _run(work: "_Fields", *blocks: Array) -> Array:
    return work(*blocks)


@dataclass(frozen=True)
class _Fields:
    spread: Callable[..., Array]
    levels: int
    size: int
    limits: tuple[float, float]
    direction: int  # in which the values of one point must run along k; 0 for any

    def __call__(self, *blocks: Array) -> Array:
        count = blocks[0].shape[2]
        result = np.empty((count, self.levels, self.size), blocks[0].dtype)
        for where in np.ndindex(count, self.levels):
            with np.errstate(all="ignore"):
                result[where] = self.spread(
                    *(each.reshape(count, self.levels, -1)[where] for each in blocks)
                )
        if np.isfinite(self.limits).any():
            np.clip(result, *self.limits, out=result)
        if self.direction:
            present = ~np.isnan(result).all(axis=(1, 2))
            result[present] = np.sort(result[present], axis=0)[:: self.direction]
        return result.reshape(1, 1, count, -1)
