"""Made-up forecasts and observations, for tests."""

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.labels.coord_names import label_coord
from aftercast.labels.forms import Form
from aftercast.labels.points import Placed, Points
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import Timing
from aftercast.times import DAY, HOUR, timestamp


def small_archive(
    runs: int = 60, sites: int = 4, members: int = 6, seed: int = 0
) -> tuple[Cube, Cube]:
    """Daily forecasts of wind speed at 12 and 36 hours, biased and overconfident; and the truth."""
    generator = np.random.default_rng(seed)
    coords = [
        label_coord("station_id", [f"S{at}" for at in range(sites)]),
        AuxCoord(generator.uniform(50, 52, sites), "latitude", units="degrees"),
        AuxCoord(generator.uniform(0, 3, sites), "longitude", units="degrees"),
    ]
    points = Points((sites,), tuple(Placed(each, (0,)) for each in coords), 1)
    starts = timestamp("2024-01-01") + DAY * np.arange(runs + 1)
    truth = 4 + generator.gamma(4, 1, (runs + 1, 1, 1, sites))
    centre = np.concatenate([truth[:-1], truth[1:]], axis=1) + generator.uniform(1, 2, sites)
    centre += generator.normal(0, 0.7, centre.shape)
    values = centre + generator.normal(0, 0.3, (runs, 2, members, sites))
    quantity = Quantity("wind_speed", Unit("m s-1"))
    timing = Timing.of(starts[:-1], [12 * HOUR, 36 * HOUR])
    observed = Timing.of(starts + 12 * HOUR, 0, kind="valid")
    return (
        Field(values, timing, Form.members(members), points, quantity).to_cube(),
        Field(truth, observed, Form(), points, quantity).to_cube(),
    )
