"""Random numbers and elementary functions that give the same bits on every machine.

A trajectory is chaotic, so one last bit decides it. IEEE 754 fixes the results of +, −, ×, / and √,
but not those of a library's log and sin, nor of `fastmath`. The series here use the former only,
and have no branches, so that loops over them compile to vector instructions.
"""

import math
from typing import Any

import numba
import numpy as np

#: For functions that allocate arrays.
compiled: Any = numba.njit(nogil=True, cache=True, error_model="numpy")
#: For the rest. Counting references to the arrays would cost more than a collision does.
kernel: Any = numba.njit(nogil=True, cache=True, error_model="numpy", _nrt=False, forceinline=True)

_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1)])
_ARTANH = np.array([1 / (2 * k + 1) for k in range(6, -1, -1)])
_LN_2 = 0.6931471805599453
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD

# Each use of random numbers has a stream of its own.
PLACES, HEADINGS, MOVES, TURNS = range(4)


def stream_keys(seed: int) -> np.ndarray:
    """The key of each stream. Neighbouring seeds get unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


@kernel
def _polynomial(coefficients: np.ndarray, x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@kernel
def cos_sin(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2π·turns, within 2e-12."""
    half = math.pi * (turns - np.rint(turns))
    sine = half * _polynomial(_SINE, half * half)
    cosine = _polynomial(_COSINE, half * half)
    return 1 - 2 * sine * sine, 2 * sine * cosine


@kernel
def logarithm(x: float) -> float:
    """ln x for a positive normal number, within 1e-12."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * _LN_2 + 2 * z * _polynomial(_ARTANH, z * z)


@kernel
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Number `counter` of a SplitMix64 stream (Steele, Lea and Flood 2014). It has no state."""
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _fraction(bits: np.uint64) -> float:
    """The leading 52 bits as a number in [0, 1)."""
    return np.uint64((bits >> np.uint64(12)) | _BITS_OF_ONE).view(np.float64) - 1


@kernel
def fill_uniform(key: np.uint64, first: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = _fraction(random_bits(key, first + i))


@kernel
def fill_gaussian(key: np.uint64, first: int, a: np.ndarray, b: np.ndarray) -> None:
    """Box–Muller pairs, with 40 bits for the radius (tails out to 7.4) and 24 for the angle."""
    for i in range(len(a)):
        bits = random_bits(key, first + i)
        radius = math.sqrt(-2 * logarithm(1 - _fraction(bits << np.uint64(24))))
        cosine, sine = cos_sin(_fraction(bits >> np.uint64(40) << np.uint64(40)))
        a[i] = radius * cosine
        b[i] = radius * sine
