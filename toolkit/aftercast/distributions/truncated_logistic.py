"""The logistic distribution, truncated at zero."""

from aftercast.compute.arrays import Scratch
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import exp, use_wide_vectors
from aftercast.distributions.bounded import Truncated, store_truncated
from aftercast.distributions.logistic import Logistic, logistic_tail
from aftercast.distributions.tiles import padded, standardised


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        z, zero = standardised(work, case)
        at_z, at_zero = logistic_tail(z), logistic_tail(zero)
        far = exp(zero - z) * at_z[1] / at_zero[1]
        near = at_z[0] / at_zero[0]
        store_truncated(work, case, z, zero, at_z, at_zero, far if zero > 0.0 else near)


class TruncatedLogistic(Truncated):
    name = "truncated-logistic"
    parent = Logistic
    unit_scale = Logistic.unit_scale
    lowest_ratio = -5.0  # the mean is then 1.003 times the scale, and never gets below it
    terms = _terms
