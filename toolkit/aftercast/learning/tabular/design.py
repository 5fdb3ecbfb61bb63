"""From forecasts, further fields and errors to one table, in training and afterwards alike."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.geography import latitudes_longitudes
from aftercast.labels.points import Points
from aftercast.learning.derived.forecasts import MEAN, Columns, Recipe
from aftercast.learning.derived.neighbours import Neighbours, around
from aftercast.learning.derived.recent import BIAS
from aftercast.learning.derived.sites import MANY, SITE_BIAS, site_columns

# What is known of a case, best first: its recent errors, only its site, or not even that.
RECENT, SITE, ANYWHERE = "recent", "site", "anywhere"


@dataclass(frozen=True)
class Design:
    """The columns of one block of points. Those of each tier start with those of the next."""

    columns: Columns
    # (3, site): where the model's sites are.
    sites: Array

    @classmethod
    def of(
        cls, recipe: Recipe, field: Field, predictors: Mapping[str, Field], sites: Array
    ) -> "Design":
        fields = {name: (v.form, v.quantity) for name, v in {"": field, **predictors}.items()}
        return cls(Columns(recipe, field.timing, fields), sites)

    def nearby(self, table: Array, places: Array, site: Array) -> Iterator[tuple[str, Array]]:
        if table.shape[1] >= MANY:
            yield (
                "neighbours' bias",
                around(table[0], *Neighbours(self.sites).weights(places, site)),
            )

    def own(self, table: Array, site: Array) -> Iterator[tuple[str, Array]]:
        if table.shape[1] > 1:
            yield from site_columns(table, site, self.columns.timing.valid)

    @property
    def neighbours(self) -> tuple[Array, Array] | None:
        count = self.sites.shape[1]
        return (
            Neighbours(self.sites).weights(self.sites, np.arange(count)) if count >= MANY else None
        )


def anchors(names: list[str]) -> list[str]:
    """The predictors that a fit takes at face value: the mean, and with many sites their bias."""
    many = "neighbours' bias" in names
    return [MEAN, *[each for each in (BIAS, SITE_BIAS) if many and each in names][:1]]


def places_of(points: Points, heights: Field | None = None) -> Array:
    """(3, point): latitude, longitude and altitude, NaN where unknown."""
    places = np.full((3, points.place_count), np.nan, np.float32)
    with suppress(DataError):  # such sites have no neighbours
        places[:2] = latitudes_longitudes(points, "the forecast")
    places[1] = (places[1] + 180) % 360 - 180
    altitude = points.values_of("altitude")
    places[2] = np.nan if altitude is None else altitude
    places = np.tile(places, points.level_count)
    if altitude is None and heights is not None:
        metres = heights.in_units_of(heights.quantity.in_units("m"), "the altitude")
        places[2] = np.asarray(metres.values[0, 0, 0])
    return places
