"""From a table of vertex terms to a few radial integrals, and to the sums that compute them.

Each term is a convolution of two angular harmonics, and so a product in real space:

    ∫ d²k/(2π)² f(k) e^(imθ_k) g(p) e^(inθ_p) = 2π ∫ r dr J_(m+n)(q r) H_m[f](r) H_n[g](r)

with the field H_m[f](r) = ∫ k dk/(2π) J_m(k r) f(k). Equal fields, products and integrals are
merged here, and then numbered for `evaluation`.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from abpmct.model import Disk
from abpmct.theory.kernel.basis import AngularBasis, independent, phase

#: The matrix over species in front of a correlator; v is the diagonal one of the host's speeds.
Left = Literal["", "C", "C S v"]

#: A weighted product in a sum: the rows of the result and of both factors, and the weight.
_Product = tuple[int, int, int, float]


class Factor(NamedTuple):
    """The factor k^power exp(i harmonic θ_k) times row l of a correlator, or the same of p."""

    l: int
    left: Left = ""
    power: int = 0
    harmonic: int = 0


class Term(NamedTuple):
    """The product of coefficient q^q_power, a factor at k and a factor at p = q − k."""

    coefficient: complex
    q_power: int
    k: Factor
    p: Factor
    #: Whether S(q) multiplies the term from the left, and so spreads it over the species.
    through_S: bool = False


@dataclass(frozen=True, eq=False)
class TermTable:
    """The terms of a kernel M, but for the factor D_t of each column's species."""

    #: The host's species or, if the correlator is `tagged`, the tracer alone.
    disks: tuple[Disk, ...]
    basis: AngularBasis
    tagged: bool
    #: A term comes after its row (l, species) of M, and the species whose row its factors take.
    terms: list[tuple[int, int, int, Term]]


class Field(NamedTuple):
    """The matrix over species H_order[k^power · left · X[l, l']], times Cᵀ inside if `right`."""

    order: int
    #: Whether X is the correlator of a tracer's host, and so is known beforehand.
    of_host: bool
    l: int
    lp: int
    power: int
    left: Left
    right: bool


class Integral(NamedTuple):
    """The integral ∫ r dr J_order(q r) Σ weight f ∘ g, over the row `source` of the fields."""

    order: int
    source: int
    products: tuple[tuple[Field, Field, float], ...]


class Contribution(NamedTuple):
    """An integral adds to M[l1 row, l2 ·], times coefficient q^q_power and any S[row, source]."""

    l1: int
    row: int
    l2: int
    q_power: int
    through_S: bool
    coefficient: float = 1.0


def _bessel_sign(order: int) -> int:
    return -1 if order < 0 and order % 2 else 1


def _field(table: TermTable, factor: Factor, lp: int, at_k: bool) -> tuple[Field, int, complex]:
    """Give the field, harmonic and coefficient of X[l, l'](k) = exp(−i (l − l') θ) X̃[l, l']."""
    harmonic, left, right = factor.harmonic - (factor.l - lp), factor.left, at_k
    if len(table.disks) == 1 and right and not left:  # 1 × 1 matrices commute.
        left, right = "C", False
    modes = independent(factor.l, lp)
    field = Field(abs(harmonic), table.tagged and at_k, *modes, factor.power, left, right)
    return field, harmonic, _bessel_sign(harmonic) * phase(factor.l, lp)


def _products(table: TermTable) -> Iterator[tuple[tuple, tuple[Field, Field], float]]:
    """List each term of each element of M: where it goes, its two fields, and its weight."""
    L = table.basis.L
    for l1, row, source, term in table.terms:
        f, m, f_factor = _field(table, term.k, 0, at_k=True)
        for l2 in range(-L if l1 else 0, L + 1):
            g, n, g_factor = _field(table, term.p, l2, at_k=False)
            value = term.coefficient * f_factor * g_factor * _bessel_sign(m + n) / phase(l1, l2)
            target = Contribution(l1, row, l2, term.q_power, term.through_S)
            yield (abs(m + n), source, target), (min(f, g), max(f, g)), value.real


