"""Logarithm, exponential and sine in all lanes at once, to about 1e-15.

The C library's versions take one value at a time, and were nine tenths of a pyramid's cost.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    Lanes,
    exponent,
    floor,
    mantissa,
    multiply_add,
    power_of_two,
    splat,
)

_LOG_2, _ROOT_2 = math.log(2), math.sqrt(2)
# Taylor coefficients, highest power first.
_ATANH = tuple(2 / (2 * j + 1) for j in range(9, -1, -1))
_EXP = tuple(_LOG_2**j / math.factorial(j) for j in range(12, -1, -1))
_SINE = tuple((-1) ** j * math.pi ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(10))[
    ::-1
]


@helper
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = splat(0)
    for coefficient in coefficients:
        value = multiply_add(value, x, splat(coefficient))
    return value


@helper
def log(x: Lanes) -> Lanes:
    """For positive normal x. With x = m * 2**e and m near 1, log m = 2 atanh((m-1) / (m+1))."""
    scaled = x * splat(_ROOT_2)
    m = mantissa(scaled)
    s = (m - splat(_ROOT_2)) / (m + splat(_ROOT_2))
    return multiply_add(exponent(scaled), splat(_LOG_2), s * _polynomial(_ATANH, s * s))


@helper
def exp2(x: Lanes) -> Lanes:
    """For |x| up to 1000."""
    whole = floor(x + splat(0.5))
    return power_of_two(whole) * _polynomial(_EXP, x - whole)


@helper
def sin_pi(x: Lanes) -> Lanes:
    """sin(pi x), for |x| up to 1/2."""
    return x * _polynomial(_SINE, x * x)
