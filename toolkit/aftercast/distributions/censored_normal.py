"""The normal distribution, censored at zero."""

from aftercast.compute.arrays import Scratch
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import use_wide_vectors
from aftercast.distributions.bounded import Censored, store_censored
from aftercast.distributions.normal import Normal, normal_tail
from aftercast.distributions.tiles import padded, standardised


@kernel
def _terms(work: Scratch, cases: int, shape: float, by_shape: bool) -> None:
    use_wide_vectors()
    for case in range(padded(cases)):
        z, zero = standardised(work, case)
        store_censored(work, case, z, zero, normal_tail(z), normal_tail(zero))


class CensoredNormal(Censored):
    name = "censored-normal"
    parent = Normal
    terms = _terms
