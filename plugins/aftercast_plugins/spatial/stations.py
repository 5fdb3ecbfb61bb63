"""The stations that an interpolation starts from."""

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed, text_key
from aftercast.compute.notes import note, noted_together
from aftercast.errors import DataError, MismatchError
from aftercast_plugins.spatial.plane import Plane


def station_field(cube: Cube) -> Field:
    hint = "Parameters do not interpolate; take `percentiles` or `ecc` first."
    field = Field.from_cube(cube).require(
        "members", "percentiles", "probabilities", "values", hint=hint
    )
    if field.points.place_axes != 1:
        raise DataError(
            "Expected values at stations as the input; found a grid or a single place. Check the"
            " order of the files."
        )
    return field


def report_stations(field: Field, plane: Plane, used: Array, more: dict[str, int]) -> None:
    """One warning that counts the stations with something amiss."""
    if not used.any():
        raise MismatchError(
            "No station lies on or near the target. Check the files and the longitudes."
        )
    with noted_together():
        note((~used).sum(), "stations lie off the grid or have no position, and are left out")
        note(
            used.sum() - np.unique(plane.stations[:, used], axis=1).shape[1],
            "stations share a position with another, and are averaged with it",
        )
        if not field.lazy:
            gaps = np.isnan(field.values).reshape(-1, used.size)
            note(
                (gaps.any(axis=0) & used).sum(),
                "stations are masked in some fields, and are left out of those",
            )
            note(gaps[:, used].all(axis=1).sum(), "fields have no station at all, and are masked")
        for what, count in more.items():
            note(count, what)


def folds_of(positions: Array, count: int, seed: int) -> Array:
    """Random folds of equal size. Stations on one spot, which would predict each other, share."""
    keys = keyed(text_key(seed, "folds"), *positions.astype(np.float32).view(np.uint32))
    return np.asarray(np.unique(keys, return_inverse=True)[1] % count)
