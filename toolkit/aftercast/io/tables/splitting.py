"""From rows of text to columns: of numbers where asked, and otherwise of categories of text."""

import io
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from aftercast.compute.threads import worker_count
from aftercast.io.tables.cells import MISSING, MISSING_NUMBER

GAPS = sorted({"NaN", *(v for each in MISSING | MISSING_NUMBER for v in (each, each.upper()))})
# From this size on PyArrow, where it is installed, repays its start.
_LARGE_BYTES = 2**21


def columns_of(body: bytes, delimiter: str, width: int, numeric: list[int]) -> pd.DataFrame:
    """An empty line is a row. A ValueError or a ParserWarning says that some row does not fit."""
    if not body or body.isspace():
        return pd.DataFrame({at: pd.Series([], dtype=float) for at in range(width)})
    plain = delimiter != " " and (b'"' not in body or b' "' not in body)
    if plain and len(body) > _LARGE_BYTES and find_spec("pyarrow"):
        try:
            return _by_arrow(body, delimiter, width, numeric)
        except ValueError:
            pass  # pandas also takes rows that are short
    return _by_pandas(body, delimiter, width, numeric)


def _by_pandas(body: bytes, delimiter: str, width: int, numeric: list[int]) -> pd.DataFrame:
    types: dict[int, Any] = {at: float if at in numeric else object for at in range(width)}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype=types,
            na_values=dict.fromkeys(numeric, GAPS),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    # Not by asking pandas for categories, of which it makes numbers: 007 would be site 7.
    for at in set(types) - set(numeric):
        frame[at] = _categories(*pd.factorize(frame[at].to_numpy()))
    return frame


def _by_arrow(body: bytes, delimiter: str, width: int, numeric: list[int]) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import csv

    text = pa.dictionary(pa.int32(), pa.string())
    types = {str(at): pa.float64() if at in numeric else text for at in range(width)}
    table = csv.read_csv(
        pa.py_buffer(body),
        csv.ReadOptions(column_names=list(types), block_size=2**21, use_threads=worker_count() > 1),
        csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=b'"' in body, ignore_empty_lines=False
        ),
        csv.ConvertOptions(column_types=types, null_values=GAPS, check_utf8=False),
    )
    columns = {}
    for at, column in enumerate(table.columns):
        if at in numeric:
            columns[at] = column.to_numpy()
        else:
            whole = column.unify_dictionaries().combine_chunks()
            columns[at] = _categories(whole.indices.to_numpy(), whole.dictionary.to_pylist())
    return pd.DataFrame(columns, copy=False)


def _categories(codes: np.ndarray, cells: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(cells, object), validate=False)
