"""Dual ensemble copula coupling (Ben Bouallègue, Heppelmann, Theis and Pinson, 2016)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.blocks import map_points
from aftercast_plugins.copulas.correlation import MOST_DENSE, dense_roots, factors, times_root
from aftercast_plugins.copulas.past import Usable, UsesDependence
from aftercast_plugins.copulas.reordering import calibrated_field, raw_like, reordered


class DualECC(UsesDependence):
    """ECC whose template also carries the correlation of past forecast errors.

    The template is raw + R^(1/2) (ECC - raw), with R the correlation of the raw ensemble mean's
    errors in the runs that had verified by then.

    Args:
        raw: The raw members.
        over: The axes that the correlation spans: lead, place or both. By default the leads, or
            the places if there is one lead.
    """

    raw: Cube
    over: Sequence[str] = ()

    def process(self, cube: Cube) -> Cube:
        field = calibrated_field(cube)
        raw = raw_like(self.raw, field)
        past = self._past(
            field, "dual-ecc", self.over or ["lead" if field.timing.leads.size > 1 else "place"]
        )
        labels, fold, unfold = raw.form.labels, past.folding.fold, past.folding.unfold
        plain = reordered(field, raw.values, labels, self.seed).values
        adjust = partial(_template, past.usable, self.shrinkage)
        template, flags = map_points(adjust, fold(raw.values), fold(plain), past.record)
        result = reordered(field, unfold(template), labels, self.seed)
        return result.with_values(result.values, flags=unfold(flags)[:, :, 0]).to_cube()


def _template(
    usable: Usable, shrinkage: float | None, raw: Array, ecc: Array, record: Array
) -> tuple[Array, Array]:
    # (run, group, dimension, member)
    changes = np.nan_to_num(ecc.astype(np.float64) - raw).transpose(0, 3, 1, 2)
    for runs, past in usable.by_cycle(record):
        counts = usable.counts[runs]
        if past.shape[2] <= MOST_DENSE:
            for part, roots in dense_roots(past, counts, True, shrinkage):
                changes[runs[part]] = roots @ changes[runs[part]]
            continue
        for count in np.unique(counts[counts > 0]):
            part = runs[counts == count]
            changes[part] = times_root(*factors(past[:, :count], True, shrinkage), changes[part])
    return raw + changes.transpose(0, 2, 3, 1), usable.flags(record)
