"""The stored form of EMOS coefficients."""

import json
from dataclasses import dataclass

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import AnyArray
from aftercast.errors import DataError
from aftercast.learning import (
    CYCLE,
    FAMILIES,
    LEAD,
    POINT,
    Model,
    ModelFormat,
    Variable,
    flag_metadata,
    label_coord,
)
from aftercast_plugins.emos.links import Link
from aftercast_plugins.emos.training import Training

FORMAT = ModelFormat("EMOS coefficients", 1, "estimate-emos", ("coefficient",))
MAIN_AXES = (CYCLE, LEAD, "coefficient", POINT)
MAIN_METADATA = {
    "long_name": "emos_coefficients",
    "units": "1",
    "attributes": {
        "comment": "Numbers for the diagnostic in diagnostic_units; see coefficient_name."
    },
}
_POOLED = "pooled_coefficients"


def coefficient_coords(link: Link) -> dict[str, list]:
    index = label_coord("coefficient", np.arange(len(link.names), dtype=np.int32))
    return {"coefficient": [index, label_coord("coefficient_name", link.names)]}


def link_settings(link: Link, predictor_units: dict[str, str], site_predictors: list[str]) -> dict:
    return {
        "emos_distribution": link.distribution,
        "emos_harmonics": np.int32(link.harmonics),
        "emos_predictors": json.dumps(predictor_units),
        "emos_site_predictors": json.dumps(site_predictors),
        "emos_variance_divisor": "m - 1" if link.unbiased_variance else "m",
    }


def write_coefficients(
    training: Training,
    pooled: AnyArray,
    coefficients: AnyArray,
    flags: AnyArray,
    counts: AnyArray | None = None,
) -> Cube:
    field, link = training.field, training.link
    variables = [
        Variable(coefficients, MAIN_AXES, MAIN_METADATA),
        Variable(flags, (CYCLE, LEAD, POINT), flag_metadata()),
    ]
    if counts is not None:
        variables.append(Variable.named("training_cases", counts, (CYCLE, LEAD, POINT)))
        if pooled.shape[-1] == 1:  # for sites that were not in the training
            variables.append(Variable.named(_POOLED, pooled[..., 0], MAIN_AXES[:-1]))
    units = {name: str(each.quantity.units) for name, each in training.predictors.items()}
    return FORMAT.write(
        field,
        variables,
        coefficient_coords(link),
        trained_until=training.observations.latest(field.timing),
        points=field.points.without_places() if training.pool else field.points,
        **link_settings(link, units, list(training.site_predictors)),
    )


@dataclass(frozen=True)
class Coefficients:
    """Stored coefficients, opened."""

    model: Model
    link: Link
    predictor_units: dict[str, str]
    site_predictors: list[str]

    @classmethod
    def read(cls, cube: Cube) -> "Coefficients":
        model = FORMAT.read(cube)
        units = json.loads(model.setting("emos_predictors"))
        link = Link(
            model.setting("emos_distribution"),
            tuple(units),
            int(model.setting("emos_harmonics")),
            model.setting("emos_variance_divisor") != "m",
        )
        names = list(model.labels("coefficient_name"))
        if link.distribution not in FAMILIES or names != link.names:
            raise DataError(
                "The EMOS coefficients are incomplete or altered. Run `estimate-emos` again."
            )
        return cls(model, link, units, json.loads(model.setting("emos_site_predictors")))

    def flags(self) -> AnyArray:
        return self.model.array("status_flag", axes=())

    def pooled(self) -> AnyArray:
        """(cycle, lead, coefficient, 1); NaN if there is no pooled fit."""
        if self.model.cube.ancillary_variables(_POOLED):
            return self.model.array(_POOLED)
        return np.full((*self.model.array().shape[:3], 1), np.nan)
