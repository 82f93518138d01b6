"""From the table of terms to a few radial integrals.

Each term is a convolution of two angular harmonics, and so a product in real space:

    ∫ d²k/(2π)² f(k) e^(imθ_k) g(p) e^(inθ_p) = 2π ∫ r dr J_(m+n)(q r) H_m[f](r) H_n[g](r)

with the field H_m[f](r) = ∫ k dk/(2π) J_m(k r) f(k). Equal fields, products and integrals are
merged here.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abpmct.model import Disk
from abpmct.theory.equations.vertices import Factor, Left, kernel_terms
from abpmct.theory.kernel.basis import Blocks, blocks, independent, phase


@dataclass(frozen=True)
class Movers:
    """All that a kernel's terms depend on: whose correlator it is, and in what kind of host."""

    #: The host's species, or the tracer alone.
    disks: tuple[Disk, ...]
    L: int
    tagged: bool
    active_host: bool
    longitudinal: bool

    @property
    def blocks(self) -> Blocks:
        return blocks(self.disks, self.L)


class Field(NamedTuple):
    """H_order[k^power · left · X[l, l'] · Cᵀ], the last only if `right`: a matrix over species."""

    order: int
    #: Whether X is the correlator of a tracer's host, and so is known beforehand.
    of_host: bool
    l: int
    lp: int
    power: int
    left: Left
    right: bool


class Integral(NamedTuple):
    """∫ r dr J_order(q r) Σ weight f ∘ g, for the row `source` of the fields and each column."""

    order: int
    source: int
    products: tuple[tuple[Field, Field, float], ...]


class Use(NamedTuple):
    """It adds to M[l1 row, l2 ·], times coefficient q^q_power and perhaps S[row, source]."""

    l1: int
    row: int
    l2: int
    q_power: int
    through_S: bool
    coefficient: float = 1.0


def _bessel_sign(order: int) -> int:
    return -1 if order < 0 and order % 2 else 1


def _field(movers: Movers, factor: Factor, lp: int, at_k: bool) -> tuple[Field, int, complex]:
    """The field, harmonic and coefficient of X[l, l'](k) = exp(−i (l − l') θ) X̃[l, l']."""
    harmonic, left, right = factor.harmonic - (factor.l - lp), factor.left, at_k
    if len(movers.disks) == 1 and right and not left:  # 1 × 1 matrices commute
        left, right = "C", False
    modes = independent(factor.l, lp)
    field = Field(abs(harmonic), movers.tagged and at_k, *modes, factor.power, left, right)
    return field, harmonic, _bessel_sign(harmonic) * phase(factor.l, lp)


def _products(movers: Movers) -> Iterator[tuple[tuple[int, int, Use], tuple[Field, Field], float]]:
    """Each term of each element of M: where it goes, its two fields, and its weight."""
    layout = movers.blocks

    def exists(factor: Factor, source: int) -> bool:
        if factor.left:
            return factor.left == "C" or movers.active_host
        return abs(factor.l) <= layout.cutoffs[source]

    for l1, row in layout.rows[0]:
        for source, term in kernel_terms(l1, row, movers.disks, movers.tagged, movers.longitudinal):
            if not (exists(term.k, source) and exists(term.p, source)):
                continue
            f, m, f_factor = _field(movers, term.k, 0, at_k=True)
            for l2 in range(-layout.L if l1 else 0, layout.L + 1):
                g, n, g_factor = _field(movers, term.p, l2, at_k=False)
                value = term.coefficient * f_factor * g_factor * _bessel_sign(m + n) / phase(l1, l2)
                use = Use(l1, row, l2, term.q_power, term.through_S)
                yield (abs(m + n), source, use), (min(f, g), max(f, g)), value.real


def merged_integrals(movers: Movers) -> dict[Integral, list[Use]]:
    """The distinct radial integrals of a kernel, by their order, and what they are used for."""
    sums: dict[tuple, dict[tuple, list[float]]] = defaultdict(lambda: defaultdict(list))
    for place, fields, value in _products(movers):
        sums[place][fields].append(value)
    integrals: dict[Integral, list[Use]] = defaultdict(list)
    for (order, source, use), pairs in sums.items():
        kept = [
            (f, g, sum(parts))
            for (f, g), parts in sorted(pairs.items())
            if abs(sum(parts)) > 1e-13 * max(map(abs, parts))
        ]
        if kept:
            scale = kept[0][2]
            products = tuple((f, g, value / scale) for f, g, value in kept)
            integrals[Integral(order, source, products)].append(use._replace(coefficient=scale))
    return dict(sorted(integrals.items()))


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
