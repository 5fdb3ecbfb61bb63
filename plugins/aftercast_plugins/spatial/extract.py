"""From a grid to sites."""

from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from aftercast import Field, Plugin
from aftercast.compute.arrays import AnyArray, Array, take
from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note
from aftercast.errors import DataError, MismatchError, OptionError
from aftercast.labels.points import Points
from aftercast_plugins.spatial.placing import Method, places_of, sampler_between
from aftercast_plugins.spatial.stencil import Stencil, blend
from aftercast_plugins.spatial.terrain import altitudes
from aftercast_plugins.spatial.triangles import Triangles

_STANDARD_LAPSE_RATE = -0.0065


class ExtractSites(Plugin):
    """Take a gridded field to sites, with an optional correction for their altitude.

    Args:
        sites: A site list, or any file at those sites.
        method: Interpolate between the four grid points around each site, or take the nearest. On
            a reduced or unstructured grid it is three points.
        orography: The height of the model's ground. With it, temperatures are corrected from
            there to each site's altitude.
        lapse_rate: The change of temperature with height, in K per metre. By default -0.0065.
    """

    sites: Cube
    method: Method = "bilinear"
    orography: Cube | None = None
    lapse_rate: float | None = None

    def check_options(self) -> None:
        if self.lapse_rate is not None and self.orography is None:
            raise OptionError("--lapse-rate needs --orography.")
        if abs(self.lapse_rate or 0) > 0.1:
            raise OptionError(
                f"--lapse-rate is in K per metre, such as -0.0065; found {self.lapse_rate:g}."
            )

    def process(self, cube: Cube) -> Cube:
        field, sites = Field.from_cube(cube), places_of(self.sites)
        if field.quantity.is_direction and self.method != "nearest":
            raise DataError("Between 350 and 10 degrees lies 0, not 180: use --method nearest.")
        stencil = sampler_between(field.points, sites, self.method, "the input")
        result = interpolated(field, sites, stencil)
        if self.orography is not None:
            shift = np.tile(
                self._correction(field, self.orography, sites), result.points.size // sites.size
            )
            moves = (
                np.arange(field.form.size) == 0 if field.form.kind == "distribution" else np.ones(1)
            )
            result = replace(
                result, values=(result.values + moves[:, None] * shift).astype(field.dtype)
            )
        return result.to_cube()

    def _correction(self, field: Field, orography: Cube, sites: Points) -> Array:
        if not field.quantity.units.is_convertible("K") or field.form.kind == "probabilities":
            raise DataError(
                f"A lapse rate corrects temperatures; found {field.form} of {field.quantity}."
            )
        ground = altitudes(orography)
        below = sampler_between(ground.points, sites, self.method, "the orography")(
            np.asarray(ground.values).ravel()
        )
        if (own := sites.values_of("altitude")) is None:
            raise DataError("The sites have no altitude to correct to.")
        if np.isnan(own - below).all():
            raise MismatchError("No site has an altitude and lies on the orography's grid.")
        note(
            np.isnan(own - below).sum(), "sites lack an altitude or orography and are not corrected"
        )
        rate = _STANDARD_LAPSE_RATE if self.lapse_rate is None else self.lapse_rate
        return np.asarray(
            np.nan_to_num(own - below)
            * rate
            * field.quantity.units_from(Unit("K"), "the lapse rate").factor
        )


def interpolated(field: Field, places: Points, stencil: Stencil | Triangles) -> Field:
    """The field at other places. Those off its grid are masked and counted."""
    if not stencil.inside.any():
        raise MismatchError(
            "None of the places lies on the input's grid. Check the files and the longitudes."
        )
    note((~stencil.inside).sum(), "places lie off the grid and are masked")
    index, weights = stencil.corners()
    index, weights = field.points.at_every_level(index), np.tile(weights, field.points.level_count)
    held = 4 * field.timing.periods.size * field.form.size
    values: AnyArray
    if index.size < field.points.size:  # a few sites from a large grid
        corners = take(field.values, index)
        values = map_points(blend, corners, weights)
    else:
        values = map_points(
            _from_whole, index, weights, shared=[field.values], values_per_point=held
        )
    flags = (
        None
        if field.flags is None
        else take(field.flags, index[weights.argmax(axis=0), np.arange(index.shape[1])])
    )
    return replace(field, values=values, flags=flags, points=field.points.at_places_of(places))


def _from_whole(index: Array, weights: Array, values: Array) -> Array:
    return blend(values[..., index], weights)
