"""The memory kernel in O(M²) operations for M wave numbers, built from the table of terms.

Each term is a convolution of two angular harmonics, and so a product in real space:

    ∫ d²k/(2π)² f(k) e^(imθ_k) g(p) e^(inθ_p) = 2π ∫ r dr J_(m+n)(q r) H_m[f](r) H_n[g](r)

with the field H_m[f](r) = ∫ k dk/(2π) J_m(k r) f(k). Equal fields, products and integrals are
merged here, and `compiled.evaluate_kernel` works through the resulting plan.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abpmct.theory.blocks import blocks, independent, phase
from abpmct.theory.compiled import KernelPlan, evaluate_kernel
from abpmct.theory.grid import Grid
from abpmct.theory.vertices import Leg, Motion, kernel_terms


@dataclass(frozen=True)
class Statics:
    """The equilibrium structure at all wave numbers of a grid; `c` is the moving disk's."""

    grid: Grid
    density: float
    S: np.ndarray
    c: np.ndarray


class Field(NamedTuple):
    """H_order[k^power c^c S^S X[element]]; `given` if X is the host's and a tracer is solved."""

    given: bool
    order: int
    element: tuple[int, int]
    power: int
    c: int
    S: int


class Use(NamedTuple):
    """An integral adds to M[element], times coefficient q^q_power S(q)^S_power."""

    element: tuple[int, int]
    q_power: int
    S_power: int
    coefficient: float


Products = tuple[tuple[Field, Field, float], ...]
Integrals = dict[tuple[int, Products], list[Use]]


def _bessel_sign(order: int) -> int:
    return -1 if order < 0 and order % 2 else 1


def _field(given: bool, l: int, lp: int, leg: Leg) -> tuple[Field, int, complex]:
    """Field, harmonic and factor of a leg times X[l, l'](k) = exp(−i (l − l') θ) X̃[l, l']."""
    harmonic = leg.harmonic - (l - lp)
    field = Field(given, abs(harmonic), independent(l, lp), leg.power, leg.c, leg.S)
    return field, harmonic, _bessel_sign(harmonic) * phase(l, lp)


@lru_cache(maxsize=16)
def merged_integrals(L: int, own: Motion, host: Motion | None, longitudinal: bool) -> Integrals:
    """The distinct radial integrals of a kernel, by Bessel order and integrand, and their uses."""
    L_at_k = L if host is None else int(host.v0 > 0)
    rows = {l: list(kernel_terms(l, own, host, longitudinal)) for l in range(L + 1)}
    sums: dict[tuple, dict[tuple, list[float]]] = defaultdict(lambda: defaultdict(list))
    for l1, l2 in blocks(L).elements:
        for term in rows[l1]:
            if abs(term.l3) > L_at_k or abs(term.l4) > L:
                continue
            f, m, f_factor = _field(host is not None, term.l3, 0, term.k)
            g, n, g_factor = _field(False, term.l4, l2, term.p)
            value = term.coefficient * f_factor * g_factor * _bessel_sign(m + n) / phase(l1, l2)
            key = (abs(m + n), (l1, l2), term.q_power, term.S_power)
            sums[key][min(f, g), max(f, g)].append(value.real)
    integrals: Integrals = defaultdict(list)
    for (order, element, q_power, S_power), pairs in sums.items():
        kept = [
            (f, g, sum(parts))
            for (f, g), parts in sorted(pairs.items())
            if abs(sum(parts)) > 1e-13 * max(map(abs, parts))
        ]
        if kept:
            scale = kept[0][2]
            products = tuple((f, g, value / scale) for f, g, value in kept)
            integrals[order, products].append(Use(element, q_power, S_power, scale))
    return dict(sorted(integrals.items()))


def _starts(orders: list[int], count: int) -> np.ndarray:
    """Where each order begins in a sorted list."""
    return np.searchsorted(orders, np.arange(count + 1))


class Kernel:
    """m = P M ω_T⁻¹ as a function of the correlator, with P the mixing of rows."""

    def __init__(
        self,
        L: int,
        statics: Statics,
        own: Motion,
        host: Motion | None,
        longitudinal: bool,
        inverse_frequency: np.ndarray,
    ) -> None:
        layout, grid = blocks(L), statics.grid
        integrals = merged_integrals(L, own, host, longitudinal)
        fields = sorted({f for _, products in integrals for pair in products for f in pair[:2]})
        number = {field: index for index, field in enumerate(fields)}
        solved = [field for field in fields if not field.given]
        table = grid.bessel(2 * L + 3)

        def radial(field: Field) -> np.ndarray:
            factor = grid.q**field.power * statics.c**field.c * statics.S**field.S
            return factor[: grid.nodes] * grid.weights

        self._given = [(field, radial(field)) for field in fields if field.given]
        inputs = [
            (index, entry, weight * radial(field))
            for index, field in enumerate(solved)
            for entry, weight in enumerate(layout.to_elements[layout.elements.index(field.element)])
            if weight
        ]
        products = [
            (index, number[f], number[g], value)
            for index, (_, pairs) in enumerate(integrals)
            for f, g, value in pairs
        ]
        scale = statics.density / (2 * math.pi)
        outputs = [
            (entry, index, scale * weight * use.coefficient * grid.q**use.q_power * S**use.S_power)
            for S in [statics.S]
            for index, uses in enumerate(integrals.values())
            for use in uses
            for entry, weight in layout.entries_of(*use.element)
        ]
        # The host's right vertex is one order smaller in q than its terms where l2 = 0.
        cancelling = [
            index
            for index, ((order, _), uses) in enumerate(integrals.items())
            if host is None and order == 0 and uses[0].element[1] == 0
        ]
        self.plan = KernelPlan(
            table=table,
            input_index=np.array([row[:2] for row in inputs]),
            input_weight=np.array([row[2] for row in inputs]),
            field_starts=_starts([field.order for field in solved], len(table)),
            product_index=np.array([row[:3] for row in products]),
            product_weight=np.array([row[3] for row in products]),
            integral_starts=_starts([order for order, _ in integrals], len(table)),
            cancelling=np.array(cancelling, int),
            q=grid.q,
            curvature=-table[0, -1] * grid.r**2 / 4,
            output_index=np.array([row[:2] for row in outputs]),
            output_weight=np.array([row[2] for row in outputs]),
            inverse_frequency=inverse_frequency,
            triples=layout.product,
            inputs=np.empty((len(solved), grid.nodes)),
            fields=np.empty((len(fields), table.shape[2])),
            integrands=np.empty((len(integrals), table.shape[2])),
            integrals=np.empty((len(integrals), len(grid.q))),
            M=np.empty_like(inverse_frequency),
        )

    def given_fields(self, host_column: np.ndarray) -> np.ndarray:
        """The host's fields as (time, field, r), from its Φ[l, 0] as (time, l, k)."""
        table = self.plan.table
        out = np.empty((len(host_column), len(self._given), table.shape[2]))
        for index, (field, radial) in enumerate(self._given):
            values = host_column[:, field.element[0]] * radial
            out[:, index] = values @ table[field.order, : len(radial)]
        return out

    def __call__(self, correlator: np.ndarray, host_column: np.ndarray | None = None) -> np.ndarray:
        """The kernel at one time, as (entry, q). A tracer's needs the host's Φ[l, 0] as (l, k)."""
        given = self.given_fields(np.empty((1, 0, 0)) if host_column is None else host_column[None])
        out = np.empty_like(correlator)
        evaluate_kernel(self.plan, correlator, given[0], out)
        return out
