"""ω_T = D q² − S B and its inverse. In l they are tridiagonal, with matrices over species inside.

Such a matrix is an array (pair of species, q) here, and `S` is one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abpmct.model import Disk
from abpmct.theory.kernel.basis import COSINE, SINE, blocks
from abpmct.theory.stepping.matrices import BlockDiagonal


class _Tridiagonal(NamedTuple):
    diagonal: np.ndarray
    #: The elements [l, l + 1] and [l + 1, l], from the block's first mode to L.
    upper: list[np.ndarray]
    lower: list[np.ndarray]
    #: What the modes beyond L add to the last diagonal element of the inverse: (Δ − D q²) / 2.
    beyond: np.ndarray


def _bands(disks: Sequence[Disk], L: int, block: int, q: np.ndarray, S: np.ndarray) -> _Tridiagonal:
    species = BlockDiagonal([len(disks)])
    diffusive = np.outer([disk.D_t for disk in disks], q**2)
    active = np.outer([disk.v0 for disk in disks], q)

    def diagonal(values: np.ndarray) -> np.ndarray:
        out = np.zeros((species.size, len(q)))
        out[species.on_diagonal] = values
        return out

    upper, lower = ([diagonal(sign * active / 2)] * (L - block) for sign in (1, -1))
    if block == COSINE and L:
        upper[0] = 2 * species.multiply(S, upper[0])
    beyond = active**2 / (2 * (np.hypot(diffusive, active) + diffusive))
    return _Tridiagonal(diagonal(diffusive), upper, lower, diagonal(beyond))


def translation_frequency(
    disks: Sequence[Disk], L: int, q: np.ndarray, S: np.ndarray
) -> np.ndarray:
    """ω_T, cut off at L."""
    layout, parts = blocks(disks, L), []
    for block in (COSINE, SINE):
        bands, n = _bands(disks, layout.L, block, q, S), layout.L + 1 - block
        parts.append(dense := np.zeros((n, n, *S.shape)))
        dense[range(n), range(n)] = bands.diagonal
        for l, (upper, lower) in enumerate(zip(bands.upper, bands.lower, strict=True)):
            dense[l, l + 1], dense[l + 1, l] = upper, lower
    return layout.from_modes(*parts)


def inverse_frequency(disks: Sequence[Disk], L: int, q: np.ndarray, S: np.ndarray) -> np.ndarray:
    """The L-block of the inverse of the infinite ω_T; cutting off first fails as q → 0.

    Continued fractions give it from sums of positive terms alone, so it keeps its digits at any q.
    """
    layout, species, parts = blocks(disks, L), BlockDiagonal([len(disks)]), []
    times, invert = species.multiply, species.invert

    for block in (COSINE, SINE):
        diagonal, upper, lower, beyond = _bands(disks, layout.L, block, q, S)
        n = layout.L + 1 - block
        above, below = [0 * diagonal] * n, [beyond] * n
        # In a column of the inverse, element i is up[i] times element i + 1 above the diagonal,
        # and down[i] times element i − 1 below it.
        up, down = {}, {}
        for i in range(n - 1):
            up[i] = -times(invert(diagonal + above[i]), upper[i])
            above[i + 1] = times(lower[i], up[i])
        for i in reversed(range(1, n)):
            down[i] = -times(invert(diagonal + below[i]), lower[i - 1])
            below[i - 1] = times(upper[i - 1], down[i])
        parts.append(inverse := np.empty((n, n, *S.shape)))
        for j in range(n):
            inverse[j, j] = invert(diagonal + above[j] + below[j])
            for i in reversed(range(j)):
                inverse[i, j] = times(up[i], inverse[i + 1, j])
            for i in range(j + 1, n):
                inverse[i, j] = times(down[i], inverse[i - 1, j])
    return layout.from_modes(*parts)
