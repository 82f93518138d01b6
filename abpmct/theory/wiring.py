"""The merged integrals, species by species, as sums of products for the kernel to run through."""

import math
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from abpmct.theory.integrals import Field, Integral, Movers, Use, merged_integrals

Row = tuple[int, int, int, float]


class Numbering(dict):
    """Numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: Hashable) -> int:
        return self.setdefault(key, len(self))


def _table(rows: Iterable[Row]) -> tuple[np.ndarray, np.ndarray]:
    table = np.array(list(rows)).reshape(-1, 4)
    return table[:, :3].astype(np.int64), table[:, 3].copy()


class Wiring:
    """Which array is multiplied by which. It depends on no density, structure or grid.

    `right`, `left` and `outer` number the static functions that the sums take.
    """

    def __init__(self, movers: Movers) -> None:
        self._movers, self._layout = movers, movers.blocks
        merged, cutoffs = merged_integrals(movers), self._layout.cutoffs
        #: As (integral, column's species).
        self.integrals = {
            (integral, b): uses
            for integral, uses in merged.items()
            for b, cutoff in enumerate(cutoffs)
            if abs(uses[0].l2) <= cutoff
        }
        #: As (field, row's species, column's species).
        self.fields = sorted(
            {
                (field, integral.source, b)
                for integral, b in self.integrals
                for pair in integral.products
                for field in pair[:2]
            }
        )
        self.elements, self.right, self.left, self.outer = (Numbering() for _ in range(4))
        self.to_inputs = _table(self._inputs())
        self.to_elements = _table(self._elements())
        self.to_integrands = _table(self._integrands())
        self.to_M = _table(self._M())
        self.cancelling = self._cancelling(merged)

    def _inputs(self) -> Iterator[Row]:
        for index, (field, a, b) in enumerate(self.fields):
            if field.of_host:
                continue
            for inner in range(self._layout.species) if field.left else [a]:
                if field.l <= self._layout.cutoffs[inner]:
                    element = self.elements[field.l, inner, field.lp, b, field.right]
                    pair = (a, inner) if field.left else (0, 0)
                    yield index, element, self.left[field.power, field.left, *pair], 1.0

    def _elements(self) -> Iterator[Row]:
        for (l, a, lp, b, right), index in self.elements.items():
            for inner in range(self._layout.species) if right else [b]:
                for entry, weight in self._layout.element(l, a, lp, inner):
                    yield index, entry, self.right[(b, inner) if right else None], weight

    def _integrands(self) -> Iterator[Row]:
        number: dict[tuple[Field, int, int], int] = {one: n for n, one in enumerate(self.fields)}
        for index, (integral, b) in enumerate(self.integrals):
            for f, g, weight in integral.products:
                yield index, number[f, integral.source, b], number[g, integral.source, b], weight

    def _M(self) -> Iterator[Row]:
        for index, ((integral, b), uses) in enumerate(self.integrals.items()):
            scale = self._movers.disks[b].D_t / (2 * math.pi)
            for use in uses:
                pair = (use.row, integral.source) if use.through_S else None
                outer = self.outer[use.q_power, pair]
                for entry, weight in self._layout.entries_of(use.l1, use.row, use.l2, b):
                    yield entry, index, outer, scale * weight * use.coefficient

    def _cancelling(self, merged: dict[Integral, list[Use]]) -> np.ndarray:
        number, species = {one: n for n, one in enumerate(self.integrals)}, self._layout.species
        found = [
            [number[integral, b] for b in range(species)]
            for integral, uses in merged.items()
            if not self._movers.tagged and integral.order == 0 and uses[0].l2 == 0
        ]
        return np.array(found, np.int64).reshape(-1, species)


wiring = lru_cache(maxsize=16)(Wiring)
