"""GRIB 1 and 2, message by message through ecCodes.

cfgrib would keep the control apart from the perturbed members and drop accumulation periods.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from iris.coord_systems import GeogCS
from iris.coords import AuxCoord, CellMethod, DimCoord

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.cubes.forms import Form
from aftercast.cubes.points import Placed, Points
from aftercast.cubes.quantities import Quantity, usual_name
from aftercast.cubes.time_table import tabulate
from aftercast.cubes.unit_names import known_units
from aftercast.errors import FileError
from aftercast.io.combine import place_values
from aftercast.io.reading import Entry, Reading
from aftercast.times import timestamp

try:
    import eccodes
except (ImportError, RuntimeError) as error:
    raise FileError("reading GRIB needs ecCodes: install aftercast[grib].") from error

_METHODS = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_VERTICAL = {"isobaricInhPa": ("air_pressure", "hPa"), "heightAboveGround": ("height", "m")}
_NAME_KEYS = ("cfVarName", "shortName", "cfName", "name")


@dataclass(frozen=True)
class _Message:
    offset: int
    run: int
    lead: int
    period: int
    member: int | None
    level: float


def grib_entries(path: Path, reading: Reading) -> list[Entry]:
    groups: dict[tuple[str, ...], list[_Message]] = defaultdict(list)
    with path.open("rb") as file:
        while True:
            with _next_message(file) as handle:
                if handle is None:
                    break
                text = partial(_get, handle, kind=str)
                product = text("dataType") if text("dataType") in ("em", "es") else ""
                keys = (*_NAME_KEYS, "typeOfLevel", "stepType", "md5GridSection")
                groups[*map(text, keys), product].append(_describe(handle))
    repeated = Counter(group[0] for group in groups)
    entries = []
    for group, messages in groups.items():
        key = "_".join(
            filter(None, [group[0], *(group[4:6] + group[7:]) * (repeated[group[0]] > 1)])
        )
        names = tuple(name for name in (*group[:4], _cf_name(*group[:4])) if name != "unknown")
        entries.append(Entry(key, names, partial(_read, path, messages)))
    return entries


@contextmanager
def _next_message(file: Any) -> Iterator[Any]:
    handle = eccodes.codes_grib_new_from_file(file)
    try:
        yield handle
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


def _get(handle: Any, key: str, kind: type = int) -> Any:
    return eccodes.codes_get(handle, key, kind) if eccodes.codes_is_defined(handle, key) else None


def _describe(handle: Any) -> _Message:
    get = partial(_get, handle)
    run, valid = (
        timestamp(f"{get(f'{which}Date'):08d}T{get(f'{which}Time'):04d}")
        for which in ("data", "validity")
    )
    start, end = get("startStep"), get("endStep")  # in whatever units; only their ratio is used
    period = round((valid - run) * (end - start) / end) if end else 0
    in_ensemble = get("number") or get("totalNumber") or get("dataType", str) in ("cf", "pf")
    member = get("number") if in_ensemble and get("dataType", str) not in ("em", "es") else None
    return _Message(get("offset"), run, valid - run, period, member, get("level", float) or 0.0)


def _read(path: Path, messages: list[_Message], _lazy_bytes: int | None) -> Field:
    run, lead, period, member, level = (
        np.array([getattr(each, name) or 0 for each in messages])
        for name in ("run", "lead", "period", "member", "level")
    )
    timing, cells = tabulate(run, lead, period, "forecast")
    (numbers, members), (heights, levels) = (
        np.unique(x, return_inverse=True) for x in (member, level)
    )
    for at, message in enumerate(messages):
        with path.open("rb") as file:
            file.seek(message.offset)
            with _next_message(file) as handle:
                if at == 0:
                    quantity, (places, order) = _quantity(handle), _places(handle)
                    points = _with_levels(places, heights, _get(handle, "typeOfLevel", str))
                    institution = _get(handle, "centreDescription", str) or "unknown"
                    shape = (timing.periods.size, numbers.size, heights.size, places.size)
                    values = np.full(shape, np.nan, np.float32)
                eccodes.codes_set(handle, "missingValue", 1e36)
                # This key comes in the order of the positions, whatever the scanning mode.
                decoded = eccodes.codes_get_array(handle, "latLonValues")[2::3][order]
        decoded = np.where(decoded > 9e35, np.nan, decoded).astype(np.float32)
        place_values(values, (cells[at], members[at], levels[at]), decoded, "the file")
    is_ensemble = any(each.member is not None for each in messages)
    return Field(
        values.reshape(*timing.periods.shape, numbers.size, -1),
        timing,
        Form.members(numbers) if is_ensemble else Form(),
        points,
        quantity,
        {"institution": institution, "source": "GRIB"},
    )


def _cf_name(variable: str, short: str, standard: str, full: str) -> str:
    if "wind gust" in full:
        return "wind_speed_of_gust"
    return (
        standard
        if standard != "unknown"
        else usual_name(variable if variable != "unknown" else short)
    )


def _quantity(handle: Any) -> Quantity:
    names = [_get(handle, key, str) for key in _NAME_KEYS]
    name, full = _cf_name(*names), names[-1]
    method = _METHODS.get(_get(handle, "stepType", str))
    methods = (CellMethod(method, "time"),) if method else ()
    return Quantity(name, known_units(_get(handle, "units", str)), full, methods)


def _places(handle: Any) -> tuple[Points, Array]:
    """The places, and the order in which to take a message's values for them."""
    triples = eccodes.codes_get_array(handle, "latLonValues")
    positions = {"latitude": triples[0::3], "longitude": triples[1::3]}
    order = np.arange(triples.size // 3)
    if _get(handle, "gridType", str) in ("regular_ll", "regular_gg"):
        earth = GeogCS(6371229.0)
        lines = [np.unique(values.round(6)) for values in positions.values()]
        coords = [
            Placed(
                DimCoord(line.astype(np.float32), name, units="degrees", coord_system=earth),
                (axis,),
            )
            for axis, (name, line) in enumerate(zip(positions, lines, strict=True))
        ]
        order = np.lexsort((positions["longitude"], positions["latitude"].round(6)))
        return Points((lines[0].size, lines[1].size), tuple(coords), 2), order
    rows, columns = _get(handle, "Nj") or 0, _get(handle, "Ni") or 0
    shape = (rows, columns) if rows * columns == order.size else (order.size,)
    axes = tuple(range(len(shape)))
    coords = [
        Placed(AuxCoord(values.reshape(shape).astype(np.float32), name, units="degrees"), axes)
        for name, values in positions.items()
    ]
    return Points(shape, tuple(coords), len(shape)), order


def _with_levels(places: Points, heights: Array, kind: str) -> Points:
    if heights.size == 1 and kind not in _VERTICAL:
        return places
    name, units = _VERTICAL.get(kind, ("model_level_number", "1"))
    upward = {"positive": "up" if name == "height" else "down"}
    coord = DimCoord(heights.astype(np.float32), name, units=units, attributes=upward)
    axes = (0,) * (heights.size > 1)
    return Points((heights.size,) * len(axes), (Placed(coord, axes),)).at_places_of(places)
