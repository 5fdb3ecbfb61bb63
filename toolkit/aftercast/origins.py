"""Which column of which tables a cube was read from, so that none is scored against itself."""

from collections.abc import Hashable, Iterable
from weakref import WeakKeyDictionary

import numpy as np
from iris.cube import Cube

from aftercast.errors import DataError

# Not an attribute, which would follow the values into results and files.
_columns: WeakKeyDictionary[Cube, tuple[str, frozenset[Hashable]]] = WeakKeyDictionary()


def remember_column(cube: Cube, column: str, tables: Iterable[Hashable]) -> None:
    _columns[cube] = column, frozenset(tables)


def require_other_column(forecast: Cube, observations: object) -> None:
    if not (isinstance(observations, Cube) and observations in _columns and forecast in _columns):
        return
    (ours, our_tables), (theirs, their_tables) = _columns[forecast], _columns[observations]
    if ours != theirs or not our_tables & their_tables:
        return
    # In Python either may have been changed since it was read.
    one, other = (np.ma.compressed(each.data) for each in (forecast, observations))
    if np.isin(one, other).all() or np.isin(other, one).all():
        raise DataError(
            f"The forecast and the observations are one column ({ours}) of one table. Leave out"
            " --variable, or say which is which with --columns NAME=forecast,NAME=observation."
        )
