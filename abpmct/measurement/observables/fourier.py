"""The compiled sums over particles from which the correlators are made.

With ρ_l(k) = Σ exp(i k·r + i l angle), and angles measured from k, mirror and inversion symmetry
make an element of ⟨ρ_l*(0) ρ_l'(t)⟩ i^(l − l') times a real number, equal for (l, l') and
(−l, −l'). Only those real numbers are summed. The `elements` are the first half of the flattened
matrix, up to (0, 0); the number of one is even where l − l' is.

Terms are single precision, which is ample for averages of random numbers. A configuration is
(x, y, angle) × disk, with angles in turns.
"""

import math
from functools import cache

import numpy as np
from scipy.special import jv

from abpmct.runtime.compiling import inlined, jit
from abpmct.runtime.series import cos_sin, rough_cos_sin

#: An isotropic system's tagged correlator takes so many directions of q, and their opposites.
DIRECTIONS = 3
_UNIT = np.float32(2**30)
#: The table of Bessel functions has so many nodes in each period of 2π, and so many periods for
#: each order. Parabolas through three nodes are good to 2e-5.
_NODES, _PERIODS = 128, 64


def element_count(L: int) -> int:
    return 2 * L * (L + 1) + 1


def matrices(elements: np.ndarray) -> np.ndarray:
    """Unfold real elements, (..., t, element, q), into complex matrices, (..., q, t, l, lp)."""
    whole = np.moveaxis(np.concatenate([elements, elements[..., -2::-1, :]], axis=-2), -1, -3)
    modes = math.isqrt(whole.shape[-1])
    whole = whole * np.where(np.arange(modes * modes) % 2, 1j, 1)
    return whole.reshape(*whole.shape[:-1], modes, modes)


@inlined
def fill_waves(a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the cosines and sines of a·x + b·y turns."""
    cosines, sines = out[0], out[1]
    for i in range(len(x)):
        turns = a * x[i] + b * y[i]
        sines[i] = turns - np.rint(turns)
    # This is a loop of its own, as one without doubles gets vectors of twice the length.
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


@cache
def bessel_table(order: int) -> np.ndarray:
    """J_n up to `order`, with the sign of i^n, as (n, node). Node 1 is at 0."""
    n = np.arange(order + 1)[:, None]
    x = np.arange(-1, _NODES * _PERIODS * max(order, 1) + 2) * (2 * math.pi / _NODES)
    return ((-1.0) ** (n // 2) * jv(n, x)).astype(np.float32)


@inlined
def _locate(q: float, r: np.ndarray, end: int, nodes: np.ndarray, out: np.ndarray) -> None:
    """For each q·r, find the first of three nodes, the offset from the middle one and a factor.

    Past the table's `end`, J_n goes on as its last period does, falling like 1/√x.
    """
    offsets, factors = out[0], out[1]
    for i in range(len(r)):
        x = min(q * r[i] * (_NODES / (2 * math.pi)), 1e15)
        inside = x - _NODES * max(np.ceil((x - end) * (1 / _NODES)), 0.0)
        nearest = np.rint(inside)
        nodes[i], offsets[i] = np.int32(nearest), inside - nearest
        factors[i] = np.sqrt(np.float32(inside + 1) / np.float32(x + 1))


@inlined
def _interpolate(row: np.ndarray, nodes: np.ndarray, located: np.ndarray, out: np.ndarray) -> None:
    half, offsets, factors = np.float32(0.5), located[0], located[1]
    for i in range(len(nodes)):
        node, x = np.uint32(nodes[i]), offsets[i]
        below, at, above = row[node], row[node + np.uint32(1)], row[node + np.uint32(2)]
        out[i] = factors[i] * (at + half * x * (above - below + x * (above - at + (below - at))))


@jit
def add_tagged_exactly(
    then: np.ndarray,
    now: np.ndarray,
    edges: np.ndarray,
    q: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Add the moves to `sums[group, element, q]`, averaged exactly over the directions of q.

    A move of length r in the direction θ adds i^n J_n(q r) cos(l' angle(t) − l angle(0) + n θ),
    with n = l − l'. `values` is the `bessel_table` of the order 2 L.
    """
    modes, elements, count = len(values), sums.shape[1], edges[-1]
    L = modes // 2
    r, powers = np.empty(count), np.empty((modes + 1, 2, count), np.float32)
    for i in range(count):
        dx, dy = now[0, i] - then[0, i], now[1, i] - then[1, i]
        r[i] = math.sqrt(dx * dx + dy * dy)
        powers[0, 0, i], powers[0, 1, i] = 1, 0
        powers[1, 0, i], powers[1, 1, i] = dx / (r[i] + 1e-300), dy / (r[i] + 1e-300)
    for n in range(2, modes):  # exp(i n θ)
        for i in range(count):
            a, b, c, d = powers[n - 1, 0, i], powers[n - 1, 1, i], powers[1, 0, i], powers[1, 1, i]
            powers[n, 0, i], powers[n, 1, i] = a * c - b * d, a * d + b * c

    weights, room = np.empty((elements, count), np.float32), np.empty((2, count), np.float32)
    for e in range(elements):
        l, lp = e // modes - L, e % modes - L
        sign = 1.0 if l >= lp else -1.0
        fill_waves(sign * lp, now[2, :count], -sign * l, then[2, :count], room)
        turn = powers[abs(l - lp)]
        for i in range(count):
            weights[e, i] = room[0, i] * turn[0, i] - room[1, i] * turn[1, i]

    nodes, bessel = np.empty(count, np.int32), np.empty((modes, count), np.float32)
    for k in range(len(q)):
        _locate(q[k], r, values.shape[1] - 3, nodes, room)
        for n in range(modes):
            _interpolate(values[n], nodes, room, bessel[n])
        for e in range(elements):
            n = abs(e // modes - e % modes)
            for group in range(len(edges) - 1):
                first, last = edges[group], edges[group + 1]
                sums[group, e, k] += dot(weights[e, first:last], bessel[n, first:last])
    for group in range(len(edges) - 1):
        samples[group] += edges[group + 1] - edges[group]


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
