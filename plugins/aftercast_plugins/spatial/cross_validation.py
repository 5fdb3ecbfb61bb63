"""Errors of an interpolation at stations that it was not given."""

from collections.abc import Callable, Sequence

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import AnyArray, Array
from aftercast.compute.threads import map_threads
from aftercast.cubes.layout import Variable
from aftercast.cubes.results import REMARK, build_result
from aftercast.errors import DataError
from aftercast.labels.attributes import COLUMNS
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Points
from aftercast_plugins.spatial.kriging import inverse_distance


def cross_validated(
    field: Field,
    more: Sequence[AnyArray],
    prepare: Callable[..., tuple[Array, Array | None]],
    predict: Callable[[Array, Array | None, Array], Array],
    positions: Array,
    folds: Array,
) -> Cube:
    """The table of bias, MAE, RMSE and the 95 % absolute error, by method."""
    levels = field.points.level_count

    def errors_of(where: tuple[int, ...]) -> Array:
        own = (
            np.asarray(each[where[:3]]).reshape(levels, -1)[where[3]]
            for each in (field.values, *more)
        )
        values, background = prepare(*own)
        found = np.full((2, values.size), np.nan)
        with np.errstate(all="ignore"):
            for fold in np.unique(folds[~np.isnan(values)]):
                wanted = (folds == fold) & ~np.isnan(values)
                kept = np.where(folds == fold, np.nan, values)
                found[:, wanted] = (
                    predict(kept, background, wanted),
                    inverse_distance(positions, kept, positions[wanted]),
                )
        errors = np.vstack([found, *[background] * len(more)]) - values  # type: ignore[list-item]
        return np.asarray(errors[:, ~np.isnan(errors).any(axis=0)])

    errors = np.concatenate(
        map_threads(errors_of, list(np.ndindex(*field.values.shape[:3], levels))), axis=1
    )
    if not errors.size:
        raise DataError("Too few stations have values to cross-validate.")
    scores = {
        "bias": errors.mean(axis=1),
        "mae": np.abs(errors).mean(axis=1),
        "rmse": np.sqrt((errors**2).mean(axis=1)),
        "absolute_error_95": np.quantile(np.abs(errors), 0.95, axis=1),
    }
    methods = ["regression-kriging", "inverse-distance", "background"][: len(errors)]
    units, count = field.quantity.units, errors.shape[1]
    return build_result(
        [
            Variable.named(
                "cross_validation",
                np.stack(list(scores.values()), axis=1),
                ("method", "score"),
                units,
            ),
            Variable.named("count", np.array(count), ()),
        ],
        {"method": [label_coord("method", methods)], "score": [label_coord("score", list(scores))]},
        Points(),
        {
            COLUMNS: "score",
            REMARK: (
                f"In {units}, over {count:,} station values held out in {folds.max() + 1} folds."
            ),
        },
    )