def merged_integrals(table: TermTable) -> dict[Integral, list[Contribution]]:
    """Find the distinct radial integrals, sorted by their order, and what each adds to M."""
    sums: dict[tuple, dict[tuple, list[float]]] = defaultdict(lambda: defaultdict(list))
    for place, fields, value in _products(table):
        sums[place][fields].append(value)
    integrals: dict[Integral, list[Contribution]] = defaultdict(list)
    for (order, source, target), pairs in sums.items():
        kept = [
            (f, g, sum(parts))
            for (f, g), parts in sorted(pairs.items())
            if abs(sum(parts)) > 1e-13 * max(map(abs, parts))
        ]
        if kept:
            scale = kept[0][2]
            products = tuple((f, g, value / scale) for f, g, value in kept)
            integrals[Integral(order, source, products)].append(target._replace(coefficient=scale))
    return dict(sorted(integrals.items()))


class Numbering(dict):
    """A dictionary that numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: Hashable) -> int:
        return self.setdefault(key, len(self))


def _arrays(rows: Iterable[_Product]) -> tuple[np.ndarray, np.ndarray]:
    table = np.array(list(rows)).reshape(-1, 4)
    return table[:, :3].astype(np.int64), table[:, 3].copy()


class IndexTables:
    """The indices of the sums of products that evaluate a kernel, species by species.

    They depend on no density, structure or grid. `right`, `left` and `outer` number the static
    functions of the wave number that the sums take.
    """

    def __init__(self, table: TermTable) -> None:
        self._disks, self._basis, self._tagged = table.disks, table.basis, table.tagged
        merged, cutoffs = merged_integrals(table), self._basis.cutoffs
        #: The keys are (integral, column's species).
        self.integrals = {
            (integral, b): targets
            for integral, targets in merged.items()
            for b, cutoff in enumerate(cutoffs)
            if abs(targets[0].l2) <= cutoff
        }
        #: Each is (field, row's species, column's species).
        self.fields = sorted(
            {
                (field, integral.source, b)
                for integral, b in self.integrals
                for pair in integral.products
                for field in pair[:2]
            }
        )
        self.elements, self.right, self.left, self.outer = (Numbering() for _ in range(4))
        self.to_inputs = _arrays(self._inputs())
        self.to_elements = _arrays(self._elements())
        self.to_integrands = _arrays(self._integrands())
        self.to_M = _arrays(self._M())
        self.cancelling = self._cancelling(merged)

    def _inputs(self) -> Iterator[_Product]:
        for index, (field, a, b) in enumerate(self.fields):
            if field.of_host:
                continue
            for inner in range(self._basis.species) if field.left else [a]:
                if field.l <= self._basis.cutoffs[inner]:
                    element = self.elements[field.l, inner, field.lp, b, field.right]
                    pair = (a, inner) if field.left else (0, 0)
                    yield index, element, self.left[field.power, field.left, *pair], 1.0

    def _elements(self) -> Iterator[_Product]:
        for (l, a, lp, b, right), index in self.elements.items():
            for inner in range(self._basis.species) if right else [b]:
                for entry, weight in self._basis.element(l, a, lp, inner):
                    yield index, entry, self.right[(b, inner) if right else None], weight

    def _integrands(self) -> Iterator[_Product]:
        number: dict[tuple[Field, int, int], int] = {one: n for n, one in enumerate(self.fields)}
        for index, (integral, b) in enumerate(self.integrals):
            for f, g, weight in integral.products:
                yield index, number[f, integral.source, b], number[g, integral.source, b], weight

    def _M(self) -> Iterator[_Product]:
        for index, ((integral, b), targets) in enumerate(self.integrals.items()):
            scale = self._disks[b].D_t / (2 * math.pi)
            for target in targets:
                pair = (target.row, integral.source) if target.through_S else None
                outer = self.outer[target.q_power, pair]
                for entry, weight in self._basis.entries_of(target.l1, target.row, target.l2, b):
                    yield entry, index, outer, scale * weight * target.coefficient

    def _cancelling(self, merged: dict[Integral, list[Contribution]]) -> np.ndarray:
        """List the host's integrals that momentum conservation makes cancel as q → 0."""
        number, species = {one: n for n, one in enumerate(self.integrals)}, self._basis.species
        found = [
            [number[integral, b] for b in range(species)]
            for integral, targets in merged.items()
            if not self._tagged and integral.order == 0 and targets[0].l2 == 0
        ]
        return np.array(found, np.int64).reshape(-1, species)


index_tables = lru_cache(maxsize=16)(IndexTables)
