"""Labels of one value that say what a field is for: its height, its pressure, its vicinity."""

import numpy as np
from iris.coords import Coord

from aftercast.compute.notes import warn
from aftercast.labels.points import LEVELS, Points

# Screens stand at 1.25 to 2 m, and are one level to everybody.
_SCREEN = (1.0, 3.0)


def warn_of_other_level(wanted: Points, known: Points, whose: str, what: str) -> None:
    """Only a warning, since wind at 10 m may well be calibrated for a hub at 100 m."""
    ours, theirs = _levels(wanted), _levels(known)
    for name in sorted(ours.keys() & theirs.keys()):
        if _differ(ours[name], theirs[name]):
            shown = [f"{v.points.item():g} {v.units}" for v in (ours[name], theirs[name])]
            warn(f"The {name} is {shown[0]} in {whose}, but {shown[1]} in {what}. Check the files.")


def _levels(points: Points) -> dict[str, Coord]:
    return {
        coord.name().removeprefix("air_"): coord
        for coord, _ in points.coords
        if coord.name() in LEVELS and coord.shape == (1,) and coord.dtype.kind in "fiu"
    }


def _differ(one: Coord, other: Coord) -> bool:
    values = np.append(one.points, other.points).astype(float)
    if other.units.is_convertible(one.units):
        values[1] = other.units.convert(values[1], one.units)
    at_screen = (values >= _SCREEN[0]) & (values <= _SCREEN[1])
    if one.name() == "height" and one.units == "m" and at_screen.all():
        return False
    return not np.isclose(values[0], values[1], rtol=1e-4)
