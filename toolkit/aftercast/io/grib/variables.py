"""Which fields make one variable, and what to call it. No file's boundaries play a part."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from aftercast.errors import AftercastError
from aftercast.io.grib.fields import build_field, dense_bytes
from aftercast.io.grib.index import Identity, Index, Record
from aftercast.io.reading import Entry
from aftercast.times import show_duration

# The height is in these names. GRIB 1 puts them on the surface, and GRIB 2 above the ground.
_AT_A_HEIGHT = re.compile(r"(m[xn])?\d+[a-z]")


def grib_entries(index: Index) -> list[Entry]:
    parts = [
        (identity, (*marks, *more), records)
        for identity, alike in _united(index).items()
        for marks, kept in _by_ensemble(alike)
        for more, records in _by_period(kept)
    ]
    spellings = [_spellings(identity, marks, index) for identity, marks, _ in parts]
    uses = Counter(name for names in spellings for name in set(names))
    entries: list[Entry] = []
    for (identity, _, records), names in zip(parts, spellings, strict=True):
        product, grid = identity.product, index.grids[identity.grid]
        key = next((name for name in names if uses[name] == 1), f"{names[-1]}_{len(entries)}")
        # The quantity's own names do not stand for what is only made from it.
        own = product.names if product.quantity.name in product.names else product.names[:2]
        # As release 1.0 named a parameter that stood in a file more than once.
        long = f"{product.names[0]}_{identity.level_type}_{product.step_type}"
        periods = [f"{names[0]}_{mark}" for mark in _kinds_of_period(records)]
        read = partial(build_field, identity, grid, records, index.centres[identity])
        size = 0 if isinstance(grid, AftercastError) else dense_bytes(records, grid)
        described = (product.quantity.name, *own, *names, long, *periods)
        entries.append(Entry(key, tuple(dict.fromkeys(described)), read, size))
    return entries


def _spellings(identity: Identity, marks: tuple[str, ...], index: Index) -> list[str]:
    """Ever longer names. Each stands for this variable whatever else the files hold."""
    product, grid = identity.product, index.grids[identity.grid]
    shape = () if isinstance(grid, AftercastError) else grid.places.shape
    full = [identity.level_type, product.step_type, product.qualifier, *marks]
    endings = [
        [product.qualifier, *marks],
        [identity.level_type, product.qualifier, *marks],
        full,
        [*full, "x".join(map(str, shape))],
    ]
    return ["_".join(filter(None, [product.names[0], *ending])) for ending in endings]


def _united(index: Index) -> dict[Identity, list[Record]]:
    """Without the differences that come only from the edition, or from a step of zero."""
    homes: dict[object, Identity] = {}
    united: dict[Identity, list[Record]] = defaultdict(list)
    summed = {
        (each.product.names[0], each.level_type)
        for each in index.records
        if each.product.step_type == "accum"
    }
    by_preference = sorted(
        index.records, key=lambda each: (each.product.step_type != "accum", each.level_type)
    )
    for identity in by_preference:
        product, level_type, records = (
            identity.product,
            identity.level_type,
            index.records[identity],
        )
        step_type = product.step_type
        if (product.names[0], level_type) in summed and step_type == "instant":
            step_type = step_type if any(each.lead for each in records) else "accum"
        fixed = any(map(_AT_A_HEIGHT.match, product.names[:2]))
        level_type = "" if fixed and level_type in ("surface", "heightAboveGround") else level_type
        name = product.names[0], product.qualifier, str(product.quantity.units)
        turned = product.quantity.name.endswith(("x_wind", "y_wind", "relative_to_grid"))
        home = homes.setdefault((name, turned, level_type, step_type, identity.grid), identity)
        if home.level_type != identity.level_type:
            records = [replace(each, level=index.records[home][0].level) for each in records]
        united[home] += records
    order = {identity: at for at, identity in enumerate(index.records)}
    return dict(sorted(united.items(), key=lambda item: order[item[0]]))


def _by_ensemble(records: list[Record]) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    """A single forecast is the control of an ensemble that has none; else it stands apart."""
    single = [each for each in records if each.label is None]
    if single and any(each.label == 0 for each in records):
        yield ("members",), [each for each in records if each.label is not None]
        yield ("deterministic",), single
    else:
        yield (), records


def _by_period(records: list[Record]) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    """Totals since the start of the run, and buckets, where both end at one lead."""
    if _has_one_period_per_lead(records):
        yield (), records
        return
    totals = [each for each in records if each.period == each.lead]
    others = [each for each in records if each.period != each.lead]
    if _has_one_period_per_lead(others):
        # Until the first bucket is emptied, the two are the same.
        emptied = min(each.lead - each.period for each in others)
        first = min(emptied, 2 * max(each.period for each in others))
        early = [each for each in totals if each.lead <= first]
        yield ("buckets",), early + others
    else:
        for length in sorted({each.period for each in others}):
            yield (show_duration(length),), [each for each in records if each.period == length]
    if totals:
        yield ("since_start",), totals


def _has_one_period_per_lead(records: list[Record]) -> bool:
    return len({(each.lead, each.period) for each in records}) == len({v.lead for v in records})


def _kinds_of_period(records: list[Record]) -> Iterator[str]:
    """So that a file in which there is nothing to tell apart answers to the same names."""
    periods = {each.period for each in records}
    if periods != {0}:
        since_start = all(each.period == each.lead for each in records)
        yield from ["since_start"] * since_start
        yield from ["buckets"] * (not since_start or len(periods) == 1)
        yield from map(show_duration, periods if len(periods) == 1 else ())
