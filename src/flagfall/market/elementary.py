"""The kernels' decorators, and exp and log as polynomials, which LLVM can vectorise, unlike the C library's."""

import math
from typing import Any

import numpy as np
from numba import njit

from flagfall.compiling import cached

# Reassociation lets sums vectorise. NaN and infinity keep their meaning, so that a diverging trial is noticed.
FAST = {"reassoc", "contract", "arcp", "nsz"}
# Kernels allocate nothing, so they do without reference counts, which cost both compile time and run time.
_OPTIONS: dict[str, Any] = {"fastmath": FAST, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
compiled = cached(nogil=True, **_OPTIONS)
inlined = njit(forceinline=True, **_OPTIONS)

_ROOT_2, _LOG_2 = math.sqrt(2), math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_BITS_OF_ROOT_HALF = int(np.float64(1 / _ROOT_2).view(np.int64))


@inlined
def exp(x: float) -> float:
    """exp(x) to 1e-14 relative, with x clipped to ±700: 2^k times the Taylor series at r = x - k log 2."""
    x = 700.0 if x > 700.0 else x
    x = -700.0 if x < -700.0 else x
    k = np.floor(x / _LOG_2 + 0.5)
    r = x - k * _LOG_2
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    biased = np.float64(k + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS)).view(np.int64)  # k + bias, in the lowest bits
    return float((low + r4 * (middle + r4 * high)) * np.int64(biased << _MANTISSA_BITS).view(np.float64))


@inlined
def decay(x: float) -> float:
    """exp(-x) for x ≥ 0, clipped to 40. It is cheaper than `exp`, and good to 1e-13 absolute.

    It is the Taylor series at x / 64, squared six times, whose constants fit in the processor's registers.
    """
    r = (40.0 if x > 40.0 else x) * (-1 / 64)
    y = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320))))
    y = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * y)))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@inlined
def _log_ratio(s: float) -> float:
    """log((1 + s) / (1 - s)) for |s| ≤ 3 - 2√2, to 2e-14: the series of 2 atanh(s)."""
    z = s * s
    tail = 2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15)))
    return s * (2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * tail))))


@inlined
def log(x: float) -> float:
    """log(x) for x > 0: k log 2 + log(m), where x = 2^k m and m lies between √½ and √2. NaN and infinity pass."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = float(np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64))
    found = float(np.int32(k)) * _LOG_2 + _log_ratio((m - 1.0) / (m + 1.0))
    return found if x < np.inf else x


@inlined
def power(x: float, y: float) -> float:
    """x^y for x > 0."""
    return exp(y * log(x))


@inlined
def log_one_plus(y: float) -> float:
    """log(1 + y) for y in [0, 1], to 2e-14 absolute."""
    return _LOG_2 / 2 + _log_ratio((y + (1 - _ROOT_2)) / (y + (1 + _ROOT_2)))


@inlined
def log_one_plus_exp(x: float) -> float:
    """The softplus, log(1 + exp(x)), without overflow."""
    return (x if x > 0 else 0.0) + log_one_plus(decay(abs(x)))


@inlined
def logistic(x: float) -> float:
    y = decay(abs(x))
    return (1.0 if x > 0 else y) / (1.0 + y)
