"""Bring a frame to one case a row: add what stands around it, keep what was asked for, stack."""

import re
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from aftercast.errors import DataError, OptionError, listing
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import distinct, is_numeric, texts
from aftercast.io.tables.columns import NAME_ROLES, SITE_ROLES, classify, mapping_of, roles_in_order
from aftercast.io.tables.headers import header_of, slug
from aftercast.io.tables.remarks import Remarks
from aftercast.io.tables.series import series_of

_IN_HEADERS = ("site", "member", "percentile", "quantile", "lead", "hour")


def with_labels(
    frame: pd.DataFrame, labels: dict[str, str], remarks: Remarks, reading: Reading
) -> pd.DataFrame:
    """With columns for what its folders, its sheet and the lines around it say."""
    present = set(roles_in_order(list(frame.columns), reading))
    added = {
        name: _repeated([text], np.zeros(len(frame), int))
        for name, text in labels.items()
        if name not in frame.columns
    }
    roles = dict(zip(remarks.places, roles_in_order(list(remarks.places), reading), strict=True))
    key = next((name for name in remarks.places if name in frame.columns), None)
    rows = None
    if key is not None:  # a small table of the sites
        rows = pd.Index(remarks.places[key]).drop_duplicates().get_indexer(texts(frame[key]))
    elif not present & set(SITE_ROLES) and "site" not in mapping_of(reading).values():
        rows = np.zeros(len(frame), int)
    elif not present & set(SITE_ROLES):
        rows = np.zeros(len(frame), int) if "*" not in "".join(mapping_of(reading)) else None
    for name, cells in remarks.places.items():
        if rows is not None and roles[name] not in present and (key or len(cells) == 1):
            added[name] = _repeated(cells, rows)
    if not added:
        return frame
    joined = pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


def chosen_rows(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Those that `where` keeps."""
    kept = np.ones(len(frame), bool)
    for name in reading.conditions.wanted if len(frame) else ():
        for at, header in enumerate(frame.columns):
            if slug(name) in (slug(header), header_of(header).name):
                which, first = distinct(frame.iloc[:, at])
                cells = texts(frame.iloc[first, at]).tolist()
                kept &= np.array(reading.conditions.keeps(name, cells))[which]
    return frame if kept.all() else frame[kept]


def stacked(frame: pd.DataFrame, reading: Reading, remarks: Remarks) -> pd.DataFrame:
    """With a role such as `*=site`, the matching columns become one, and their headers labels."""
    for pattern, role in mapping_of(reading).items():
        if "*" not in pattern:
            continue
        if role not in (*_IN_HEADERS, "ignore"):
            raise OptionError(
                f"--columns: a pattern takes one of {listing(_IN_HEADERS)}; not {role}."
            )
        roles, rest = classify(list(frame.columns), reading)
        headers = {at: header_of(frame.columns[at]) for at in rest}
        own = [
            at
            for at, header in headers.items()
            if fnmatchcase(header.base.lower(), pattern) and is_numeric(frame.iloc[:, at])
        ]
        if role == "ignore":
            frame = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in own]]
            continue
        # The options are for every file of a command, and the forecast may have no need of this.
        ensembles = [each for each in series_of(headers, False) if each.kind != "values"]
        named = any(
            not headers[at].name.isdecimal() for v in ensembles for at in v.columns.values()
        )
        labelled = set(roles) & set(NAME_ROLES if role == "site" else [role])
        if (
            own
            and not labelled
            and not (pattern == "*" and named and role in ("site", "lead", "hour"))
        ):
            frame = _stack(frame, own, pattern, role, remarks)
    return frame


def _stack(
    frame: pd.DataFrame, own: list[int], pattern: str, role: str, remarks: Remarks
) -> pd.DataFrame:
    headers = [header_of(frame.columns[at]) for at in own]
    part = re.compile(re.escape(pattern).replace(r"\*", "(.*)", 1).replace(r"\*", ".*"), re.I)
    labels = [(part.fullmatch(each.base) or [""] * 2)[1] for each in headers]
    if role in ("lead", "hour", "percentile", "quantile"):
        labels = [re.sub(r"^\D+(?=\d)|%$", "", each) for each in labels]
    if len(set(labels)) < len(labels):
        raise DataError(
            f"two of the columns {listing(each.text for each in headers)} are one {role}."
        )
    count = len(frame)
    which = np.arange(len(own)).repeat(count)
    kept = [at for at in range(frame.shape[1]) if at not in own]
    result = frame.iloc[np.tile(np.arange(count), len(own)), kept].copy()
    cells = [frame.iloc[:, at] for at in own]
    if any(each.dtype.kind != "f" for each in cells):
        cells = [each.astype(object) for each in cells]
    name = slug(pattern) if role == "site" and slug(pattern) else "value"
    result[name] = np.concatenate(cells)
    result[role] = _repeated(labels, which)
    units = [each.units or remarks.column_units.get(each.text, "") for each in headers]
    if any(units):
        result["units"] = _repeated(units, which)
    result.attrs = frame.attrs
    return result


def _repeated(cells: list[str], rows: np.ndarray) -> pd.Categorical:
    """A row of -1 is empty."""
    codes, values = pd.factorize(np.array([*cells, ""], object))
    return pd.Categorical.from_codes(codes[rows], values)
