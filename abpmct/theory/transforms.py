"""Hankel transforms of functions that change little from one time step to the next.

The first transform of a block is exact. After it only the changes are transformed, in single
precision, which is about three times as fast. The error is then 1e-7 of what has changed within
the block, and so vanishes on a plateau, where the solution is most sensitive.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from abpmct.runtime.compiling import jit, part
from abpmct.theory.grid import Grid
from abpmct.theory.panels import TINY, WIDTH, cut_into_panels, times_panels
from abpmct.theory.stepping.matrices import copy

#: Below this q the kernel is a small difference of its terms, so those stay in double precision.
SMALL_Q = 0.5


@lru_cache(maxsize=6)
def _panels(grid: Grid, orders: int, used: int, to_q: bool) -> np.ndarray:
    bessel = grid.bessel(orders)[:used]
    return cut_into_panels(bessel.transpose(0, 2, 1) if to_q else bessel[:, : grid.nodes])


class Transform(NamedTuple):
    """Of rows that are sorted by their order, from k to r or from r to q."""

    starts: np.ndarray  # where each order begins
    bessel: np.ndarray  # (order, q, r)
    to_q: bool
    panels: np.ndarray
    small: np.ndarray  # the numbers of the small q
    small_bessel: np.ndarray
    out: np.ndarray
    last: np.ndarray  # the rows of which `out` is the transform
    begun: np.ndarray  # whether there are any yet
    sizes: np.ndarray  # of each row's change
    change: np.ndarray  # divided by that
    transformed_change: np.ndarray

    @classmethod
    def of(cls, grid: Grid, L: int, orders: list[int], to_q: bool) -> Self:
        bessel, rows = grid.bessel(2 * L + 3), len(orders)
        panels = _panels(grid, len(bessel), max(orders) + 1, to_q)
        small = np.flatnonzero((grid.q < max(SMALL_Q, grid.q[0])) & to_q)
        return cls(
            starts=np.searchsorted(orders, np.arange(len(panels) + 1)),
            bessel=bessel,
            to_q=to_q,
            panels=panels,
            small=small,
            small_bessel=np.ascontiguousarray(bessel[:, small]),
            out=np.empty((rows, len(grid.q if to_q else grid.r))),
            last=np.empty((rows, panels.shape[2])),
            begun=np.zeros(1, bool),
            sizes=np.empty(rows),
            change=np.empty((rows, panels.shape[2]), np.float32),
            transformed_change=np.empty((rows, panels.shape[1] * WIDTH), np.float32),
        )


@jit
def transform(way: Transform, rows: np.ndarray) -> None:
    if way.begun[0]:
        _add_change(way, rows)
    for order in range(len(way.panels)):
        first, end = way.starts[order], way.starts[order + 1]
        if first == end:
            continue
        x, out = rows[first:end], way.out[first:end]
        if not way.begun[0]:
            table = way.bessel[order]
            copy(np.dot(x, table.T) if way.to_q else np.dot(x, table[: x.shape[1]]), out)
        elif len(way.small):
            exact = np.dot(x, way.small_bessel[order].T)
            for row in range(len(x)):
                for n in range(len(way.small)):
                    out[row, way.small[n]] = exact[row, n]
    copy(rows, way.last)
    way.begun[0] = True


@part
def _add_change(way: Transform, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        now, last, change = rows[row], way.last[row], way.change[row]
        way.sizes[row] = max(_largest_difference(now, last), 1e-300)
        scale = 1 / way.sizes[row]
        for n in range(len(now)):
            scaled = (now[n] - last[n]) * scale
            change[n] = 0.0 if abs(scaled) < TINY else scaled
    for order in range(len(way.panels)):
        first, end = way.starts[order], way.starts[order + 1]
        times_panels(way.change[first:end], way.panels[order], way.transformed_change[first:end])
    for row in range(len(rows)):
        out, more, size = way.out[row], way.transformed_change[row], way.sizes[row]
        for n in range(len(out)):
            out[n] += size * more[n]


@part
def _largest_difference(a: np.ndarray, b: np.ndarray) -> float:
    """Magnitudes are ordered as their bits are, and a maximum of integers is vectorized."""
    largest = np.int64(0)
    for n in range(len(a)):
        largest = max(largest, np.float64(abs(a[n] - b[n])).view(np.int64))
    return np.int64(largest).view(np.float64)
