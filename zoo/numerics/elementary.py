"""exp and log1p as straight-line arithmetic, so that a loop that calls them runs on the vector units.

The C library's take one number at a time. These are accurate to a few units in the last place.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH = tuple(2 / k for k in range(19, 0, -2))
SMALLEST_EXPONENT = -200.0  # far below anything that matters, and far above the slow subnormal numbers


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2^k, from k + _ROUNDER."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        biased = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(biased, integer(52)), arguments[0].type)

    return numba.float64(numba.float64), generate


@numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")
def exp_negative(x: float) -> float:
    """exp(x) for x <= 0. Below SMALLEST_EXPONENT it stays level."""
    return _exp_in_range(SMALLEST_EXPONENT if x < SMALLEST_EXPONENT else x)


@numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")
def exp(x: float) -> float:
    """exp(x), or 0 or inf beyond |x| = 700."""
    value = _exp_in_range(-700.0 if x < -700.0 else 700.0 if x > 700.0 else x)
    return 0.0 if x < -700.0 else np.inf if x > 700.0 else value


@numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")
def _exp_in_range(x: float) -> float:
    rounded = x * (1 / np.log(2.0)) + _ROUNDER
    k = rounded - _ROUNDER
    r, c = x - k * _LN2_HIGH - k * _LN2_LOW, _EXP
    r2 = r * r
    even = (((((c[0] * r2 + c[2]) * r2 + c[4]) * r2 + c[6]) * r2 + c[8]) * r2 + c[10]) * r2 + c[12]
    odd = ((((c[1] * r2 + c[3]) * r2 + c[5]) * r2 + c[7]) * r2 + c[9]) * r2 + c[11]
    return (even + r * odd) * _power_of_two(rounded)


@numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")
def log1p_unit(x: float) -> float:
    """log(1 + x) for 0 <= x <= 1, as 2 atanh(z) with |z| < 0.172."""
    halved = 1.0 if x > 0.41421356 else 0.0
    z, c = (x - halved) / (x + 2.0 + halved), _ATANH
    z2 = z * z
    z4 = z2 * z2
    even = (((c[1] * z4 + c[3]) * z4 + c[5]) * z4 + c[7]) * z4 + c[9]
    odd = (((c[0] * z4 + c[2]) * z4 + c[4]) * z4 + c[6]) * z4 + c[8]
    return z * (even + z2 * odd) + halved * np.log(2.0)
