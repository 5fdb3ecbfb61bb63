"""The fields of a GRIB file: where each lies, and its keys and values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import FileError, first_line

try:
    import eccodes
except (ImportError, RuntimeError) as error:
    raise FileError("reading GRIB needs ecCodes: install aftercast[grib].") from error

_MISSING = 1e36
_SAME_BITMAP = 254


@dataclass(frozen=True, slots=True)
class Location:
    """A field's bytes. Those of one of several in a message are sections, put together anew."""

    path: str
    spans: tuple[tuple[int, int], ...]

    def read(self, file: BinaryIO) -> bytes:
        parts = []
        for start, length in self.spans:
            file.seek(start)
            parts.append(file.read(length))
        if len(parts) == 1:
            return parts[0]
        body = b"".join(parts[1:]) + b"7777"
        return parts[0][:8] + (16 + len(body)).to_bytes(8) + body


class Keys:
    """One field, open in ecCodes. A key that it lacks, or leaves missing, is None."""

    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def _get(self, getter: Any, key: str) -> Any:
        return getter(self._handle, key) if eccodes.codes_is_defined(self._handle, key) else None

    def integer(self, key: str) -> Any:
        value = self._get(eccodes.codes_get_long, key)
        return None if value == eccodes.CODES_MISSING_LONG else value

    def number(self, key: str) -> Any:
        value = self._get(eccodes.codes_get_double, key)
        return (
            None if value in (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG) else value
        )

    def text(self, key: str) -> str:
        value = self._get(eccodes.codes_get_string, key)
        return "" if value in (None, "unknown", "~") else str(value)

    def scaled(self, name: str) -> float | None:
        """A GRIB 2 number that is stored as digits and a power of ten."""
        digits, power = self.integer(f"scaledValueOf{name}"), self.integer(f"scaleFactorOf{name}")
        return None if digits is None else float(f"{digits}e{-(power or 0)}")

    def array(self, key: str) -> Array:
        return np.asarray(eccodes.codes_get_double_array(self._handle, key))

    def set(self, key: str, value: Any) -> None:
        eccodes.codes_set(self._handle, key, value)

    def values(self) -> Array:
        """In the order in which they are stored; NaN where missing."""
        self.set("missingValue", _MISSING)
        values = self.array("values").astype(np.float32)
        if values.max(initial=0) > _MISSING / 2:
            values[values > _MISSING / 2] = np.nan
        return values


@contextmanager
def opened(location: Location, file: BinaryIO | None = None) -> Iterator[Keys]:
    if file is None:
        with open(location.path, "rb") as own:
            content = location.read(own)
    else:
        content = location.read(file)
    if not (content.startswith(b"GRIB") and content.endswith(b"7777")):
        raise FileError(f"{location.path} has changed since it was loaded.")
    handle = eccodes.codes_new_from_message(content)
    try:
        yield Keys(handle)
    except eccodes.CodesInternalError as error:
        raise FileError(
            f"ecCodes cannot decode the message at byte {location.spans[0][0]:,} of"
            f" {location.path} ({first_line(error)})."
        ) from error
    finally:
        eccodes.codes_release(handle)


def locations(path: str, file: BinaryIO) -> Iterator[Location]:
    for start, length in eccodes.codes_extract_offsets_sizes(path, eccodes.CODES_PRODUCT_GRIB):
        file.seek(start + 7)
        fields = list(_fields(file, start, length)) if file.read(1) == b"\2" else []
        for spans in fields if len(fields) > 1 else [((start, length),)]:
            yield Location(path, spans)


def _fields(file: BinaryIO, start: int, length: int) -> Iterator[tuple[tuple[int, int], ...]]:
    """A later field repeats only the sections that change. ecCodes's switch for this is global."""
    sections, at = {0: (start, 16)}, start + 16
    bitmap = None
    while at < start + length - 4:
        file.seek(at)
        head = file.read(6)
        size, number = int.from_bytes(head[:4]), head[4]
        if size < 5 or not 1 <= number <= 7:
            raise FileError(f"the message at byte {start:,} is damaged.")
        sections[number] = (at, size)
        if number == 6 and head[5] == 0:
            bitmap = sections[6]
        elif number == 6 and head[5] == _SAME_BITMAP and bitmap:
            sections[6] = bitmap
        elif number == 7:
            yield tuple(sections[each] for each in sorted(sections))
        at += size
