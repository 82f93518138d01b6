"""The basis of cosines and sines, in which the solver keeps matrices over (species, l).

Isotropized as in Eq. (20) of the paper, every matrix of the theory is X̃[l, l'] = i^(|l| − |l'|)
X[l, l'] with X real and X[−l, −l'] = X[l, l']. So it is block-diagonal in this basis. Its cosine
block is X[l, l'] + X[l, −l'] for l, l' ≥ 0 (column 0 counted once), and its sine block is
X[l, l'] − X[l, −l'] for l, l' ≥ 1. The numbers of both blocks, row by row, are its entries.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from abpmct.model import Disk
from abpmct.theory.stepping.matrices import BlockDiagonal

COSINE, SINE = 0, 1


class AngularBasis(BlockDiagonal):
    """The basis for species with these cutoffs in l. Rows go by l, and then by species."""

    def __init__(self, cutoffs: tuple[int, ...]) -> None:
        self.cutoffs, self.L, self.species = cutoffs, max(cutoffs), len(cutoffs)
        #: The (l, species) of the rows of each block.
        self.rows = [
            [(l, a) for l in range(lowest, self.L + 1) for a, L in enumerate(cutoffs) if l <= L]
            for lowest in (COSINE, SINE)
        ]
        super().__init__([len(rows) for rows in self.rows])
        entries = [
            (block, *row, *column)
            for block, rows in enumerate(self.rows)
            for row, column in product(rows, rows)
        ]
        #: The entry of (block, l, species, l', species').
        self.index = {entry: position for position, entry in enumerate(entries)}
        self.block, self.l, self.row_species, self.lp, self.column_species = np.array(entries).T
        #: The entries of the density correlators, by pairs of species.
        self.density = np.flatnonzero((self.l == 0) & (self.lp == 0))

    def entries_of(self, l: int, a: int, lp: int, b: int) -> list[tuple[int, float]]:
        """List the entries to which X[l a, l' b] = X[−l a, −l' b] adds, each with its factor."""
        l, lp = independent(l, lp)
        if l > self.cutoffs[a] or abs(lp) > self.cutoffs[b]:
            return []
        cosine = self.index[COSINE, l, a, abs(lp), b]
        if l == 0 or lp == 0:
            return [(cosine, 2.0 if lp else 1.0)]
        return [(cosine, 1.0), (self.index[SINE, l, a, abs(lp), b], float(np.sign(lp)))]

    def element(self, l: int, a: int, lp: int, b: int) -> list[tuple[int, float]]:
        """Give X[l a, l' b] as a combination of entries."""
        return [
            (entry, float(np.copysign(0.5, factor)) if lp else 1.0)
            for entry, factor in self.entries_of(l, a, lp, b)
        ]

    def from_modes(self, cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
        """Pick the entries from blocks (l, l', pair of species, q) that hold all modes up to L."""
        pair, count = self.row_species * self.species + self.column_species, self.sizes[0] ** 2
        parts = [cosine[self.l[:count], self.lp[:count], pair[:count]]]
        if self.L:
            parts.append(sine[self.l[count:] - 1, self.lp[count:] - 1, pair[count:]])
        return np.concatenate(parts)

    @cached_property
    def _elements(self) -> tuple[np.ndarray, np.ndarray]:
        """Tabulate two entries and their factors for each (species, species', l, l')."""
        modes, species = range(-self.L, self.L + 1), range(self.species)
        found = [
            [*self.element(l, a, lp, b), (0, 0.0), (0, 0.0)][:2]
            for a, b, l, lp in product(species, species, modes, modes)
        ]
        table = np.reshape(found, (self.species, self.species, len(modes), len(modes), 2, 2))
        return table[..., 0].astype(int), table[..., 1]

    def to_complex(self, flat: np.ndarray) -> np.ndarray:
        """Turn (..., entry, q) into isotropized matrices (q, ..., species, species', l, l')."""
        (entries, factors), modes = self._elements, range(-self.L, self.L + 1)
        phases = np.array([[phase(l, lp) for lp in modes] for l in modes])
        by_q = np.moveaxis(flat, -1, 0)
        real = sum(by_q[..., entries[..., n]] * factors[..., n] for n in range(1 + bool(self.L)))
        return real * phases + 0.0


def independent(l: int, lp: int) -> tuple[int, int]:
    """Give the indices that are kept of the equal pair X[l, l'] and X[−l, −l']."""
    return max((l, lp), (-l, -lp))


def phase(l: int, lp: int) -> complex:
    """Give X̃[l, l'] / X[l, l']."""
    return (1 + 0j, 1j, -1 + 0j, -1j)[(abs(l) - abs(lp)) % 4]


_cached_basis = lru_cache(maxsize=32)(AngularBasis)


def angular_basis(disks: Iterable[Disk], L: int) -> AngularBasis:
    """Give the basis of these disks. A passive one needs only l = 0, as its others decouple."""
    return _cached_basis(tuple(L if disk.v0 else 0 for disk in disks))
