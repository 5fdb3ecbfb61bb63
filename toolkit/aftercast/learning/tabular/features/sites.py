"""What training has shown of each site: its bias, by hour of day too, and its errors' size."""

from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, take
from aftercast.learning.tabular.features.neighbours import Neighbours, find_neighbours
from aftercast.learning.tabular.features.roles import Columns, Feature, Role
from aftercast.times import DAY, HOUR

# Up to this many sites, each gets a feature that marks it.
FEW_SITES = 16
# From this many on, the effects of place and of neighbours can be learnt.
MANY_SITES = 30
HOURS = 24


@dataclass(frozen=True)
class SiteFigures:
    """These sum up each site's errors, beside those of all sites. Sites are the last axis."""

    # Latitude, longitude and altitude, as (3, site).
    places: Array
    bias: Array
    # The square root of the mean absolute error that the bias leaves.
    error_size: Array
    # (hour of day, site): the bias that is left at each hour.
    hourly_bias: Array

    @classmethod
    def estimate(cls, places: Array, errors: Array, valid: Array) -> "SiteFigures":
        """Estimate them from errors of (run, lead, site), each drawn towards those of all sites."""
        is_known = ~np.isnan(errors)
        common_bias = np.nanmean(errors) if is_known.any() else 0
        departures = np.where(is_known, errors - np.nan_to_num(common_bias), 0)
        counts = is_known.sum(axis=(0, 1))
        # The errors of one run are correlated, so the pull towards the common figure is counted
        # in runs, and not in cases.
        cases_per_run = np.maximum(counts / np.maximum(is_known.any(axis=1).sum(axis=0), 1), 1)
        bias = departures.sum(axis=(0, 1)) / (counts + cases_per_run)

        residuals = np.where(is_known, departures - bias, 0)
        usual_size = np.abs(residuals).sum() / max(counts.sum(), 1)
        total_size = np.abs(residuals).sum(axis=(0, 1)) + 3 * cases_per_run * usual_size
        error_size = np.sqrt(total_size / (counts + 3 * cases_per_run))

        hours = valid % DAY // HOUR
        hourly_bias = [
            residuals[hours == hour].sum(axis=0)
            / (is_known[hours == hour].sum(axis=0) + 5 * cases_per_run)
            for hour in range(HOURS)
        ]
        figures = (np.asarray(figure, np.float32) for figure in (bias, error_size, hourly_bias))
        return cls(places, *figures)

    @property
    def count(self) -> int:
        return self.bias.size

    def find_own_neighbours(self) -> Neighbours | None:
        """Find the neighbours of the sites themselves, if there are enough to be of use."""
        if self.count < MANY_SITES:
            return None
        return find_neighbours(self.places, self.places, np.arange(self.count))

    def describe_surroundings(self, places: Array, sites: Array) -> Columns:
        """Yield the features that any place has. `sites` is each one's number, or -1."""
        if self.count >= MANY_SITES:
            bias = find_neighbours(self.places, places, sites).average(self.bias)
            yield Feature("neighbours' bias", Role.NEIGHBOURS_BIAS), bias

    def describe_sites(self, sites: Array, valid: Array) -> Columns:
        """Yield the features of the sites with these numbers. They are missing for -1."""
        if self.count == 1:
            return
        yield Feature("site bias", Role.SITE_BIAS), take(self.bias, sites)
        yield Feature("site's error size", Role.ERROR_SIZE), take(self.error_size, sites)
        bias_at_hour = take(self.hourly_bias, sites)[valid % DAY // HOUR]
        yield Feature("site's bias at this hour", Role.ERROR), bias_at_hour
        if self.count <= FEW_SITES:
            for site in range(self.count):
                yield Feature(f"site {site + 1}", Role.SITE), np.asarray(sites == site, np.float32)
