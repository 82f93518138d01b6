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

from abpmct.runtime.compiling import inlined, jit
from abpmct.runtime.series import cos_sin, rough_cos_sin

#: Directions of the tagged correlator's wave vector; their opposites count too.
DIRECTIONS = 3
_UNIT = np.float32(2**30)


def element_count(L: int) -> int:
    return 2 * L * (L + 1) + 1


def matrices(elements: np.ndarray) -> np.ndarray:
    """(..., q, t, l, lp) from (..., t, element, q)."""
    whole = np.moveaxis(np.concatenate([elements, elements[..., -2::-1, :]], axis=-2), -1, -3)
    modes = math.isqrt(whole.shape[-1])
    whole = whole * np.where(np.arange(modes * modes) % 2, 1j, 1)
    return whole.reshape(*whole.shape[:-1], modes, modes)


@inlined
def fill_waves(a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
    """The cosines and sines of a·x + b·y turns."""
    cosines, sines = out[0], out[1]
    for i in range(len(x)):
        turns = a * x[i] + b * y[i]
        sines[i] = turns - np.rint(turns)
    # A loop of its own, as one without doubles gets vectors of twice the length.
    for i in range(len(x)):
        cosines[i], sines[i] = rough_cos_sin(sines[i])


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Σ a·b for |a·b| ≤ 1. Summed as integers, it is the same for vector units of any width."""
    total = np.int64(0)
    for i in range(len(a)):
        total += np.int32(a[i] * b[i] * _UNIT)
    return total / np.float64(_UNIT)


@jit
def add_tagged(
    then: np.ndarray,
    now: np.ndarray,
    edges: np.ndarray,
    q: np.ndarray,
    L: int,
    sums: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Add Σ cos or sin(q·Δr) × cos(l' angle(t) − l angle(0)) to `sums[group, element, q]`.

    The sums run over the `DIRECTIONS`, and over the disks from one of the `edges` to the next.
    """
    modes, elements, count = 2 * L + 1, sums.shape[1], edges[-1]
    along, before, after = np.empty((3, DIRECTIONS * count))
    for direction in range(DIRECTIONS):
        heading = direction / (2 * DIRECTIONS)
        ex, ey = cos_sin(heading)
        for i in range(count):
            dx, dy, j = now[0, i] - then[0, i], now[1, i] - then[1, i], DIRECTIONS * i + direction
            along[j] = (ex * dx + ey * dy) / (2 * math.pi)
            before[j], after[j] = then[2, i] - heading, now[2, i] - heading
    weights = np.empty((elements + 1, 2, len(along)), np.float32)
    waves = weights[elements]
    for e in range(elements):
        fill_waves(float(e % modes - L), after, float(L - e // modes), before, weights[e])
    for k in range(len(q)):
        fill_waves(q[k], along, 0.0, along, waves)
        for group in range(len(samples)):
            first, last = DIRECTIONS * edges[group], DIRECTIONS * edges[group + 1]
            for e in range(elements):
                sums[group, e, k] += dot(weights[e, 0, first:last], waves[e % 2, first:last])
    for group in range(len(samples)):
        samples[group] += DIRECTIONS * (edges[group + 1] - edges[group])


@jit
def density_modes(disks: np.ndarray, kx: np.ndarray, ky: np.ndarray, L: int) -> np.ndarray:
    """ρ_l(k) as (l, vector), with angles measured from k."""
    weights = np.empty((L + 2, 2, disks.shape[1]), np.float32)
    waves = weights[L + 1]
    for l in range(L + 1):
        fill_waves(float(l), disks[2], 0.0, disks[2], weights[l])
    modes = np.empty((2 * L + 1, len(kx)), np.complex128)
    for k in range(len(kx)):
        fill_waves(kx[k] / (2 * math.pi), disks[0], ky[k] / (2 * math.pi), disks[1], waves)
        length = math.sqrt(kx[k] * kx[k] + ky[k] * ky[k])
        heading, phase = complex(kx[k] / length, ky[k] / length), 1 + 0j
        for l in range(L + 1):
            even = complex(dot(weights[l, 0], waves[0]), dot(weights[l, 0], waves[1]))
            odd = complex(-dot(weights[l, 1], waves[1]), dot(weights[l, 1], waves[0])) if l else 0j
            modes[L + l, k], modes[L - l, k] = (
                (even + odd) * phase.conjugate(),
                (even - odd) * phase,
            )
            phase *= heading
    return modes


@inlined
def add_collective(then: np.ndarray, now: np.ndarray, shell: np.ndarray, sums: np.ndarray) -> None:
    """Add the products of two frames' modes, (species, l, vector), to `sums[a, b, element, q]`."""
    modes = then.shape[1]
    for a in range(len(then)):
        for b in range(len(now)):
            for e in range(sums.shape[2]):
                l, lp = divmod(e, modes)
                for k in range(len(shell)):
                    product = then[a, l, k].conjugate() * now[b, lp, k]
                    product += then[a, modes - 1 - l, k].conjugate() * now[b, modes - 1 - lp, k]
                    sums[a, b, e, shell[k]] += (product.imag if e % 2 else product.real) / 2
