"""The fields of one variable as an array, decoded at once or block by block."""

import math
import uuid
from collections import defaultdict
from itertools import product as combinations

import dask.array as da
import numpy as np
from iris.coords import AuxCoord

from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.notes import warn
from aftercast.compute.threads import map_threads
from aftercast.cubes.field import Field
from aftercast.cubes.time_table import tabulate
from aftercast.errors import AftercastError, DataError
from aftercast.io.grib.grids import Grid
from aftercast.io.grib.index import NEGATIVE, POSITIVE, Identity, Record
from aftercast.io.grib.messages import Keys, opened
from aftercast.labels.conflicts import REMEDY, later_wins
from aftercast.labels.forms import Form
from aftercast.labels.points import Placed, Points, as_dimension
from aftercast.times import show_duration, show_time

_BLOCK_BYTES = 16 * 2**20
_VERTICAL = {
    "isobaricInhPa": ("air_pressure", "hPa", "down"),
    "isobaricInPa": ("air_pressure", "Pa", "down"),
    "heightAboveGround": ("height", "m", "up"),
    "hybrid": ("model_level_number", "1", "down"),
}

# A field's place in a block: run, lead, member and level.
Slot = tuple[int, ...]


def dense_bytes(records: list[Record], grid: Grid) -> int:
    axes = zip(*((each.run, each.lead, each.label, each.level) for each in records), strict=True)
    return 4 * grid.places.size * math.prod(len(set(axis)) for axis in axes)


def build_field(
    identity: Identity,
    grid: Grid | AftercastError,
    records: list[Record],
    centre: str,
    lazy_bytes: int | None,
) -> Field:
    product = identity.product
    if product.refusal:
        raise DataError(f"{product.names[0]} cannot be used: {product.refusal}")
    if isinstance(grid, AftercastError):
        raise type(grid)(*grid.args)
    if product.quantity.units.is_unknown():
        warn(f"ecCodes knows no units for {product.names[0]}. See --units and --name.")
    run, lead, period = np.array([(each.run, each.lead, each.period) for each in records]).T
    timing, cells = tabulate(run, lead, period, "forecast")
    form, members = _form(identity, records)
    surfaces, levels = np.unique([each.level for each in records], axis=0, return_inverse=True)
    slots = np.stack([*np.divmod(cells, timing.leads.size), members, levels.ravel()], axis=1)
    shape = (*timing.periods.shape, form.size, len(surfaces))
    factor = 0.01 if form.kind == "probabilities" else 1.0
    fields = list(zip(map(tuple, slots.tolist()), records, strict=True))
    if lazy_bytes is None:
        values = _Block(shape, grid.places.size, fields, factor)()
    else:
        values = _lazily(shape, grid.places.size, fields, factor)
    points = _with_levels(grid.places, surfaces, identity.level_type)
    attributes = {"institution": centre or "unknown", "source": "GRIB"}
    return Field(values, timing, form, points, product.quantity, attributes)


def _form(identity: Identity, records: list[Record]) -> tuple[Form, Array]:
    product = identity.product
    given = np.array([each.label or 0 for each in records], float)
    if all(each.label is None for each in records):
        return Form(), given.astype(int)
    if any(each.label is None for each in records):
        warn(f"The forecast of {product.names[0]} that has no member number is taken as member 0.")
    signs = np.array([each.perturbation or 0 for each in records])
    if np.intersect1d(given[signs == NEGATIVE], given[signs == POSITIVE]).size:
        given = 2 * given - (signs == NEGATIVE)
    labels, index = np.unique(given, return_inverse=True)
    if product.kind == "values":
        return Form.members(labels), index
    return Form(product.kind, labels, relation=product.relation), index


