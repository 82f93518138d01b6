"""Elementary functions that give the same bits on every machine, for compiled code.

A trajectory is chaotic, so one last bit decides it. IEEE 754 fixes the results of +, −, ×, / and √,
but not those of a library's log and sin, nor of `fastmath`. The series here use the former only,
and have no branches, so that loops over them compile to vector instructions.
"""

import math
from typing import Any

import numpy as np

from abpmct.runtime.compiling import inlined

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))
_ROUGH_SINE, _ROUGH_COSINE = (tuple(map(np.float32, series)) for series in (_SINE, _COSINE))
_ARTANH = tuple(1 / (2 * k + 1) for k in range(8))
_LN_2 = 0.6931471805599453
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Sum c[k] x^k term by term. A loop would keep the callers' loops from being vectorized."""
    square = x * x
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * square
    high = (c[4] + c[5] * x) + (c[6] + c[7] * x) * square
    return low + high * (square * square)


@inlined
def _doubled(half: Any, sine_series: tuple[Any, ...], cosine_series: tuple[Any, ...]) -> Any:
    """Give cos and sin of twice an angle within ±π/2, in the precision of the arguments."""
    sine = half * _polynomial(sine_series, half * half)
    cosine = _polynomial(cosine_series, half * half)
    return sine_series[0] - (sine + sine) * sine, (sine + sine) * cosine


@inlined
def cos_sin(turns: float) -> tuple[float, float]:
    """Give the cosine and sine of 2π·turns, within 2e-10."""
    return _doubled(math.pi * (turns - np.rint(turns)), _SINE, _COSINE)


@inlined
def rough_cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Give the cosine and sine of 2π·turns in single precision for |turns| ≤ ½, within 1e-6."""
    return _doubled(np.float32(math.pi) * turns, _ROUGH_SINE, _ROUGH_COSINE)


@inlined
def logarithm(x: float) -> float:
    """Give ln x for a positive normal number, within 1e-12."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * _LN_2 + 2 * z * _polynomial(_ARTANH, z * z)
