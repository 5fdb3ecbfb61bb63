"""exp, log and erfcx with no branches or library calls, so that loops over cases vectorise.

Each is good to a few units in the last place.
"""

import math
from contextlib import suppress
from typing import Any

from aftercast.compute.kernels import Intrinsic, inline

_LN2_HIGH = 0.6931471803691238  # its low bits are zero, so whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD

_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / power for power in range(23, 0, -2))
# A Chebyshev fit of (x + 4) erfcx(x) in t = (x - 4) / (x + 4), highest power first.
_ERFCX_SERIES = (
    -7.944018485510838e-11,
    1.2056126062974666e-09,
    7.222424596989434e-10,
    -1.5265540766876378e-08,
    -3.182121907694927e-10,
    1.2250562055092748e-07,
    -7.434152285505024e-08,
    -8.436204025935691e-07,
    1.423490191441101e-06,
    4.692357838082307e-06,
    -1.8860623869611058e-05,
    -3.634189815734297e-06,
    0.0001768127558246703,
    -0.00045505297648525974,
    -0.0002809588561761663,
    0.006112055709425008,
    -0.02637005334114636,
    0.0763815149035804,
    -0.1740109372398951,
    0.33085158787832425,
    -0.5408538313132359,
    0.7732087022652305,
    -0.976548729080882,
    1.095995661000491,
)


def _bitcast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), generate


@Intrinsic
def _bits_of(_context: Any, number: Any) -> Any:
    from numba import types

    return _bitcast(number, types.int64)


@Intrinsic
def _float_of(_context: Any, bits: Any) -> Any:
    from numba import types

    return _bitcast(bits, types.float64)


@Intrinsic
def use_wide_vectors(_context: Any) -> Any:
    """Let the calling function use AVX-512 where there is any; LLVM stops at half that width."""
    from numba import types

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        with suppress(TypeError):  # llvmlite lists the attributes that it knows, and not this one
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@inline
def polynomial(series: tuple[float, ...], x: float) -> float:
    """An even number of coefficients, highest first, as two chains that run side by side."""
    square, odd, even = x * x, series[0], series[1]
    for at in range(2, len(series), 2):
        odd = odd * square + series[at]
        even = even * square + series[at + 1]
    return odd * x + even


@inline
def exp(x: float) -> float:
    """Gives 0 below -300, well before the subnormal numbers that slow a processor down."""
    bounded = min(max(x, -300.0), 700.0)
    shifted = bounded * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = bounded - twos * _LN2_HIGH - twos * _LN2_LOW
    value = polynomial(_EXP_SERIES, rest) * _float_of((_bits_of(shifted) + 1023) << 52)
    return 0.0 if x < -300.0 else value


@inline
def log(x: float) -> float:
    """For a normal positive number."""
    bits = _bits_of(x)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = _float_of(bits - (twos << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return 2.0 * ratio * polynomial(_ATANH_SERIES, ratio * ratio) + twos * math.log(2)


@inline
def log1p(x: float) -> float:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def erfcx(x: float) -> float:
    """exp(x * x) erfc(x), for x >= 0."""
    reciprocal = 1.0 / (x + 4.0)
    return polynomial(_ERFCX_SERIES, (x - 4.0) * reciprocal) * reciprocal
