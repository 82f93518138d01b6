"""The vertices of the theory, as tables of terms. The wave vector q points along x.

With c_l = 0 for l ≠ 0, the host's and the tracer's kernel have one form:

    M[l1, l2](q) = ∫ d²k/(2π)² Σ V†[l1, l3, l4] (Φ[l3, 0] Cᵀ)(k) ∘ X[l4, l2](p) D (q·k)

with p = q − k. X is the host's Φ or the tracer's φ. All are matrices over species, and ∘ multiplies
them element by element. C[α, β] = c_αβ √n_β has a row for each of X's species, so that no density
is ever divided by. V† has the D and v0 of the row's species, and the last D is the column's.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from abpmct.model import Disk

#: The matrix over species in front of a correlator; v is the diagonal one of the host's speeds.
Left = Literal["", "C", "C S v"]


class Factor(NamedTuple):
    """k^power exp(i harmonic θ_k) times row l of a correlator, or the same of p."""

    l: int
    left: Left = ""
    power: int = 0
    harmonic: int = 0


class Term(NamedTuple):
    """coefficient q^q_power times a factor at k and one at p."""

    coefficient: complex
    q_power: int
    k: Factor
    p: Factor
    #: Whether S(q) multiplies the term from the left, and so spreads it over the species.
    through_S: bool = False


def tagged_vertex(l1: int, disk: Disk, longitudinal: bool) -> Iterator[Term]:
    """V† of a tracer: the paper's W^s is this times D (q·k) c(k)."""
    for s in (1, -1):
        # q·k = q k (exp(iθ) + exp(−iθ)) / 2
        yield Term(disk.D_t / 2, 1, Factor(0, "C", 1, s), Factor(l1))
        yield Term(0.5j, 0, Factor(-s, "C S v", 1, -s), Factor(l1))
        harmonics = (1, -1) if longitudinal and l1 == s else (-s,)
        for harmonic in harmonics:
            coefficient = -0.5j * disk.v0 / len(harmonics)
            yield Term(coefficient, 0, Factor(0, "C", 1, harmonic), Factor(l1 - s))


def collective_vertex(l1: int, disk: Disk, longitudinal: bool) -> Iterator[Term]:
    """V + δV†: a tracer's vertex and its image under k ↔ p, with S_l1(q) on the active part."""
    for term in tagged_vertex(l1, disk, longitudinal):
        term = term._replace(through_S=l1 == 0 and term.q_power == 0)
        yield term
        yield term._replace(k=term.p, p=term.k)


def row_mixing(disk: Disk) -> float:
    """Rows ±1 of a species get i/q times this of its row 0 added.

    What outlives 1/D_r in those rows then cancels in the table. Left to rounding, it would add up
    over time and ruin a glassy solution. Without rotation nothing needs to cancel.
    """
    return disk.v0 / (2 * disk.D_t) if disk.D_r else 0.0


def kernel_terms(
    l1: int, row: int, disks: Sequence[Disk], tagged: bool, longitudinal: bool
) -> Iterator[tuple[int, Term]]:
    """Both vertices for the row (l1, species) of M, with rows mixed, but for the column's D.

    Each term comes with the species whose row of the two factors it takes.
    """
    left_vertex = tagged_vertex if tagged else collective_vertex
    shares = [(l1, 1 + 0j, 0), *[(0, 1j * row_mixing(disks[row]), -1)] * (abs(l1) == 1)]
    for l, share, q_power in shares:
        for source, disk in enumerate(disks):
            for term in left_vertex(l, disk, longitudinal):
                if (source == row or term.through_S) and share * term.coefficient:
                    mixed = term._replace(
                        coefficient=share * term.coefficient, q_power=term.q_power + q_power
                    )
                    yield from ((source, one) for one in _times_q_dot_k(mixed))


def _times_q_dot_k(term: Term) -> Iterator[Term]:
    for s in (1, -1):
        k = term.k._replace(power=term.k.power + 1, harmonic=term.k.harmonic + s)
        yield term._replace(coefficient=term.coefficient / 2, q_power=term.q_power + 1, k=k)
