"""What every method that learns shares, and all that the author of one needs to import."""

from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.observations import Observations
from aftercast.distributions import FAMILIES, FamilyName
from aftercast.labels.coord_names import label_coord
from aftercast.labels.flags import Flag, raise_flags
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity
from aftercast.labels.timing import LEAD
from aftercast.learning.bounds import usual_family, within_bounds
from aftercast.learning.cases import Cases, State
from aftercast.learning.harm import checked_against_input
from aftercast.learning.inputs import forecast_field, target_of
from aftercast.learning.lateness import LateCube, OnMissing, pass_through, require_unless_forgiven
from aftercast.learning.method import Given, LearningOptions, Method
from aftercast.learning.models import CYCLE, Model, ModelFormat
from aftercast.learning.predictors import aligned_predictors, as_trained
from aftercast.learning.stages import calibrated
from aftercast.options import Between, Count, Percent

__all__ = [
    "CYCLE",
    "FAMILIES",
    "LEAD",
    "POINT",
    "Between",
    "Cases",
    "Count",
    "FamilyName",
    "Flag",
    "Form",
    "Given",
    "LateCube",
    "LearningOptions",
    "Method",
    "Model",
    "ModelFormat",
    "Observations",
    "OnMissing",
    "Percent",
    "Quantity",
    "State",
    "Variable",
    "aligned_predictors",
    "as_trained",
    "calibrated",
    "checked_against_input",
    "forecast_field",
    "label_coord",
    "map_points",
    "note",
    "pass_through",
    "raise_flags",
    "require_unless_forgiven",
    "target_of",
    "usual_family",
    "warn",
    "within_bounds",
]
