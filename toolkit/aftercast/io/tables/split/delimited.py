"""From delimited text to a frame whose index holds line numbers."""

import io
import re

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.errors import FileError, first_line, show_count
from aftercast.io.reading import Reading
from aftercast.io.tables.schema.columns import VALUE_ROLES, assign_roles
from aftercast.io.tables.split.engines import GAPS, split_columns
from aftercast.io.tables.split.outline import (
    DELIMITERS,
    HEAD_LINES,
    Outline,
    find_outline,
    has_figures,
    is_blank,
)
from aftercast.io.tables.split.preamble import Remarks, column_units, read_remarks

_HEAD_BYTES = 2**20
_MOST_FOOTERS = 200


def split(
    content: bytes, reading: Reading, delimiters: str = DELIMITERS
) -> tuple[pd.DataFrame, Remarks]:
    """Cut UTF-8 text with bare line feeds into a frame, and read the lines around the table."""
    raw = content[:_HEAD_BYTES].split(b"\n", HEAD_LINES)
    head = [line.decode(errors="ignore") for line in raw[:HEAD_LINES]]
    outline = find_outline(head, reading, delimiters)
    start = sum(len(line) + 1 for line in raw[: outline.first_row])
    end, footers = _without_footers(content, start, outline)
    body, comments = _without_comments(content[start:end], raw[outline.header_line], outline)
    line = outline.header_line
    above, below = head[:line], head[line + 1 : outline.first_row]
    remarks = read_remarks([*above, "", *below, "", *comments, "", *footers], outline, reading)
    remarks.column_units |= column_units([*below, *above[-1:]], outline)
    frame = _rows(body, outline, _plain_numbers(head[outline.first_row :], outline, reading))
    last = outline.cells(body[body.rfind(b"\n") + 1 :].decode())
    if 0 < len(last) < len(outline.headers) and len(frame) and b'"' not in body[-2:]:
        raise FileError(
            f"line {frame.index[-1]} has {show_count(len(last), 'field', 'fields')} where the"
            f" header has {len(outline.headers)}. It may be cut short."
        )
    frame.attrs["delimiter"] = outline.delimiter
    return frame, remarks


def _without_footers(content: bytes, start: int, outline: Outline) -> tuple[int, list[str]]:
    end, footers = len(content), list[str]()
    while end > start and len(footers) < _MOST_FOOTERS:
        opening = max(content.rfind(b"\n", start, end - 1) + 1, start)
        line = content[opening:end].decode()
        cut_short = not line.endswith("\n") and " " not in line and not line.startswith("#")
        if not is_blank(line) and (outline.is_row(line.rstrip("\n")) or cut_short):
            break
        end, footers = opening, [line.rstrip("\n"), *footers]
    figures = [line for line in footers if has_figures(outline.cells(line)[1:]) and line[:1] != "#"]
    if figures and (end == start or len(footers) == _MOST_FOOTERS):
        return len(content), []  # rows with bad times, which are for the reader to name
    if figures:
        note(
            len(figures),
            f"lines at the end have no time, and are left out: {figures[0][:40]!r}",
            singular=f"line at the end has no time, and is left out: {figures[0][:40]!r}",
        )
    return end, footers


def _without_comments(body: bytes, header: bytes, outline: Outline) -> tuple[bytes, list[str]]:
    """Empty the comments and repeats of the header, which keeps the lines' numbers."""
    comments: list[bytes] = []

    def emptied(match: re.Match[bytes]) -> bytes:
        comments.append(match[0])
        return b""

    if b"#" in body:
        body = re.sub(rb"(?m)^[ \t]*#(?!N/A).*", emptied, body)
    if header.strip() and header in body:
        body = re.sub(rb"(?m)^(?:\xef\xbb\xbf)?" + re.escape(header) + b"$", b"", body)
    lines = [comment.decode() for comment in comments if comment != header]
    rows = [outline.cells(line) for line in lines]
    width = len(outline.headers)
    count = sum(len(cells) == width > 1 and has_figures(cells[1:]) for cells in rows)
    note(
        count, "rows start with #, and are left out", singular="row starts with #, and is left out"
    )
    return body, lines[:HEAD_LINES]


