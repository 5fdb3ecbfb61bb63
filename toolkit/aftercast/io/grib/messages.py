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
# An empty bitmap section, and an empty data section.
_NO_VALUES = [b"\0\0\0\6\6\xff", b"\0\0\0\5\7"]
# For the commonest product templates, the octets that hold the step, the member and the end time.
_VARYING = {
    0: [(19, 22)],
    1: [(19, 22), (36, 36)],
    8: [(19, 22), (35, 41)],
    11: [(19, 22), (36, 36), (38, 44)],
}


@dataclass(frozen=True, slots=True)
class Location:
    """A field's bytes: a whole GRIB 1 message, or the GRIB 2 sections that belong to it."""

    path: str
    spans: tuple[tuple[int, int], ...]

    def sections(self, file: BinaryIO, labels_only: bool = False) -> list[bytes]:
        parts = []
        spans = self.spans[:-2] if labels_only and len(self.spans) > 1 else self.spans
        for start, length in spans:
            file.seek(start)
            parts.append(file.read(length))
        if not parts[0].startswith(b"GRIB") or len(parts[-1]) < spans[-1][1]:
            raise FileError(f"{self.path} has changed since it was loaded.")
        return parts + _NO_VALUES * (spans != self.spans)


def pattern_of(sections: list[bytes]) -> bytes | None:
    """Equal for fields that differ only in time and member; None where we cannot tell."""
    if len(sections) == 1:
        return None
    by_number = {each[4]: each for each in sections[1:]}
    product = bytearray(by_number[4])
    if (varying := _VARYING.get(int.from_bytes(product[7:9]))) is None:
        return None
    for first, last in varying:
        product[first - 1 : last] = bytes(last - first + 1)
    origin = by_number[1][:12] + by_number[1][19:]  # without the run
    return b"".join([sections[0][:8], origin, by_number.get(2, b""), by_number[3], product])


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
def opened(location: Location, sections: list[bytes] | None = None) -> Iterator[Keys]:
    if sections is None:
        with open(location.path, "rb") as file:
            sections = location.sections(file)
    if len(sections) > 1:
        length = sum(map(len, sections)) + 4
        sections = [sections[0][:8], length.to_bytes(8), *sections[1:], b"7777"]
    handle = eccodes.codes_new_from_message(b"".join(sections))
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
        for spans in fields or [((start, length),)]:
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
