"""The normal distribution, truncated at zero."""

from aftercast.compute.arrays import Scratch
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import exp, use_wide_vectors
from aftercast.distributions.bounded import Truncated, store_truncated
from aftercast.distributions.normal import Normal, normal_tail
from aftercast.distributions.tiles import padded, standardised


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        z, zero = standardised(work, case)
        at_z, at_zero = normal_tail(z), normal_tail(zero)
        far = exp(0.5 * (zero - z) * (zero + z)) * at_zero[1] / at_z[1]
        near = at_z[0] / at_zero[0]
        store_truncated(work, case, z, zero, at_z, at_zero, far if zero > 0.0 else near)


class TruncatedNormal(Truncated):
    name = "truncated-normal"
    parent = Normal
    terms = _terms
