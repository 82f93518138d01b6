"""Hankel transforms of functions that change little from one time step to the next.

The first transform of a block of time steps is exact. After it only the changes are transformed,
in single precision. The error is then 1e-7 of what has changed within the block, and so vanishes on
a plateau, where the solution is most sensitive. `tests/benchmarks/fast_paths.py` times whole solves
against plain transforms in double precision.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from abpmct.runtime.compiling import jit, jitable
from abpmct.theory.kernel.grid import Grid
from abpmct.theory.stepping.matrices import copy

#: Below this q the kernel is a small difference of its terms, so those stay in double precision.
SMALL_Q = 0.5
#: Smaller factors count as zero, because products that underflow are slow.
TINY = 1e-18


def aligned(tables: np.ndarray, dtype: type) -> np.ndarray:
    """Copy tables and pad their rows with zeros, so that each row starts on a line of the cache."""
    line = 64 // np.dtype(dtype).itemsize
    *shape, columns = tables.shape
    shape.append(line * math.ceil(columns / line))
    room: np.ndarray = np.zeros(math.prod(shape) + line, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    out = room[start : start + math.prod(shape)].reshape(shape)
    out[..., :columns] = tables
    return out


@lru_cache(maxsize=6)
def _single_precision_tables(grid: Grid, orders: int, used: int, to_q: bool) -> np.ndarray:
    bessel = grid.bessel(orders)[:used]
    tables = bessel.transpose(0, 2, 1) if to_q else bessel[:, : grid.nodes]
    return aligned(np.where(np.abs(tables) < TINY, 0, tables), np.float32)


class Transform(NamedTuple):
    """The transform from k to r or from r to q, of rows that are sorted by their Bessel order."""

    starts: np.ndarray  # the first row of each order
    bessel: np.ndarray  # (order, q, r)
    to_q: bool
    tables: np.ndarray  # the same in single precision, as (order, input, output)
    small: np.ndarray  # the indices of the small q
    small_bessel: np.ndarray
    out: np.ndarray
    last: np.ndarray  # the rows of which `out` is the transform
    begun: np.ndarray  # whether `last` and `out` hold anything yet
    sizes: np.ndarray  # the largest change in each row
    change: np.ndarray  # the change of each row, divided by that size, and a spare row
    transformed_change: np.ndarray

    @classmethod
    def of(cls, grid: Grid, L: int, orders: list[int], to_q: bool) -> Self:
        bessel, rows = grid.bessel(2 * L + 3), len(orders)
        tables = _single_precision_tables(grid, len(bessel), max(orders) + 1, to_q)
        used, inputs, padded = tables.shape
        small = np.flatnonzero((grid.q < max(SMALL_Q, grid.q[0])) & to_q)
        return cls(
            starts=np.searchsorted(orders, np.arange(used + 1)),
            bessel=bessel,
            to_q=to_q,
            tables=tables,
            small=small,
            small_bessel=np.ascontiguousarray(bessel[:, small]),
            out=np.empty((rows, len(grid.q if to_q else grid.r))),
            last=np.empty((rows, inputs)),
            begun=np.zeros(1, bool),
            sizes=np.empty(rows),
            change=np.zeros((rows + 1, inputs), np.float32),
            transformed_change=np.empty((rows + 1, padded), np.float32),
        )


@jit
def transform(hankel: Transform, rows: np.ndarray) -> None:
    """Bring `hankel.out` to the transform of `rows`."""
    if hankel.begun[0]:
        _add_change(hankel, rows)
    for order in range(len(hankel.tables)):
        first, end = hankel.starts[order], hankel.starts[order + 1]
        if first == end:
            continue
        x, out = rows[first:end], hankel.out[first:end]
        if not hankel.begun[0]:
            table = hankel.bessel[order]
            copy(np.dot(x, table.T) if hankel.to_q else np.dot(x, table[: x.shape[1]]), out)
        elif len(hankel.small):
            exact = np.dot(x, hankel.small_bessel[order].T)
            for row in range(len(x)):
                for n in range(len(hankel.small)):
                    out[row, hankel.small[n]] = exact[row, n]
    copy(rows, hankel.last)
    hankel.begun[0] = True


@jitable
def _add_change(hankel: Transform, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        now, last, change = rows[row], hankel.last[row], hankel.change[row]
        hankel.sizes[row] = max(_largest_difference(now, last), 1e-300)
        scale = 1 / hankel.sizes[row]
        for n in range(len(now)):
            scaled = (now[n] - last[n]) * scale
            change[n] = 0.0 if abs(scaled) < TINY else scaled
    for order in range(len(hankel.tables)):
        first, end = hankel.starts[order], hankel.starts[order + 1]
        if first < end:
            # For one row numba would call gemv, which adds in another order than gemm does. So the
            # next row goes along: a later order overwrites its product, or it is the spare row.
            end = max(end, first + 2)
            product = hankel.transformed_change[first:end]
            np.dot(hankel.change[first:end], hankel.tables[order], product)
    for row in range(len(rows)):
        out, more, size = hankel.out[row], hankel.transformed_change[row], hankel.sizes[row]
        for n in range(len(out)):
            out[n] += size * more[n]


@jitable
def _largest_difference(a: np.ndarray, b: np.ndarray) -> float:
    # Magnitudes are ordered as their bits are, and only a maximum of integers is vectorized.
    largest = np.int64(0)
    for n in range(len(a)):
        largest = max(largest, np.float64(abs(a[n] - b[n])).view(np.int64))
    return np.int64(largest).view(np.float64)
