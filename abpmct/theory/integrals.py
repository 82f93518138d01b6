"""From the table of terms to a few radial integrals.

Each term is a convolution of two angular harmonics, and so a product in real space:

    ∫ d²k/(2π)² f(k) e^(imθ_k) g(p) e^(inθ_p) = 2π ∫ r dr J_(m+n)(q r) H_m[f](r) H_n[g](r)

with the field H_m[f](r) = ∫ k dk/(2π) J_m(k r) f(k). Equal fields, products and integrals are
merged here.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from abpmct.model import Disk
from abpmct.theory.blocks import Blocks, blocks, independent, phase
from abpmct.theory.vertices import Factor, Left, kernel_terms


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
