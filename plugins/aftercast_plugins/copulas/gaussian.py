"""The Gaussian copula approach (Pinson and Girard, 2012; Möller et al., 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from iris.cube import Cube
from scipy import special

from aftercast.compute.arrays import Array, as_cases
from aftercast.compute.blocks import map_points
from aftercast.compute.draws import keyed, text_key, uniform
from aftercast.labels.attributes import SAMPLING
from aftercast.labels.forms import Form
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.options import Count
from aftercast.predictive import Predictive
from aftercast_plugins.copulas.correlation import MOST_DENSE, dense_roots, factors
from aftercast_plugins.copulas.past import Usable, UsesDependence
from aftercast_plugins.copulas.reordering import calibrated_field


class GaussianCopula(UsesDependence):
    """Draw any number of members whose dependence is a Gaussian copula learnt from the past.

    The correlation is that of past observations' normal scores, in the runs that had verified by
    then. An observation at a point mass gets a random score within it.

    Args:
        members: How many. By default as many as the raw ensemble had.
        over: The axes that the dependence spans: lead, place or both. Add `variable` to couple
            the forecasts of several variables that are drawn with the same seed.
    """

    members: Count | None = None
    over: Sequence[str] = ("lead", "place")

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube)
        size = field.member_count(self.members)
        past = self._past(
            field, "gaussian-copula", [name for name in self.over if name != "variable"]
        )
        runs, folding = field.timing.runs, past.folding
        own = keyed(text_key(self.seed, "copula", usual_name(field.quantity.name)), runs)
        joint = keyed(text_key(self.seed, "copula"), runs) if "variable" in self.over else None
        normals, flags = map_points(
            _Normals(past.usable, self.shrinkage, size, own, joint),
            past.record,
            folding.joint_keys(),
            folding.group_keys(),
            values_per_point=runs.size * size * folding.joint_size,
        )
        values = field.map(
            partial(_members, field.quantity), folding.unfold(normals), size=2 * size
        )
        flags = folding.unfold(flags)[:, :, 0]
        result = field.with_values(values, Form.members(size), flags)
        return result.with_attributes(**{SAMPLING: "random"}).to_cube()


def _members(quantity: Quantity, forecasts: Predictive, normals: Array) -> Array:
    return quantity.checked(forecasts.quantile(special.ndtr(np.clip(as_cases(normals), -8, 8))))


def _normal(run_keys: Array, labels: Array, members: int) -> Array:
    """Standard normal draws (run, *labels' shape, member)."""
    keys = keyed(run_keys.reshape(-1, *[1] * labels.ndim), labels)
    return np.asarray(special.ndtri(uniform(keyed(keys[..., None], np.arange(members)))))


@dataclass(frozen=True)
class _Normals:
    """Correlated standard normal values, as (run, joint, member, group)."""

    usable: Usable
    shrinkage: float | None
    members: int
    own_keys: Array
    # With these, the draw is one weight for each past day, which other variables draw too.
    joint_keys: Array | None

    def __call__(self, record: Array, point_keys: Array, group_keys: Array) -> tuple[Array, Array]:
        normals = _normal(self.own_keys, point_keys.T, self.members)  # (run, group, d, member)
        for runs, past in self.usable.by_cycle(record):
            counts = self.usable.counts[runs]
            if past.shape[2] <= MOST_DENSE and self.joint_keys is None:
                for part, roots in dense_roots(past, counts, False, self.shrinkage):
                    normals[runs[part]] = roots @ normals[runs[part]]
                continue
            run_keys = self.own_keys if self.joint_keys is None else self.joint_keys
            for count in np.unique(counts[counts > 0]):
                loadings, weights = factors(past[:, :count], False, self.shrinkage)
                days = keyed(group_keys[:, None], self.usable.days[:count])
                for run in runs[counts == count]:
                    shared = (
                        loadings.swapaxes(1, 2) @ _normal(run_keys[[run]], days, self.members)[0]
                    )
                    normals[run] = shared + np.sqrt(weights).swapaxes(1, 2) * normals[run]
        return normals.transpose(0, 2, 3, 1), self.usable.flags(record)
