"""Bring a frame to one case a row: add what stands around it, keep what was asked for, stack."""

import re
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from aftercast.errors import DataError, OptionError, list_some
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import distinct, is_numeric, read_texts
from aftercast.io.tables.dialects import find_dialect
from aftercast.io.tables.schema.columns import (
    NAME_ROLES,
    SITE_ROLES,
    assign_roles,
    classify,
    read_column_mapping,
)
from aftercast.io.tables.schema.headers import parse_header, slug
from aftercast.io.tables.schema.series import group_into_series
from aftercast.io.tables.split.preamble import Remarks

_IN_HEADERS = ("site", "member", "percentile", "quantile", "lead", "hour")


def add_label_columns(
    frame: pd.DataFrame, labels: dict[str, str], remarks: Remarks, reading: Reading
) -> pd.DataFrame:
    """Add columns for what a table's folders, its sheet and the lines around it say."""
    present = set(assign_roles(list(frame.columns), reading))
    added = {
        name: _repeated([text], np.zeros(len(frame), int))
        for name, text in labels.items()
        if name not in frame.columns
    }
    roles = dict(zip(remarks.places, assign_roles(list(remarks.places), reading), strict=True))
    key = next((name for name in remarks.places if name in frame.columns), None)
    rows = None
    if key is not None:  # a small table of the sites
        rows = pd.Index(remarks.places[key]).drop_duplicates().get_indexer(read_texts(frame[key]))
    elif not present & set(SITE_ROLES) and "site" not in read_column_mapping(reading).values():
        rows = np.zeros(len(frame), int)
    elif not present & set(SITE_ROLES):
        rows = (
            np.zeros(len(frame), int) if "*" not in "".join(read_column_mapping(reading)) else None
        )
    for name, cells in remarks.places.items():
        if rows is not None and roles[name] not in present and (key or len(cells) == 1):
            added[name] = _repeated(cells, rows)
    if not added:
        return frame
    joined = pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


def select_rows(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the rows that the reading option `where` asks for."""
    kept = np.ones(len(frame), bool)
    for name in reading.conditions.wanted if len(frame) else ():
        for position, header in enumerate(frame.columns):
            if slug(name) in (slug(header), parse_header(header).name):
                which, first = distinct(frame.iloc[:, position])
                cells = read_texts(frame.iloc[first, position]).tolist()
                kept &= np.array(reading.conditions.keeps(name, cells))[which]
    return frame if kept.all() else frame[kept]


def stack_columns(frame: pd.DataFrame, reading: Reading, remarks: Remarks) -> pd.DataFrame:
    """Stack the columns that match a role such as `*=site`, and make their headers labels."""
    for pattern, role in read_column_mapping(reading).items():
        if "*" not in pattern:
            continue
        if role not in (*_IN_HEADERS, "ignore"):
            raise OptionError(
                f"--columns: a pattern takes one of {list_some(_IN_HEADERS)}; not {role}."
            )
        roles, candidates = classify(list(frame.columns), reading)
        headers = {position: parse_header(frame.columns[position]) for position in candidates}
        matching = [
            position
            for position, header in headers.items()
            if fnmatchcase(header.base.lower(), pattern) and is_numeric(frame.iloc[:, position])
        ]
        if role == "ignore":
            frame = frame.iloc[
                :, [position for position in range(frame.shape[1]) if position not in matching]
            ]
            continue
        # The options are for every file of a command, and the forecast may have no need of this.
        all_series = group_into_series(headers, find_dialect(list(frame.columns), roles))
        ensembles = [series for series in all_series if series.kind != "values"]
        named = any(
            not headers[position].name.isdecimal()
            for series in ensembles
            for position in series.columns.values()
        )
        labelled = set(roles) & set(NAME_ROLES if role == "site" else [role])
        if (
            matching
            and not labelled
            and not (pattern == "*" and named and role in ("site", "lead", "hour"))
        ):
            frame = _stack(frame, matching, pattern, role, remarks)
    return frame


def _stack(
    frame: pd.DataFrame, matching: list[int], pattern: str, role: str, remarks: Remarks
) -> pd.DataFrame:
    headers = [parse_header(frame.columns[position]) for position in matching]
    part = re.compile(re.escape(pattern).replace(r"\*", "(.*)", 1).replace(r"\*", ".*"), re.I)
    labels = [(part.fullmatch(header.base) or [""] * 2)[1] for header in headers]
    if role in ("lead", "hour", "percentile", "quantile"):
        labels = [re.sub(r"^\D+(?=\d)|%$", "", label) for label in labels]
    if len(set(labels)) < len(labels):
        raise DataError(
            f"two of the columns {list_some(header.text for header in headers)} are one {role}."
        )
    count = len(frame)
    which = np.arange(len(matching)).repeat(count)
    kept = [position for position in range(frame.shape[1]) if position not in matching]
    result = frame.iloc[np.tile(np.arange(count), len(matching)), kept].copy()
    cells = [frame.iloc[:, position] for position in matching]
    if any(column.dtype.kind != "f" for column in cells):
        cells = [column.astype(object) for column in cells]
    name = slug(pattern) if role == "site" and slug(pattern) else "value"
    result[name] = np.concatenate(cells)
    result[role] = _repeated(labels, which)
    units = [header.units or remarks.column_units.get(header.text, "") for header in headers]
    if any(units):
        result["units"] = _repeated(units, which)
    result.attrs = frame.attrs
    return result


def _repeated(cells: list[str], rows: np.ndarray) -> pd.Categorical:
    """Make a column whose rows have these of the cells. A row of -1 is empty."""
    codes, values = pd.factorize(np.array([*cells, ""], object))
    return pd.Categorical.from_codes(codes[rows], values)
