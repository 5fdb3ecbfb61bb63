"""How a cube was read from tables: from which column, and whether its times had a zone."""

from collections.abc import Hashable, Iterable
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from iris.cube import Cube

from aftercast.compute.notes import warn
from aftercast.errors import DataError
from aftercast.labels.timing import RUN, ZONE

# On a field between its table and its cube.
NO_ZONE = "aftercast_no_zone"
# Not an attribute, which would follow the values into results and files.
_columns: WeakKeyDictionary[Cube, tuple[str, frozenset[Hashable]]] = WeakKeyDictionary()
_without_zone: WeakSet[Cube] = WeakSet()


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


def remember_no_zone(cube: Cube) -> None:
    _without_zone.add(cube)


def warn_of_forgotten_zone(forecast: Cube, observations: object) -> None:
    if not (isinstance(observations, Cube) and observations in _without_zone):
        return
    for zone in (v.attributes[ZONE] for v in forecast.coords(RUN) if ZONE in v.attributes):
        warn(
            f"The forecast was read in {zone}, but the observations state no zone and are read as"
            " UTC. Give --timezone, which may be UTC."
        )
