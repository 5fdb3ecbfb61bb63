"""Find sites by their identifiers, else by their positions."""

from collections import Counter
from itertools import product

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.labels.coord_names import MET_OFFICE_ID
from aftercast.labels.points import Points

_SAME_POSITION = 2e-4  # degrees: about 20 m, and well above single-precision rounding
TWICE = -2


def match_sites(wanted: Points, known: Points) -> Array:
    """For each wanted site its index among the known ones, or -1, or TWICE."""
    index, open_wanted, open_known = _by_identifier(wanted, known)
    if open_wanted.any() or open_known.any():
        rest = np.flatnonzero(index == -1)
        found = _by_position(wanted, known, rest)
        # Two sites with different identifiers are different sites, wherever they stand.
        allowed = open_wanted[rest] | ((found >= 0) & open_known[np.maximum(found, 0)])
        index[rest] = np.where(allowed, found, -1)
    return index


def match_identifiers(wanted: Array, known: Array) -> Array:
    """Exact matches first; then 3772 for 03772 and egll for EGLL, where that is unambiguous."""
    index = np.full(len(wanted), -1)
    for spelling in (str, _loosely):
        ours, theirs = ([spelling(name) for name in names.tolist()] for names in (wanted, known))
        position = {name: at for at, name in enumerate(theirs) if name}
        in_ours, in_theirs = Counter(ours), Counter(theirs)
        for at, name in enumerate(ours):
            if index[at] == -1 and name in position:
                if spelling is str:
                    index[at] = position[name] if in_theirs[name] == 1 else TWICE
                elif in_ours[name] == in_theirs[name] == 1:
                    index[at] = position[name]
    return index


def _loosely(name: str) -> str:
    return (name.lstrip("0") or "0") if name.isdecimal() else name.casefold()


def _by_identifier(wanted: Points, known: Points) -> tuple[Array, Array, Array]:
    """The matches, and on each side the sites that only their position can match."""
    ours, theirs = wanted.identifiers, known.identifiers
    pairs = [(ours[name], theirs[name]) for name in ours if name in theirs]
    same_scheme = bool(pairs)
    if not same_scheme:
        pairs = list(product(_one_numbering(ours, theirs), _one_numbering(theirs, ours)))
    index = np.full(wanted.place_count, -1)
    open_wanted, open_known = np.ones(index.size, bool), np.ones(known.place_count, bool)
    for one, other in pairs:
        found = match_identifiers(one, other)
        if same_scheme or (found != -1).any():
            # A weaker identifier has no say where both sites carry a better one.
            usable = (index == -1) & (open_wanted | open_known[np.maximum(found, 0)])
            index = np.where(usable, found, index)
            open_wanted &= one == ""
            open_known &= other == ""
    return index, open_wanted, open_known


def _one_numbering(own: dict[str, Array], other: dict[str, Array]) -> list[Array]:
    """Site 3903 of the Met Office need not be 03903 of the WMO, which is tried first."""

    def matches(name: str) -> int:
        return sum((match_identifiers(own[name], each) != -1).sum() for each in other.values())

    both = {MET_OFFICE_ID, "wmo_id"} <= own.keys()
    unused = MET_OFFICE_ID if both and matches(MET_OFFICE_ID) <= matches("wmo_id") else ""
    return [each for name, each in own.items() if name != unused]


def _by_position(wanted: Points, known: Points, rest: Array) -> Array:
    from scipy.spatial import KDTree

    if wanted.positions is None or known.positions is None or not rest.size:
        return np.full(rest.size, -1)
    columns = min(wanted.positions.shape[1], known.positions.shape[1])
    ours, theirs = wanted.positions[rest, :columns], known.positions[:, :columns].copy()
    if wanted.values_of("longitude") is not None:
        ours[:, 1:], theirs[:, 1:] = ((side[:, 1:] + 180.001) % 360 for side in (ours, theirs))
    ours, theirs = np.nan_to_num(ours, nan=1e12), np.nan_to_num(theirs, nan=-1e12)
    distance, nearest = KDTree(theirs).query(ours, k=4, distance_upper_bound=_SAME_POSITION)
    close = np.isfinite(distance) & (distance <= distance[:, :1])
    heights = wanted.values_of("altitude"), known.values_of("altitude")
    if heights[0] is not None and heights[1] is not None:  # tells sites on one spot apart
        level = np.append(heights[1], np.nan)[nearest] == heights[0][rest, None]
        close &= level | (close.sum(axis=1, keepdims=True) < 2) | ~level.any(axis=1, keepdims=True)
    chosen = nearest[np.arange(rest.size), close.argmax(axis=1)]
    return np.select([close.sum(axis=1) == 1, close.any(axis=1)], [chosen, TWICE], -1)
