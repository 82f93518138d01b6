"""The vertices of the theory, as tables of terms. The wave vector q points along x.

With c_l = 0 for l ≠ 0, the host's kernel, Eq. (6) of the paper, and the tracer's, Eq. (17), have
one form:

    M[l1, l2](q) = ∫ d²k/(2π)² Σ V†[l1, l3, l4] (Φ[l3, 0] Cᵀ)(k) ∘ X[l4, l2](p) D (q·k)

with p = q − k. X is the host's Φ or the tracer's φ. All are matrices over species, and ∘ multiplies
them element by element. C[α, β] = c_αβ √n_β has a row for each of X's species, so that no density
is ever divided by. V† has the D and v0 of the row's species, and the last D is the column's.
"""

from collections.abc import Iterator
from functools import lru_cache

from abpmct.model import Disk
from abpmct.theory.kernel.basis import COSINE, angular_basis
from abpmct.theory.kernel.terms import Factor, Term, TermTable


def tagged_vertex(l1: int, disk: Disk, longitudinal: bool) -> Iterator[Term]:
    """List the terms of a tracer's V†. The vertex W^s of Eq. (18) is this times D (q·k) c(k).

    The longitudinal closure replaces exp(∓iθ) by cos θ in the active term with indices (±1, 0, 0).
    """
    for s in (1, -1):
        # q·k = q k (exp(iθ) + exp(−iθ)) / 2
        yield Term(disk.D_t / 2, 1, Factor(0, "C", 1, s), Factor(l1))
        yield Term(0.5j, 0, Factor(-s, "C S v", 1, -s), Factor(l1))
        harmonics = (1, -1) if longitudinal and l1 == s else (-s,)
        for harmonic in harmonics:
            coefficient = -0.5j * disk.v0 / len(harmonics)
            yield Term(coefficient, 0, Factor(0, "C", 1, harmonic), Factor(l1 - s))


def collective_vertex(l1: int, disk: Disk, longitudinal: bool) -> Iterator[Term]:
    """List the terms of V + δV†, Eqs. (7a) and (7b).

    They are a tracer's and their images under k ↔ p, with S_l1(q) on the active ones.
    """
    for term in tagged_vertex(l1, disk, longitudinal):
        term = term._replace(through_S=l1 == 0 and term.q_power == 0)
        yield term
        yield term._replace(k=term.p, p=term.k)


def row_mixing(disk: Disk) -> float:
    """Give the share of a species' row 0 that is added, times i/q, to its rows ±1.

    What outlives 1/D_r in those rows then cancels in the table. Left to rounding, it would add up
    over time and ruin a glassy solution. Without rotation nothing needs to cancel.
    """
    return disk.v0 / (2 * disk.D_t) if disk.D_r else 0.0


@lru_cache(maxsize=16)
def term_table(
    disks: tuple[Disk, ...], L: int, tagged: bool, active_host: bool, longitudinal: bool
) -> TermTable:
    """Tabulate the product of both vertices for each row of M, with the rows mixed.

    `disks` are the host's species or, if the correlator is `tagged`, the tracer alone.
    """
    basis = angular_basis(disks, L)
    left_vertex = tagged_vertex if tagged else collective_vertex

    def vanishes(factor: Factor, source: int) -> bool:
        if factor.left:
            return factor.left == "C S v" and not active_host
        return abs(factor.l) > basis.cutoffs[source]

    def unmixed(l: int, row: int) -> Iterator[tuple[int, Term]]:
        for source, disk in enumerate(disks):
            for term in left_vertex(l, disk, longitudinal):
                if source != row and not term.through_S:
                    continue
                if term.coefficient and not (vanishes(term.k, source) or vanishes(term.p, source)):
                    yield from ((source, product) for product in _times_q_dot_k(term))

    terms = []
    for l1, row in basis.rows[COSINE]:
        terms += [(l1, row, source, term) for source, term in unmixed(l1, row)]
        if l1 == 1 and (share := 1j * row_mixing(disks[row])):
            for source, term in unmixed(0, row):
                term = term._replace(coefficient=share * term.coefficient, q_power=term.q_power - 1)
                terms.append((l1, row, source, term))
    return TermTable(disks, basis, tagged, terms)


def _times_q_dot_k(term: Term) -> Iterator[Term]:
    for s in (1, -1):
        k = term.k._replace(power=term.k.power + 1, harmonic=term.k.harmonic + s)
        yield term._replace(coefficient=term.coefficient / 2, q_power=term.q_power + 1, k=k)
