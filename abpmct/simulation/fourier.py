"""The sums over disks from which the correlators are made.

With ρ_l(k) = Σ exp(i k·r + i l angle), and angles measured from k, mirror and inversion symmetry
make an element of ⟨ρ_l*(0) ρ_l'(t)⟩ i^(l − l') times a real number, equal for (l, l') and
(−l, −l'). Only those real numbers are summed. The `elements` are the first half of the flattened
matrix, up to (0, 0); the number of one is even where l − l' is.

Terms are single precision, which is ample for averages of random numbers. A configuration is
(x, y, angle) × disk, with angles in turns.
"""

import math

import numpy as np

from abpmct.compiling import inlined, jit
from abpmct.series import cos_sin, rough_cos_sin

#: Directions of the tagged correlator's wave vector; their opposites count too.
DIRECTIONS = 3
_UNIT = np.float32(2**30)


def element_count(L: int) -> int:
    return 2 * L * (L + 1) + 1


def matrices(elements: np.ndarray) -> np.ndarray:
    """(q, t, l, lp) from (t, element, q)."""
    whole = np.concatenate([elements, elements[:, -2::-1]], axis=1)
    times, size, waves = whole.shape
    whole = whole * np.where(np.arange(size) % 2, 1j, 1)[:, None]
    return whole.transpose(2, 0, 1).reshape(waves, times, math.isqrt(size), -1)


@inlined
def _waves(a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
    """The cosines and sines of a·x + b·y turns."""
    cosines, sines = out[0], out[1]
    for i in range(len(x)):
        turns = a * x[i] + b * y[i]
        sines[i] = turns - np.rint(turns)
    # A loop of its own, as one without doubles gets vectors of twice the length.
    for i in range(len(x)):
        cosines[i], sines[i] = rough_cos_sin(sines[i])


@inlined
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Σ a·b for |a·b| ≤ 1. Summed as integers, it is the same for vector units of any width."""
    total = np.int64(0)
    for i in range(len(a)):
        total += np.int32(a[i] * b[i] * _UNIT)
    return total / np.float64(_UNIT)


@jit
def add_tagged(then: np.ndarray, now: np.ndarray, q: np.ndarray, L: int, sums: np.ndarray) -> None:
    """Add Σ cos or sin(q·Δr) × cos(l' angle(t) − l angle(0)) over disks to `sums[element, q]`.

    The last row takes Σ Δr². Each of the sums runs over the `DIRECTIONS` too.
    """
    modes, elements, count = 2 * L + 1, len(sums) - 1, then.shape[1]
    along, before, after = np.empty((3, DIRECTIONS * count))
    for direction in range(DIRECTIONS):
        heading = direction / (2 * DIRECTIONS)
        ex, ey = cos_sin(heading)
        squares = 0.0
        for i in range(count):
            dx, dy, j = now[0, i] - then[0, i], now[1, i] - then[1, i], direction * count + i
            along[j] = (ex * dx + ey * dy) / (2 * math.pi)
            before[j], after[j] = then[2, i] - heading, now[2, i] - heading
            squares += dx * dx + dy * dy
        sums[elements, 0] += squares
    weights = np.empty((elements + 1, 2, len(along)), np.float32)
    waves = weights[elements]
    for e in range(elements):
        _waves(float(e % modes - L), after, float(L - e // modes), before, weights[e])
    for k in range(len(q)):
        _waves(q[k], along, 0.0, along, waves)
        for e in range(elements):
            sums[e, k] += _dot(weights[e, 0], waves[e % 2])


@jit
def density_modes(disks: np.ndarray, kx: np.ndarray, ky: np.ndarray, L: int) -> np.ndarray:
    """ρ_l(k) as (l, vector), with angles measured from k."""
    weights = np.empty((L + 2, 2, disks.shape[1]), np.float32)
    waves = weights[L + 1]
    for l in range(L + 1):
        _waves(float(l), disks[2], 0.0, disks[2], weights[l])
    modes = np.empty((2 * L + 1, len(kx)), np.complex128)
    for k in range(len(kx)):
        _waves(kx[k] / (2 * math.pi), disks[0], ky[k] / (2 * math.pi), disks[1], waves)
        length = math.sqrt(kx[k] * kx[k] + ky[k] * ky[k])
        heading, phase = complex(kx[k] / length, ky[k] / length), 1 + 0j
        for l in range(L + 1):
            even = complex(_dot(weights[l, 0], waves[0]), _dot(weights[l, 0], waves[1]))
            odd = (
                complex(-_dot(weights[l, 1], waves[1]), _dot(weights[l, 1], waves[0])) if l else 0j
            )
            modes[L + l, k], modes[L - l, k] = (
                (even + odd) * phase.conjugate(),
                (even - odd) * phase,
            )
            phase *= heading
    return modes


@inlined
def add_collective(then: np.ndarray, now: np.ndarray, shell: np.ndarray, sums: np.ndarray) -> None:
    """Add the products of two sets of density modes to `sums[element, q]`."""
    last = len(then) - 1
    for e in range(len(sums)):
        l, lp = divmod(e, len(then))
        for k in range(len(shell)):
            product = then[l, k].conjugate() * now[lp, k]
            product += then[last - l, k].conjugate() * now[last - lp, k]
            sums[e, shell[k]] += (product.imag if e % 2 else product.real) / 2
