"""The real, block-diagonal form in which the solver keeps matrices in (l, l').

Every matrix of the theory has X̃[l, l'] = i^(|l| − |l'|) X[l, l'] with X real and
X[−l, −l'] = X[l, l']. Its cosine block is X[l, l'] + X[l, −l'] for l, l' ≥ 0 (column 0 counted
once), its sine block X[l, l'] − X[l, −l'] for l, l' ≥ 1, and products go block by block. Arrays
hold both blocks flattened along their last axis but one, and the wave numbers along the last.
"""

from functools import cache
from itertools import product

import numpy as np


class Blocks:
    """The layout for one cutoff L."""

    def __init__(self, L: int) -> None:
        self.L = L
        self.modes = {"cos": range(L + 1), "sin": range(1, L + 1)}
        entries = [(b, l, lp) for b, modes in self.modes.items() for l in modes for lp in modes]
        self.index = {entry: position for position, entry in enumerate(entries)}
        self.size = len(entries)
        self.row = np.array([l for _, l, _ in entries])
        self.column = np.array([lp for _, _, lp in entries])
        #: (ik, ij, jk) for each multiplication of a matrix product.
        self.product = np.array(
            [
                (self.index[b, i, k], self.index[b, i, j], self.index[b, j, k])
                for b, modes in self.modes.items()
                for i, k, j in product(modes, repeat=3)
            ]
        )
        #: The independent elements of X, as many as there are entries.
        self.elements = [(l, lp) for l in range(L + 1) for lp in range(-L if l else 0, L + 1)]
        self.to_elements = np.array([self._weights(l, lp) for l, lp in self.elements])

    def entries_of(self, l: int, lp: int) -> list[tuple[int, float]]:
        """The entries to which the element X[l, l'] of `elements` adds, with its factor."""
        if l == 0 or lp == 0:
            return [(self.index["cos", l, lp], 2.0 if lp else 1.0)]
        return [(self.index["cos", l, abs(lp)], 1.0), (self.index["sin", l, abs(lp)], np.sign(lp))]

    def _weights(self, l: int, lp: int) -> np.ndarray:
        """X[l, l'] as a combination of entries."""
        weights = np.zeros(self.size)
        l, lp = independent(l, lp)
        for entry, factor in self.entries_of(l, lp):
            weights[entry] = (0.5 * np.sign(factor)) if lp else 1.0
        return weights

    def views(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cosine and sine blocks of an (entry, q) array, as (l, l', q) views."""
        n, count = self.L + 1, flat.shape[-1]
        return flat[: n * n].reshape(n, n, count), flat[n * n :].reshape(n - 1, n - 1, count)

    def identity(self, count: int) -> np.ndarray:
        return np.repeat((self.row == self.column).astype(float)[:, None], count, axis=1)

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        out = np.empty_like(a)
        for target, left, right in zip(self.views(out), self.views(a), self.views(b), strict=True):
            np.einsum("ijq,jkq->ikq", left, right, out=target)
        return out

    def invert(self, flat: np.ndarray) -> np.ndarray:
        """Gauss–Jordan without pivoting, which the powers of q in the rows would mislead."""
        out = flat.copy()
        for block in self.views(out):
            for k in range(len(block)):
                column = block[:, k].copy()
                block[:, k] = 0.0
                block[k, k] = 1.0
                block[k] /= column[k]
                column[k] = 0.0
                block -= column[:, None] * block[k]
        return out

    def to_complex(self, flat: np.ndarray) -> np.ndarray:
        """From (..., entry, q) to the isotropized matrices, as (q, ..., l, l')."""
        modes = range(-self.L, self.L + 1)
        weights = np.array([self._weights(l, lp) for l in modes for lp in modes])
        phases = np.array([phase(l, lp) for l in modes for lp in modes])
        values = (np.moveaxis(flat, -1, 0) @ weights.T) * phases + 0.0
        return values.reshape(*values.shape[:-1], len(modes), len(modes))


def independent(l: int, lp: int) -> tuple[int, int]:
    """Of X[l, l'] and its equal X[−l, −l'], the one that is kept."""
    return max((l, lp), (-l, -lp))


def phase(l: int, lp: int) -> complex:
    """X̃[l, l'] / X[l, l']."""
    return (1 + 0j, 1j, -1 + 0j, -1j)[(abs(l) - abs(lp)) % 4]


@cache
def blocks(L: int) -> Blocks:
    return Blocks(L)
