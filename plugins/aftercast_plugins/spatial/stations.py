"""The stations that an interpolation starts from."""

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed, text_key
from aftercast.compute.notes import merge_notes, note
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


def report_stations(field: Field, plane: Plane, used: Array, without_altitude: int = 0) -> None:
    """Give one warning that counts the stations with something amiss."""
    if not used.any():
        raise MismatchError(
            "No station lies on or near the target. Check the files and the longitudes."
        )
    with merge_notes():
        note(
            (~used).sum(),
            "stations lie off the grid or have no position, and are left out",
            singular="station lies off the grid or has no position, and is left out",
        )
        note(
            used.sum() - np.unique(plane.stations[:, used], axis=1).shape[1],
            "stations share a position with another, and are averaged with it",
            singular="station shares a position with another, and is averaged with it",
        )
        if not field.lazy:
            gaps = np.isnan(field.values).reshape(-1, used.size)
            note(
                (gaps.any(axis=0) & used).sum(),
                "stations are masked in some fields, and are left out of those",
                singular="station is masked in some fields, and is left out of those",
            )
            note(
                gaps[:, used].all(axis=1).sum(),
                "fields have no station at all, and are masked",
                singular="field has no station at all, and is masked",
            )
        note(
            without_altitude,
            "stations have no altitude, and take the terrain's",
            singular="station has no altitude, and takes the terrain's",
        )


def folds_of(positions: Array, count: int, seed: int) -> Array:
    """Random folds of equal size. Stations on one spot, which would predict each other, share."""
    keys = keyed(text_key(seed, "folds"), *positions.astype(np.float32).view(np.uint32))
    return np.asarray(np.unique(keys, return_inverse=True)[1] % count)
