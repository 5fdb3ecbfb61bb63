"""Valid times, grouped by parts of the calendar."""

from collections.abc import Sequence

import numpy as np
from iris.coords import Coord

from aftercast.compute.arrays import Array
from aftercast.labels.coord_names import label_coord
from aftercast.times import DAY, HOUR, months_of

CALENDAR = ("year", "season", "month", "hour")
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


def calendar_groups(valid: Array, names: Sequence[str]) -> tuple[Array, list[Coord]]:
    """Each time's group among the combinations that occur, and a coordinate for each name."""
    month = months_of(valid) + 1
    parts = {
        "year": valid.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970,
        "season": month % 12 // 3,
        "month": month,
        "hour": valid % DAY // HOUR,
    }
    table = np.stack([parts[each].ravel() for each in names]).astype(np.int32)
    groups, which = np.unique(table, axis=1, return_inverse=True)
    coords = [
        label_coord(name, _SEASONS[own] if name == "season" else own)
        for name, own in zip(names, groups, strict=True)
    ]
    return which.reshape(valid.shape), coords
