"""exp and log1p as straight-line arithmetic, so that a loop that calls them can use SIMD instructions.

The C library's functions take one number at a time. These are accurate to a few units in the last place.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

# log(2) in two parts, so that a multiple of it can be subtracted without rounding (Cody and Waite 1980).
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10

# Adding this to a float leaves the nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52

# The Taylor coefficients of exp(r) and of 2 atanh(z) / z, highest power first.
_EXP_COEFFICIENTS = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_COEFFICIENTS = tuple(2 / k for k in range(19, 0, -2))

# exp of this is far below anything that matters, and far above the subnormal numbers, which are slow.
SMALLEST_EXPONENT = -200.0
LARGEST_EXPONENT = 700.0

_branch_free = numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """2^k from k + _ROUNDER, by writing k into the exponent bits of a float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        biased_exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(biased_exponent, integer(52)), arguments[0].type)

    return numba.float64(numba.float64), generate


@_branch_free
def _exp_in_range(x: float) -> float:
    """exp(x) as 2^k exp(r), with the even and the odd powers of r summed apart so that the two sums overlap in time."""
    rounded = x * (1 / np.log(2.0)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW

    c = _EXP_COEFFICIENTS
    r2 = r * r
    even = (((((c[0] * r2 + c[2]) * r2 + c[4]) * r2 + c[6]) * r2 + c[8]) * r2 + c[10]) * r2 + c[12]
    odd = ((((c[1] * r2 + c[3]) * r2 + c[5]) * r2 + c[7]) * r2 + c[9]) * r2 + c[11]
    return (even + r * odd) * _power_of_two(rounded)


@_branch_free
def exp_negative(x: float) -> float:
    """Return exp(x) for x <= 0. Below `SMALLEST_EXPONENT` the result stays level."""
    return _exp_in_range(SMALLEST_EXPONENT if x < SMALLEST_EXPONENT else x)


@_branch_free
def exp(x: float) -> float:
    """Return exp(x), or 0 or inf where |x| is beyond `LARGEST_EXPONENT`."""
    underflows = x < -LARGEST_EXPONENT
    overflows = x > LARGEST_EXPONENT
    clipped = -LARGEST_EXPONENT if underflows else x
    clipped = LARGEST_EXPONENT if overflows else clipped

    value = _exp_in_range(clipped)
    value = np.inf if overflows else value
    return 0.0 if underflows else value


@_branch_free
def log1p_unit(x: float) -> float:
    """Return log(1 + x) for 0 <= x <= 1, as 2 atanh(z) with |z| < 0.172."""
    halvings = 1.0 if x > 0.41421356 else 0.0  # Beyond sqrt(2), 1 + x is halved first.
    z = (x - halvings) / (x + 2.0 + halvings)

    c = _ATANH_COEFFICIENTS
    z2 = z * z
    z4 = z2 * z2
    even = (((c[1] * z4 + c[3]) * z4 + c[5]) * z4 + c[7]) * z4 + c[9]
    odd = (((c[0] * z4 + c[2]) * z4 + c[4]) * z4 + c[6]) * z4 + c[8]
    return z * (even + z2 * odd) + halvings * np.log(2.0)
