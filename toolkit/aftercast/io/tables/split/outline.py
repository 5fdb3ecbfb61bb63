"""Where a table lies among the lines of a file: under titles and legends, and above footers."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from aftercast.errors import FileError
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import CLOCK_LIKE, DATE_LIKE
from aftercast.io.tables.schema.columns import DATE_ROLES, assign_roles
from aftercast.labels.unit_names import is_unit

DELIMITERS = ",;\t| "
# How far down a header is looked for.
HEAD_LINES = 1000

_MOST_SUBHEADERS = 3
_FIGURE = re.compile(r"[+\-−]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?")
_STAMP = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:T?\d\d){0,3}Z?|1\d{9}(?:\d{3})?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME_LIKE = re.compile(rf"['=\"]*(?:\d[\d\W_tz]*$|\d+\W\d|(?:\w+,? )?(?:\d\d?\W*)?{_MONTH}\W*\d)")


@dataclass(frozen=True)
class Outline:
    """An outline says where a table's header and rows are. Lines count from 0."""

    header_line: int
    delimiter: str
    headers: list[str]
    first_row: int
    # The column that every row must have a time in, if one is known.
    time_column: int | None

    def cells(self, line: str) -> list[str]:
        return split_line(line, self.delimiter)

    def is_row(self, line: str) -> bool:
        """Say whether a line could be data, and not a footer."""
        cells = self.cells(line)
        if self.time_column is None:
            return sum(map(bool, cells)) > 1 or len(self.headers) == 1
        return looks_timed("".join(cells[self.time_column : self.time_column + 1]))


class NoTableError(FileError):
    """No line is a header."""


def split_line(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def looks_timed(cell: str) -> bool:
    return bool(DATE_LIKE.match(cell) or _TIME_LIKE.match(cell.lower()))


def is_dated(cell: str) -> bool:
    """Say whether a cell is surely a date, in a column of which nothing is known."""
    return bool(DATE_LIKE.match(cell) or _STAMP.fullmatch(cell))


def is_blank(line: str) -> bool:
    """Say whether a line has only empty cells, or is a rule under a header."""
    return not line.strip(' \t,;|"') or bool(
        re.fullmatch(r"[\s,;|+:#]*[-=_]{3}[-=_\s,;|+:]*", line)
    )


def has_figures(cells: Sequence[str]) -> bool:
    return any(_FIGURE.fullmatch(cell) or is_dated(cell) for cell in cells)


def is_units_row(cells: Sequence[str]) -> bool:
    words = [cell.strip("[]()") for cell in cells if cell and not _FIGURE.fullmatch(cell)]
    return bool(words) and sum(map(is_unit, words)) >= min(len(words) / 2, 3)


def find_outline(lines: Sequence[str], reading: Reading, delimiters: str = DELIMITERS) -> Outline:
    """Take as the header the line whose names and following rows look most like a table's."""
    ranked = list(_candidates(lines, reading, delimiters))
    if not ranked:
        raise NoTableError(
            "it is not NetCDF, GRIB or Parquet, and has no header row with a time or site "
            "column. Give it one, or name the columns with --columns NAME=ROLE."
        )
    return max(ranked, key=lambda candidate: candidate[0])[1]


def _candidates(
    lines: Sequence[str], reading: Reading, delimiters: str
) -> Iterator[tuple[tuple[int, ...], Outline]]:
    rows_in_a_row, found = 0, False
    for number, line in enumerate(lines):
        if re.search(r"\d", line) and any(map(is_dated, re.split(r'[,;\t|" ]+', line))):
            rows_in_a_row += 1
            if found and rows_in_a_row > 20:
                return
            continue
        rows_in_a_row = 0
        for delimiter in delimiters:
            if delimiter == " " and any(mark in line for mark in ",;\t|"):
                continue
            if (delimiter in line or delimiter == delimiters[0]) and (
                candidate := _candidate(lines, number, delimiter, reading)
            ):
                found |= candidate[0][0] > 0
                yield candidate


def _candidate(
    lines: Sequence[str], number: int, delimiter: str, reading: Reading
) -> tuple[tuple[int, ...], Outline] | None:
    headers = split_line(lines[number].lstrip("# "), delimiter)
    roles = assign_roles(headers, reading)
    known = len(set(roles) - {None, "ignore"})
    if not known and (has_figures(headers) or sum(map(bool, headers)) < 2):
        return None
    below = [n for n in range(number + 1, min(number + 30, len(lines))) if not is_blank(lines[n])]
    below = [n for n in below if not lines[n].lstrip().startswith("#")]
    rows = {n: split_line(lines[n], delimiter) for n in below[: _MOST_SUBHEADERS + 1]}
    timed = [column for column, role in enumerate(roles) if role in DATE_ROLES]

    def holds_data(cells: list[str]) -> bool:
        return has_figures(cells) or any(looks_timed(cells[n]) for n in timed if n < len(cells))

    first = next((n for n, cells in rows.items() if holds_data(cells)), None)
    if first is None or not (timed or any(map(is_dated, rows[first]))):
        # A list of sites may hold no figures at all, and a table no rows.
        first = next((n for n, cells in rows.items() if not is_units_row(cells[1:])), first)
    row = headers if first is None else rows[first]
    if (len(row) == 1) != (len(headers) == 1) and (not timed or len(below) > 1):
        return None  # a title
    if any(mark in row[0] and mark in headers[0] for mark in ";\t|"):
        return None  # split at its decimal commas
    if delimiter == " " and len(row) != len(headers):
        return None
    column = next((n for n in timed if n < len(row) and looks_timed(row[n])), None)
    dated = [n for n, cell in enumerate(row[: len(headers)]) if headers[n] and is_dated(cell)]
    if column is not None or (timed and first is None):
        rank = (2, len(row) == len(headers), known, -number)
    elif dated or (len(row) > 3 and re.fullmatch(r"(19|20)\d\d", row[0] or row[1])):
        rank = (1, not is_units_row(headers), known, number)
    elif known:
        rank = (0, True, known, -number)
    elif len(row) == len(headers) and any(map(CLOCK_LIKE.match, row)):
        rank = (0, False, 0, -number)
    else:
        return None
    start = number + 1 if first is None else first
    return rank, Outline(number, delimiter, headers, start, column)
