"""What both RAFT plugins agree on: the stored format, and which errors are meant."""

import numpy as np
from iris.cube import Cube

from aftercast import Field
from aftercast.compute.arrays import Array, from_cases
from aftercast.compute.notes import warn
from aftercast.errors import DataError, NoGainWarning
from aftercast.labels.attributes import RAFT_ADJUSTED
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.learning.models import ModelFormat

FORMAT = ModelFormat("RAFT coefficients", 1, "estimate-raft", ("member", "lag", "term"))
PERIOD, CORRELATION, LARGEST = "adjustment_period", "error_correlation", "largest_error"


def unadjusted_field(cube: Cube, role: str = "the input") -> Field:
    hint = "RAFT adjusts the mean of a distribution, or each member; `ecc` makes members."
    field = Field.from_cube(cube).require(
        "distribution", "percentiles", "members", role=role, hint=hint
    )
    if RAFT_ADJUSTED in field.attributes:
        raise DataError(
            f"RAFT has already adjusted {role}. Every update starts from the unadjusted forecast; "
            "give it that one."
        )
    if field.quantity.is_precipitation:
        warn(
            "RAFT adds a predicted error, which makes dry forecasts wet and mostly harms rain."
            " Leave it out, unless `compare` shows a gain.",
            NoGainWarning,
        )
    return field.require_runs(role)


def centres(form: Form, quantity: Quantity, values: Array) -> Array:
    """What RAFT moves, as (run, lead, member, point): the members, or the mean as the only one."""
    if form.kind == "members":
        return values.astype(np.float64)
    return from_cases(form.predictive(values, quantity).mean(), values)


def adjusts(form: Form) -> str:
    """Each member, or the mean of a distribution; percentiles are a distribution too."""
    return "members" if form.kind == "members" else "distribution"
