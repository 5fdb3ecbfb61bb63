"""IMPROVER's coefficient files, translated to ours."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.cubes.layout import read_ancillary, to_plain_array
from aftercast.errors import DataError
from aftercast.labels.timing import read_times
from aftercast.learning import (
    BY_HOUR,
    CYCLE,
    FLAG_TYPE,
    LEAD,
    POINT,
    Form,
    Points,
    Quantity,
    Timing,
    Variable,
    flag_metadata,
)
from aftercast_plugins.emos import coefficients as ours
from aftercast_plugins.emos.links import Link

_FAMILIES = {"norm": "normal", "truncnorm": "truncated-normal"}


def translated(cube: Cube, predictor_units: dict[str, str]) -> Cube:
    """From the cube that `load` makes of such a file. It does not state its predictors' units."""
    family = _FAMILIES.get(cube.attributes.get("distribution", ""))
    limits = cube.attributes.get("shape_parameters", [0, np.inf])
    if family is None or (family != "normal" and list(limits) != [0, np.inf]):
        raise DataError(
            f"These IMPROVER coefficients are for {cube.attributes.get('distribution')} within "
            f"{limits}; only norm, and truncnorm from 0, can be applied."
        )
    if cube.coords("realization"):
        raise DataError(
            "These IMPROVER coefficients have one slope per member (--predictor realizations); "
            "only those for the ensemble mean can be applied."
        )
    names = [str(name) for name in cube.coord("predictor_name").points[1:]]
    link = Link(family, tuple(names), unbiased_variance=True)
    times, along = read_times(cube), cube.coord_dims("predictor_index")
    points, dims = Points.from_cube(
        cube,
        along,
        [*times.coords, *cube.coords("predictor_name"), *cube.coords("predictor_index")],
    )

    def part(name: str) -> Array:
        return np.asarray(to_plain_array(*read_ancillary(cube, name), [None], dims), float)

    beta = to_plain_array(cube.data, range(cube.ndim), [next(iter(along), None)], dims)
    # Gamma and delta are stored unsquared; nothing is known of the training cases.
    rows = [
        part("alpha"),
        beta,
        part("gamma") ** 2,
        part("delta") ** 2,
        np.full((len(beta) + 1, points.size), np.nan),
    ]
    values = np.concatenate(rows)[None, None]
    if not points.shape and not points.identifiers:  # pooled: x and y are only a midpoint
        points = Points()
    quantity = Quantity(
        cube.attributes["diagnostic_standard_name"], cube.ancillary_variable("alpha").units
    )
    timing = Timing.of(times.run.ravel(), times.lead.ravel(), times.period.item())
    history = replace(
        Field(values, timing, Form(), points, quantity), attributes=dict(cube.attributes)
    )
    flags = Variable(
        np.zeros((1, 1, points.size), FLAG_TYPE), (CYCLE, LEAD, POINT), flag_metadata()
    )
    settings = ours.link_settings(
        link, {name: predictor_units.get(name, "1") for name in names}, []
    )
    settings[BY_HOUR] = "true"
    return ours.FORMAT.write(
        history,
        [Variable(values, ours.MAIN_AXES, ours.MAIN_METADATA), flags],
        ours.coefficient_coords(link),
        trained_until=int(timing.valid.max()),
        **settings,
    )
