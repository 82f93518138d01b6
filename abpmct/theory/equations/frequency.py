"""The translational frequency matrix ω_T = D q² − (i/2) q v0 S_l δ(|l − l'| = 1), and its inverse.

This is Eq. (5a) of the paper, and with S = 1 the tracer's Eq. (11a). It is tridiagonal in l, and
each element is a matrix over species. Such a matrix, `S` too, is an array (pair of species, q).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abpmct.model import Disk
from abpmct.theory.kernel.basis import COSINE, SINE, angular_basis
from abpmct.theory.stepping.matrices import BlockDiagonal


class _Tridiagonal(NamedTuple):
    diagonal: np.ndarray
    #: The elements [l, l + 1] and [l + 1, l], from the block's first mode to L.
    upper: list[np.ndarray]
    lower: list[np.ndarray]
    #: The modes beyond L add this, (Δ − D q²) / 2, to the last diagonal element before inversion.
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
    """Give ω_T, cut off at L."""
    basis, parts = angular_basis(disks, L), []
    for block in (COSINE, SINE):
        bands, n = _bands(disks, basis.L, block, q, S), basis.L + 1 - block
        parts.append(dense := np.zeros((n, n, *S.shape)))
        dense[range(n), range(n)] = bands.diagonal
        for l, (upper, lower) in enumerate(zip(bands.upper, bands.lower, strict=True)):
            dense[l, l + 1], dense[l + 1, l] = upper, lower
    return basis.from_modes(*parts)


def inverse_frequency(disks: Sequence[Disk], L: int, q: np.ndarray, S: np.ndarray) -> np.ndarray:
    """Give the L-block of the inverse of the infinite ω_T; cutting off first fails as q → 0.

    Continued fractions give it from sums of positive terms alone, so it keeps its digits at any q.
    For a tracer it equals the closed form of Eq. (22).
    """
    basis, species, parts = angular_basis(disks, L), BlockDiagonal([len(disks)]), []
    times, invert = species.multiply, species.invert

    for block in (COSINE, SINE):
        diagonal, upper, lower, beyond = _bands(disks, basis.L, block, q, S)
        n = basis.L + 1 - block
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
    return basis.from_modes(*parts)
