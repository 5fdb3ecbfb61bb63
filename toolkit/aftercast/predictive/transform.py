"""The probability integral transform, which is uniform for a calibrated forecast of any form."""

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.predictive.members import Members
from aftercast.predictive.piecewise import EvenPercentiles
from aftercast.predictive.protocol import Predictive


def probability_transform(forecasts: Predictive, observed: Array, draws: Array) -> Array:
    """The observation's level. Uniform `draws` spread it over a point mass or between members."""
    if isinstance(forecasts, EvenPercentiles) and not forecasts.gaps.any():
        forecasts = forecasts.members
    low, high = forecasts.below(observed), forecasts.cdf(observed)
    if isinstance(forecasts, Members):
        count = forecasts.count()
        low, high = np.rint(low * count) / (count + 1), (np.rint(high * count) + 1) / (count + 1)
    return np.asarray(low + draws * (high - low))