def _plain_numbers(lines: list[str], outline: Outline, reading: Reading) -> list[int]:
    """List the columns of values that pandas may try to read as numbers, which is quicker."""
    if reading.decimal == "comma" or len(lines) < HEAD_LINES // 2:
        return []
    rows = [outline.cells(line) for line in lines[:100]]
    plain = re.compile(r"(?:[+-]?\d{1,7}(?:\.\d*)?(?:[eE][+-]?\d+)?)?")
    return [
        position
        for position, role in enumerate(assign_roles(outline.headers, reading))
        if role in (None, *VALUE_ROLES)
        and all(
            plain.fullmatch(row[position]) or row[position] in GAPS
            for row in rows
            if position < len(row)
        )
    ]


def _rows(body: bytes, outline: Outline, numeric: list[int]) -> pd.DataFrame:
    width = len(outline.headers)
    try:
        frame = split_columns(body, outline.delimiter, width, numeric)
    except (ValueError, pd.errors.ParserWarning):  # a word among numbers, or a row too long
        frame = _as_text(body, outline)
    frame.index = _line_numbers(frame, body, outline)
    blank = {position: _is_blank(frame[position]) for position in frame}
    if len(frame.columns) > width:
        lengths = np.max(
            [(position + 1) * ~blank[position] for position in frame.columns[width:]], axis=0
        )
        if lengths.any():
            row = int(np.argmax(lengths > 0))
            raise FileError(
                f"line {frame.index[row]} has {show_count(lengths[row], 'field', 'fields')} where"
                f" the header has {width}. Quote values that hold the separator."
            )
    empty = np.logical_and.reduce(list(blank.values()))
    if outline.delimiter == " " and (short := blank[width - 1] & ~empty).any():
        raise FileError(
            f"line {frame.index[short.argmax()]} has fewer fields than the header, and spaces do"
            " not show which is empty."
        )
    frame = frame.iloc[:, :width].set_axis(outline.headers, axis=1)
    return frame[~empty] if empty.any() else frame


def _as_text(body: bytes, outline: Outline) -> pd.DataFrame:
    mark = outline.delimiter.encode()
    widest = 1 + max(line.count(mark) for line in io.BytesIO(body))
    try:
        return split_columns(body, outline.delimiter, max(widest, len(outline.headers)), [])
    except (ValueError, pd.errors.ParserWarning) as error:
        if opened := re.search(r"string starting at row (\d+)", str(error)):
            line = outline.first_row + int(opened[1]) + 1
            raise FileError(f"a quote that opens on line {line} is never closed.") from None
        if crowded := re.search(r"fields in line (\d+)", str(error)):  # it spans several lines
            line = outline.first_row + int(crowded[1])
            raise FileError(f"a quote that opens on line {line} runs over other rows.") from None
        raise FileError(f"its rows cannot be split ({first_line(error)}).") from None


def _is_blank(column: pd.Series) -> Array:
    if column.dtype.kind == "f":
        return np.asarray(np.isnan(column.to_numpy()))
    blank = [not cell.strip() for cell in column.cat.categories.tolist()]
    return np.array([*blank, True])[column.cat.codes.to_numpy()]


def _line_numbers(frame: pd.DataFrame, body: bytes, outline: Outline) -> pd.Index:
    first = outline.first_row + 1
    if b'"' not in body or len(frame) >= body.count(b"\n") + (not body.endswith(b"\n")):
        return pd.RangeIndex(first, first + len(frame), name="line")
    breaks, swallowed = np.zeros(len(frame), int), np.zeros(len(frame), bool)
    for _, column in frame.select_dtypes("category").items():
        cells, codes = [*column.cat.categories.tolist(), ""], column.cat.codes.to_numpy()
        breaks += np.array([cell.count("\n") for cell in cells])[codes]
        later = [cell.split("\n")[1:] for cell in cells]
        rows = [
            any(has_figures(outline.cells(line)[1:]) for line in cell_lines) for cell_lines in later
        ]
        swallowed |= np.array(rows)[codes]
    lines = first + np.arange(len(frame)) + np.cumsum(breaks) - breaks
    if swallowed.any():
        raise FileError(f"a quote that opens on line {lines[swallowed][0]} runs over other rows.")
    return pd.Index(lines, name="line")