def _with_levels(places: Points, surfaces: Array, kind: str) -> Points:
    if not surfaces.any() and kind not in _VERTICAL:
        return places
    is_layer = (surfaces[:, 0] != surfaces[:, 1]).any()
    bounds = surfaces.astype(np.float32) if is_layer else None
    coord = AuxCoord(surfaces.mean(axis=1).astype(np.float32), long_name=kind, bounds=bounds)
    if kind in _VERTICAL:
        coord.standard_name, coord.units, coord.attributes["positive"] = _VERTICAL[kind]
        coord.long_name = None
    axes = (0,) * (len(surfaces) > 1)
    level = Placed(as_dimension(coord), axes)
    return Points((len(surfaces),) * len(axes), (level,)).at_places_of(places)


class _Block:
    """Decodes some fields into (run, lead, member, point)."""

    def __init__(
        self, shape: tuple[int, ...], places: int, fields: list[tuple[Slot, Record]], factor: float
    ) -> None:
        self.shape, self.places, self.factor = shape, places, factor
        self.later_wins = later_wins()
        self.fields: dict[Slot, list[Record]] = defaultdict(list)
        for slot, record in fields:
            self.fields[slot].append(record)

    def __call__(self, together: bool = True) -> Array:
        values = np.empty((*self.shape, self.places), np.float32)
        if len(self.fields) < math.prod(self.shape):
            values.fill(np.nan)

        def decode(slot: Slot) -> None:
            _decode(self.fields[slot], values[slot], self.later_wins)

        slots = list(self.fields)
        for _ in map_threads(decode, slots) if together else map(decode, slots):
            pass
        if self.factor != 1:
            values /= np.float32(1 / self.factor)
        return values.reshape(*self.shape[:3], -1)


def _decode(records: list[Record], target: Array, later_wins: bool) -> None:
    """The same field twice is fine if the two agree as closely as their packing allows."""
    step = 0.0
    for at, record in enumerate(records):
        assert record.scanning is not None
        with opened(record.location) as keys:
            values = record.scanning.arranged(keys.values())
            step += _packing_step(keys) if len(records) > 1 else 0
        known = target.reshape(values.shape)
        if not at:
            known[...] = values
            continue
        clash = np.abs(known - values) > step / 2 + 2e-7 * np.abs(values)
        if clash.any() and not later_wins:
            raise DataError(
                f"The same field (run {show_time(record.run)}, lead {show_duration(record.lead)})"
                f" stands twice with different values, in {records[0].location.path} and"
                f" {record.location.path}. {REMEDY}"
            )
        if clash.any():
            warn(f"Fields are replaced by later ones for the same time, in {record.location.path}.")
        np.copyto(known, values, where=np.isnan(known) | clash)


def _packing_step(keys: Keys) -> float:
    if not keys.integer("bitsPerValue") or "ieee" in keys.text("packingType"):
        return 0.0
    binary, decimal = (keys.integer(f"{each}ScaleFactor") or 0 for each in ("binary", "decimal"))
    return float(2.0**binary * 10.0**-decimal)


def _lazily(
    shape: tuple[int, ...], places: int, fields: list[tuple[Slot, Record]], factor: float
) -> AnyArray:
    """In blocks of whole fields, since a field can only be decoded whole."""
    steps, room = [1] * 4, max(1, _BLOCK_BYTES // (4 * places))
    for axis in (2, 3, 1, 0):
        steps[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / room))
        room = max(1, room // shape[axis])
    chunks = da.core.normalize_chunks(tuple(steps), shape)
    inside = defaultdict(list)
    for slot, record in fields:
        block, offset = zip(*map(divmod, slot, steps), strict=True)
        inside[block].append((offset, record))
    name, tasks = f"grib-{uuid.uuid4().hex}", {}
    for block in combinations(*(range(len(each)) for each in chunks)):
        lengths = tuple(each[at] for each, at in zip(chunks, block, strict=True))
        tasks[name, *block] = (_Block(lengths, places, inside[block], factor), False)
    by_point = (*chunks[:3], tuple(places * each for each in chunks[3]))
    return da.Array(tasks, name, by_point, meta=np.empty((0,) * 4, np.float32))
