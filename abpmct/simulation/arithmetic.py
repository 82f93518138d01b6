"""Random numbers and elementary functions that give the same bits on every machine.

A trajectory is chaotic, so one last bit decides it. IEEE 754 fixes the results of +, −, ×, / and √,
but not those of a library's log and sin, nor of `fastmath`. The series here use the former only,
and have no branches, so that loops over them compile to vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abpmct.compiling import jit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates arrays."""
    return jit(function, **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile one that does not. Counting references would cost more than a collision does."""
    return compiled(function, _nrt=False, forceinline=True)


_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))
_ROUGH_SINE, _ROUGH_COSINE = (tuple(map(np.float32, series)) for series in (_SINE, _COSINE))
_ARTANH = tuple(1 / (2 * k + 1) for k in range(8))
_LN_2 = 0.6931471805599453
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD

# Each use of random numbers has a stream of its own.
PLACES, HEADINGS, MOVES, TURNS = range(4)


def stream_keys(seed: int) -> np.ndarray:
    """The key of each stream. Neighbouring seeds get unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


@kernel
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Σ c[k] x^k, written out: a loop here would keep the callers' loops from being vectorized."""
    square = x * x
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * square
    high = (c[4] + c[5] * x) + (c[6] + c[7] * x) * square
    return low + high * (square * square)


@kernel
def _doubled(half: Any, sine_series: tuple[Any, ...], cosine_series: tuple[Any, ...]) -> Any:
    """cos and sin of twice an angle within ±π/2, in the precision of the arguments."""
    sine = half * _polynomial(sine_series, half * half)
    cosine = _polynomial(cosine_series, half * half)
    return sine_series[0] - (sine + sine) * sine, (sine + sine) * cosine


@kernel
def cos_sin(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2π·turns, within 2e-10."""
    return _doubled(math.pi * (turns - np.rint(turns)), _SINE, _COSINE)


@kernel
def rough_cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """The same in single precision for |turns| ≤ ½, within 1e-6."""
    return _doubled(np.float32(math.pi) * turns, _ROUGH_SINE, _ROUGH_COSINE)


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
