"""Many small block-diagonal matrices at once, as arrays (entry, q)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from abpmct.runtime.compiling import jit, jitable


class BlockDiagonal:
    """The algebra of square blocks of these sizes, whose entries follow each other row by row."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes)
        starts = np.cumsum([0, *self.sizes**2])
        self.size = int(starts[-1])
        self.on_diagonal = np.concatenate([np.eye(n, dtype=bool).ravel() for n in sizes])
        #: For each entry, the one of its column that is on the diagonal.
        diagonals = np.split(np.flatnonzero(self.on_diagonal), np.cumsum(sizes))
        self.diagonal_in_column = np.concatenate([np.tile(one, len(one)) for one in diagonals])
        #: The entries (ik, ij, jk) of each multiplication in a matrix product.
        self.triples = np.array(
            [
                (start + i * n + k, start + i * n + j, start + j * n + k)
                for start, n in zip(starts.tolist(), sizes, strict=False)
                for i, k, j in product(range(n), repeat=3)
            ]
        )

    def identity(self, count: int) -> np.ndarray:
        return np.repeat(self.on_diagonal.astype(float)[:, None], count, axis=1)

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        out = np.zeros(a.shape)
        add_product(self.triples, np.ascontiguousarray(a), np.ascontiguousarray(b), out)
        return out

    def invert(self, matrices: np.ndarray) -> np.ndarray:
        out = np.array(matrices, order="C")
        _invert(self.sizes, out)
        return out


@jit
def add_product(triples: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(triples)):
        x, y, z = a[triples[t, 1]], b[triples[t, 2]], out[triples[t, 0]]
        for q in range(len(z)):
            z[q] += x[q] * y[q]


@jit
def _invert(sizes: np.ndarray, x: np.ndarray) -> None:
    """Invert in place by Gauss–Jordan. The powers of q in the rows would mislead pivoting."""
    start, factor = 0, np.empty(x.shape[1])
    for n in sizes:
        for k in range(n):
            pivot = start + k * n
            for q in range(len(factor)):
                factor[q], x[pivot + k, q] = x[pivot + k, q], 1.0
            for j in range(n):
                for q in range(len(factor)):
                    x[pivot + j, q] /= factor[q]
            for row in range(start, start + n * n, n):
                if row != pivot:
                    for q in range(len(factor)):
                        factor[q], x[row + k, q] = x[row + k, q], 0.0
                    for j in range(n):
                        for q in range(len(factor)):
                            x[row + j, q] -= factor[q] * x[pivot + j, q]
        start += n * n


@jitable
def clear(out: np.ndarray) -> None:
    for row in range(len(out)):
        for q in range(out.shape[1]):
            out[row, q] = 0.0


@jitable
def copy(source: np.ndarray, out: np.ndarray) -> None:
    # A plain loop is several times faster than numba's slice assignment, and compiles faster.
    x, z = source.ravel(), out.ravel()
    for n in range(len(z)):
        z[n] = x[n]


@jitable
def subtract(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    x, y, z = a.ravel(), b.ravel(), out.ravel()
    for n in range(len(z)):
        z[n] = x[n] - y[n]
