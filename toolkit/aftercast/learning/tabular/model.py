"""All that a tabular method has learnt, apart from how it is stored."""

from dataclasses import dataclass

from aftercast.compute.arrays import Array
from aftercast.labels.quantities import Quantity
from aftercast.learning.models import ModelFormat
from aftercast.learning.tabular.dataset import Scaling, Tier
from aftercast.learning.tabular.features.forecasts import FeaturePlan
from aftercast.learning.tabular.features.roles import Feature
from aftercast.learning.tabular.features.sites import SiteFigures
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import Fit

FORMAT = ModelFormat("fitted predictors", 2, "train")


@dataclass(frozen=True)
class TabularModel:
    """A tabular model knows how to build its features, and has a fit for each tier."""

    # The forecast that it takes, and the units of each further field.
    input_quantity: Quantity
    predictor_units: dict[str, str]
    target: Target
    plan: FeaturePlan
    features: list[Feature]
    scaling: Scaling
    # This is None if the training had too many points for each to have its own figures.
    sites: SiteFigures | None
    # The position of each site among the model's points.
    point_of_site: Array
    # The usual time from one run to the next, in seconds.
    usual_gap: float
    # The best tier comes first. There is none if nothing beat the raw forecast.
    fits: dict[Tier, Fit]
    # Release 1.1 stored its features by their names alone.
    finds_features_by_name: bool = False
