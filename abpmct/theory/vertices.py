"""The vertices of the theory, as tables of terms. The wave vector q points along x.

With c_l = 0 for l ≠ 0, the host's and the tracer's kernel have one form:

    M[l1, l2](q) = n ∫ d²k/(2π)² Σ V†[l1, l3, l4] Φ[l3, 0](k) X[l4, l2](p) D (q·k) c(k)

with p = q − k. X is the host's Φ or the tracer's φ, and D, c and V† are its own.
"""

from collections.abc import Iterator
from typing import NamedTuple


class Motion(NamedTuple):
    """How one kind of disk moves."""

    v0: float
    D_r: float
    D_t: float = 1.0


class Leg(NamedTuple):
    """k^power c(k)^c S(k)^S exp(i harmonic θ_k), or the same of p."""

    power: int = 0
    c: int = 0
    S: int = 0
    harmonic: int = 0

    def times(self, other: "Leg") -> "Leg":
        return Leg(*(a + b for a, b in zip(self, other, strict=True)))


class Term(NamedTuple):
    """coefficient q^q_power S(q)^S_power k-leg p-leg, with the modes l3 at k and l4 at p."""

    coefficient: complex
    q_power: int
    l3: int
    l4: int
    k: Leg
    p: Leg = Leg()
    S_power: int = 0


def tagged_vertex(l1: int, own: Motion, host: Motion, longitudinal: bool) -> Iterator[Term]:
    """V† of a tracer: the paper's W^s is this times D (q·k) c(k)."""
    for s in (1, -1):
        # q·k = q k (exp(iθ) + exp(−iθ)) / 2
        yield Term(own.D_t / 2, 1, 0, l1, Leg(1, c=1, harmonic=s))
        yield Term(0.5j * host.v0, 0, -s, l1, Leg(1, c=1, S=1, harmonic=-s))
        harmonics = (1, -1) if longitudinal and l1 == s else (-s,)
        for harmonic in harmonics:
            yield Term(-0.5j * own.v0 / len(harmonics), 0, 0, l1 - s, Leg(1, 1, 0, harmonic))


def collective_vertex(l1: int, host: Motion, longitudinal: bool) -> Iterator[Term]:
    """V + δV†: a tracer's vertex and its image under k ↔ p, with S_l1(q) on the active part."""
    for term in tagged_vertex(l1, host, host, longitudinal):
        term = term._replace(S_power=int(l1 == 0 and term.q_power == 0))
        yield term
        yield term._replace(l3=term.l4, l4=term.l3, k=term.p, p=term.k)


def row_mixing(own: Motion) -> float:
    """Rows ±1 of the equation get i/q times this of row 0 added.

    What outlives 1/D_r in those rows then cancels in the table. Left to rounding, it would add up
    over time and ruin a glassy solution. Without rotation nothing needs to cancel.
    """
    return own.v0 / (2 * own.D_t) if own.D_r else 0.0


def kernel_terms(l1: int, own: Motion, host: Motion | None, longitudinal: bool) -> Iterator[Term]:
    """Both vertices of row l1 of M / n, with rows mixed. `host` is None for the host itself."""

    def vertex(l: int) -> Iterator[Term]:
        if host is None:
            return collective_vertex(l, own, longitudinal)
        return tagged_vertex(l, own, host, longitudinal)

    terms = list(vertex(l1))
    if abs(l1) == 1:
        mixing = 1j * row_mixing(own)
        terms += [
            term._replace(coefficient=mixing * term.coefficient, q_power=term.q_power - 1)
            for term in vertex(0)
        ]
    for term in terms:
        if term.coefficient:
            for s in (1, -1):
                yield term._replace(
                    coefficient=term.coefficient * own.D_t / 2,
                    q_power=term.q_power + 1,
                    k=term.k.times(Leg(1, c=1, harmonic=s)),
                )
