"""Random numbers that follow from a seed and a counter, with the same bits on every machine."""

import math

import numpy as np

from abpmct.runtime.compiling import inlined
from abpmct.runtime.series import cos_sin, logarithm

_BITS_OF_ONE = np.uint64(0x3FF0000000000000)

# Each use of random numbers has a stream of its own.
PLACES, HEADINGS, MOVES, TURNS, TRADES = range(5)


def stream_keys(seed: int) -> np.ndarray:
    """The key of each stream. Neighbouring seeds get unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(5, np.uint64)


@inlined
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Number `counter` of a SplitMix64 stream (Steele, Lea and Flood 2014). It has no state."""
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _fraction(bits: np.uint64) -> float:
    """The leading 52 bits as a number in [0, 1)."""
    return np.uint64((bits >> np.uint64(12)) | _BITS_OF_ONE).view(np.float64) - 1


@inlined
def fill_uniform(key: np.uint64, first: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = _fraction(random_bits(key, first + i))


@inlined
def fill_gaussian(key: np.uint64, first: int, a: np.ndarray, b: np.ndarray) -> None:
    """Box–Muller pairs, with 40 bits for the radius (tails out to 7.4) and 24 for the angle."""
    for i in range(len(a)):
        bits = random_bits(key, first + i)
        radius = math.sqrt(-2 * logarithm(1 - _fraction(bits << np.uint64(24))))
        cosine, sine = cos_sin(_fraction(bits >> np.uint64(40) << np.uint64(40)))
        a[i] = radius * cosine
        b[i] = radius * sine
