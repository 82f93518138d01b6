"""The tagged correlator's exact average over directions, for frames that may not be isotropic.

A move of length r in the direction θ adds i^n J_n(q r) cos(l' angle(t) − l angle(0) + n θ), with
n = l − l'. The elements are those of `fourier`.
"""

import math
from functools import cache

import numpy as np
from scipy.special import jv

from abpmct.measurement.fourier import dot, fill_waves
from abpmct.runtime.compiling import inlined, jit

#: Nodes in each period of 2π. Parabolas through three of them are good to 2e-5.
_NODES = 128
_PERIODS = 64


@cache
def table(order: int) -> np.ndarray:
    """J_n up to `order`, with the sign of i^n, as (n, node). Node 1 is at 0."""
    n = np.arange(order + 1)[:, None]
    x = np.arange(-1, _NODES * _PERIODS * max(order, 1) + 2) * (2 * math.pi / _NODES)
    return ((-1.0) ** (n // 2) * jv(n, x)).astype(np.float32)


@inlined
def _locate(q: float, r: np.ndarray, end: int, nodes: np.ndarray, out: np.ndarray) -> None:
    """The node before the nearest to each q·r, the offset from that nearest one, and a factor.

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
def add_tagged(
    then: np.ndarray,
    now: np.ndarray,
    edges: np.ndarray,
    q: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Add the moves to `sums[group, element, q]`. `values` is the `table` of the order 2 L."""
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
