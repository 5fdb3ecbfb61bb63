"""The names from lower layers that `aftercast.learning` offers too."""

from aftercast.compute.blocks import map_points
from aftercast.compute.notes import note, warn
from aftercast.cubes.layout import POINT, Variable
from aftercast.cubes.model_tables import summary_of
from aftercast.cubes.observations import Observations
from aftercast.distributions import FAMILIES, FamilyName
from aftercast.labels.attributes import BY_HOUR
from aftercast.labels.coord_names import label_coord
from aftercast.labels.flags import FLAG_TYPE, Flag, flag_metadata, raise_flags
from aftercast.labels.forms import Form, checked_levels
from aftercast.labels.points import Points
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.timing import LEAD, Timing
from aftercast.labels.unit_names import stated_units
from aftercast.options import Between, Count, Percent

__all__ = [
    "BY_HOUR",
    "FAMILIES",
    "FLAG_TYPE",
    "LEAD",
    "POINT",
    "Between",
    "Count",
    "FamilyName",
    "Flag",
    "Form",
    "Observations",
    "Percent",
    "Points",
    "Quantity",
    "Timing",
    "Variable",
    "checked_levels",
    "flag_metadata",
    "label_coord",
    "map_points",
    "note",
    "raise_flags",
    "stated_units",
    "summary_of",
    "usual_name",
    "warn",
]
