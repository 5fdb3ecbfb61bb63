"""What every method that learns shares, and all that the author of one needs to import."""

from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.observations import Observations
from aftercast.distributions import FAMILIES, FamilyName
from aftercast.labels.coord_names import label_coord
from aftercast.labels.flags import FLAG_TYPE, Flag, flag_metadata, raise_flags
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import LEAD, Timing
from aftercast.labels.unit_names import stated_units
from aftercast.learning.bounds import usual_family, within_bounds
from aftercast.learning.cases import Cases, State
from aftercast.learning.harm import checked_against_input
from aftercast.learning.inputs import forecast_field, target_of
from aftercast.learning.lateness import LateCube, OnMissing, pass_through, require_unless_forgiven
from aftercast.learning.method import Given, LearningOptions, Method
from aftercast.learning.models import BY_HOUR, CYCLE, Model, ModelFormat
from aftercast.learning.predictors import aligned_predictors, as_trained
from aftercast.learning.stages import calibrated
from aftercast.learning.tabular.design import anchors
from aftercast.learning.tabular.method import TabularMethod
from aftercast.learning.tabular.rows import FOLDS, LEVELS, Rows
from aftercast.learning.tabular.search import Candidate
from aftercast.options import Between, Count, Percent

__all__ = [
    "BY_HOUR",
    "CYCLE",
    "FAMILIES",
    "FLAG_TYPE",
    "FOLDS",
    "LEAD",
    "LEVELS",
    "POINT",
    "Between",
    "Candidate",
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
    "Points",
    "Quantity",
    "Rows",
    "State",
    "TabularMethod",
    "Timing",
    "Variable",
    "aligned_predictors",
    "anchors",
    "as_trained",
    "calibrated",
    "checked_against_input",
    "checked_levels",
    "flag_metadata",
    "forecast_field",
    "label_coord",
    "map_points",
    "note",
    "pass_through",
    "raise_flags",
    "require_unless_forgiven",
    "stated_units",
    "summary_of",
    "target_of",
    "usual_family",
    "usual_name",
    "warn",
    "within_bounds",
]
