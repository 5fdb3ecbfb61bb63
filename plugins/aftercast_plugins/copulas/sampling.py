"""A sample from each margin, handed out in the rank order of a template."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array
from aftercast.compute.draws import keyed, uniform
from aftercast.predictive import Members, Predictive, even_levels
from aftercast.predictive.ranks import ranks

Sampling = Literal["quantile", "random", "stratified"]


@dataclass(frozen=True)
class Sampler:
    """How the levels of a sample are chosen. Arrays are (member, case)."""

    sampling: str
    labels: Array

    def reordered(
        self, forecasts: Predictive, template: Array, keys: Array, level_keys: Array | None = None
    ) -> Array:
        """The member of rank k gets the k-th smallest value; a missing member stays missing."""
        rank = ranks(template, keys, self.labels)
        if self.sampling == "quantile" and not np.isnan(rank).any():  # the same levels everywhere
            rising = forecasts.quantile(even_levels(len(rank))[:, None])
            return np.take_along_axis(rising, rank.astype(np.intp), 0)
        return np.asarray(
            forecasts.quantile(
                self._levels(template, rank, keys if level_keys is None else level_keys)
            )
        )

    def _levels(self, template: Array, rank: Array, keys: Array) -> Array:
        ensemble = Members(template)
        count = ensemble.count()
        if self.sampling == "quantile":
            return (rank + 1) / (count + 1)
        if self.sampling == "transformation":  # each member's level in a normal fit to them all
            z = (template - ensemble.mean()) / ensemble.spread()
            return np.where(
                ensemble.spread() > 0, special.ndtr(np.clip(z, -8, 8)), (rank + 1) / (count + 1)
            )
        position = np.nan_to_num(rank).astype(np.intp)
        if self.sampling == "stratified":
            return (rank + uniform(keyed(keys, 1, position))) / count
        slots = np.arange(len(template))[:, None]
        draws = np.sort(np.where(slots < count, uniform(keyed(keys, 1, slots)), np.nan), axis=0)
        return np.take_along_axis(draws, position, 0) + 0 * rank


def with_gaps_filled(template: Array, keys: Array) -> Array:
    """A missing value gets a random place among the others of its case."""
    gaps = np.isnan(template)
    if not gaps.any():
        return template
    ensemble = Members(template)
    draws = uniform(keyed(keys, 2, np.arange(len(template))[:, None]))
    return np.where(gaps, np.nan_to_num(ensemble.quantile(draws)), template)
