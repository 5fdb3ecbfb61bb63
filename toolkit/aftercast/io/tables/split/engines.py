"""From rows of text to columns: of numbers where asked, and otherwise of categories of text."""

import io
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from aftercast.compute.threads import worker_count
from aftercast.io.tables.cells import MISSING, MISSING_NUMBER

GAPS = sorted({"NaN", *MISSING, *MISSING_NUMBER, *map(str.upper, MISSING | MISSING_NUMBER)})
# From this size on PyArrow, where it is installed, repays its start.
_LARGE_BYTES = 2**21


def split_columns(body: bytes, delimiter: str, width: int, numeric: list[int]) -> pd.DataFrame:
    """Cut rows of text into columns. An empty line is a row.

    A ValueError or a ParserWarning says that some row does not fit.
    """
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
    types: dict[int, Any] = {
        position: float if position in numeric else object for position in range(width)
    }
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
    for position in set(types) - set(numeric):
        frame[position] = _categories(*pd.factorize(frame[position].to_numpy()))
    return frame


def _by_arrow(body: bytes, delimiter: str, width: int, numeric: list[int]) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import csv

    text = pa.dictionary(pa.int32(), pa.string())
    types = {
        str(position): pa.float64() if position in numeric else text for position in range(width)
    }
    table = csv.read_csv(
        pa.py_buffer(body),
        csv.ReadOptions(column_names=list(types), block_size=2**21, use_threads=worker_count() > 1),
        csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=b'"' in body, ignore_empty_lines=False
        ),
        csv.ConvertOptions(column_types=types, null_values=GAPS, check_utf8=False),
    )
    columns = {}
    for position, column in enumerate(table.columns):
        if position in numeric:
            columns[position] = column.to_numpy()
        else:
            whole = column.unify_dictionaries().combine_chunks()
            columns[position] = _categories(whole.indices.to_numpy(), whole.dictionary.to_pylist())
    return pd.DataFrame(columns, copy=False)


def _categories(codes: np.ndarray, cells: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(cells, object), validate=False)
