"""Text from bytes, in whatever encoding an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from aftercast.compute.notes import warn
from aftercast.errors import FileError, OptionError

# The endings of compressed text files.
PACKINGS = (".gz", ".bz2", ".xz", ".zip")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if not marked and not encoding and start.count(0) > len(start) // 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise OptionError(f"--encoding: {encoding!r} is unknown. Try cp1252 or latin-1.") from None
    except UnicodeDecodeError as error:
        if chosen != "utf-8" or encoding or 0 in content:
            raise FileError(
                f"it is not NetCDF, GRIB, Parquet, a workbook or text in {chosen}. Save it as CSV."
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{path} is not UTF-8 (line {line}) and is read as cp1252. Say otherwise with"
            " --encoding."
        )
        text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")  # fixed-width padding


def as_utf8(content: bytes, encoding: str | None, path: Path) -> bytes:
    """With bare line feeds. Large files are mostly so already, and are then not copied."""
    if encoding or not content.isascii() or b"\0" in content or content.endswith(b"\x1a"):
        content = decode(content, encoding, path).encode()
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content
