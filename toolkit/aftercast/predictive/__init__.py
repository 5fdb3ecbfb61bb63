"""Many forecasts of any form, asked the same questions. Arrays are (k, case); no Iris here."""

from aftercast.predictive.members import Members
from aftercast.predictive.piecewise import from_percentiles, from_probabilities
from aftercast.predictive.protocol import Predictive, even_levels

__all__ = ["Members", "Predictive", "even_levels", "from_percentiles", "from_probabilities"]
