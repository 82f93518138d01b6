"""The fast kernel of unlike species against quadrature of the formulas in docs/mixtures.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from abpmct.model import Disk, Host, Species
from abpmct.theory.equations.mori_zwanzig import host_equation, tracer_equation
from abpmct.theory.kernel.basis import angular_basis
from abpmct.theory.kernel.grid import Grid, Statics
from tests.abpmct.theory.support import MadeUp, to_blocks

GRID = Grid(96, 24.0, (0.5, 2.5, 7.0))
FAST, SLOW = Species(v0=5, D_r=2, D_t=0.6, fraction=0.3), Species(v0=1.5, D_t=1.3, fraction=0.7)
PASSIVE, TRACER = Species(D_t=1.3, fraction=0.7), Disk(v0=4, D_r=0.5, D_t=0.8)
AMPLITUDES = np.random.default_rng(3).uniform(0.2, 1, (3, 3, 7, 7))


def c(k):
    """Between two species and, as the third, the tracer: (k, α, β)."""
    strength = np.array([[1.0, 0.7, 0.9], [0.7, 1.4, 0.5], [0.9, 0.5, 0]])
    width = np.array([[40.0, 30, 34], [30, 25, 28], [34, 28, 30]])
    k = k[:, None, None]
    return strength * (-3 + 0.12 * k**2) * np.exp(-(k**2) / width)


class Literal:
    """Matrices over (species, l), with one row of wave vectors in front."""

    def __init__(self, disks, densities, L):
        self.disks, self.n, self.L = disks, np.array(densities), L
        self.species, self.l = np.divmod(np.arange(len(disks) * (2 * L + 1)), 2 * L + 1)
        self.l -= L
        self.D, self.v = (
            np.array([getattr(disk, name) for disk in disks])[self.species]
            for name in ("D_t", "v0")
        )
        self.alike, self.turn = self.species[:, None] == self.species, self.l[:, None] - self.l

    def C(self, k):
        a, root = self.species, np.sqrt(self.n[self.species]) * (self.l == 0)
        return c(abs(k))[:, a][:, :, a] * np.outer(root, root)

    def S(self, k):
        return np.linalg.inv(np.eye(len(self.l)) - self.C(k))

    def B(self, k):
        phases = np.exp(-1j * self.turn * np.angle(k)[:, None, None])
        return 0.5j * abs(k)[:, None, None] * self.v * phases * self.alike * (abs(self.turn) == 1)

    def G(self, k):
        return self.S(k) @ self.B(k) @ (np.eye(len(self.l)) - self.C(k)) - self.B(k)

    def correlator(self, k):
        """With the theory's symmetries, and not symmetric in its species or its modes."""
        a, b, l, lp = self.species[:, None], self.species, self.l[:, None], self.l
        amplitude = AMPLITUDES[a, b, l, lp] + AMPLITUDES[a, b, -l, -lp]
        # The tracer, the third, is correlated only with itself; passive disks do not turn.
        amplitude *= np.where(self.alike, 1, (a < 2) & (b < 2))
        moves = (self.v > 0) | (self.l == 0)
        size, angle = abs(k)[:, None, None], np.angle(k)[:, None, None]
        shape = (size / 4) ** abs(self.turn) * np.exp(-(size**2) / 18 - 1j * self.turn * angle)
        return amplitude * np.outer(moves, moves) * 1j ** abs(self.turn) * shape

    def M(self, q):
        x, w = np.polynomial.legendre.leggauss(60)
        k = np.outer((x + 1) * 10, np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)).ravel()
        p, weights = q - k, np.repeat(10 * w, 48) * abs(k) / 48 / (2 * np.pi)
        # B must reach one mode further than is kept.
        wide = Literal(self.disks, self.n, self.L + 1)
        kept = np.flatnonzero(abs(wide.l) <= self.L)
        same = wide.alike[:, :, None] & wide.alike[:, None]
        T = same * (wide.turn[:, :, None] == wide.l) / np.sqrt(wide.n[wide.species])[:, None, None]

        def joined(at_k, at_p):
            first = np.einsum("aec,xeb->xabc", T[kept][:, :, kept], at_k[:, :, kept], optimize=True)
            other = np.einsum("abe,xec->xabc", T[kept][:, kept], at_p[:, :, kept], optimize=True)
            return first + other

        V = joined(*(q * one.real[:, None, None] * wide.C(one) for one in (k, p)))
        V *= self.D[:, None, None]
        active = np.einsum("ad,xdbc->xabc", self.S(np.array([q]))[0], joined(wide.G(k), wide.G(p)))
        left = (V + active) * weights[:, None, None, None]
        left = self.correlator(k).transpose(0, 2, 1)[:, None] @ left @ self.correlator(p)[:, None]
        return np.einsum("xabc,xdbc->ad", left, V, optimize=True) / 2

    def mixed_kernel(self, q):
        """P M ω_T⁻¹, with the inverse from very many modes."""
        wide, k = Literal(self.disks, self.n, 100), np.array([q + 0j])
        kept = np.flatnonzero(abs(wide.l) <= self.L)
        inverse = np.linalg.inv(np.diag(wide.D * q**2) - wide.S(k)[0] @ wide.B(k)[0])
        into = self.alike * (abs(self.l[:, None]) == 1) * (self.l == 0)
        P = np.eye(len(kept)) + into * 0.5j * self.v / (self.D * q)
        return self.by_species(P @ self.M(q) @ inverse[np.ix_(kept, kept)])

    def by_species(self, matrices):
        shape = (len(self.disks), 2 * self.L + 1) * 2
        return np.swapaxes(matrices.reshape(*matrices.shape[:-2], *shape), -3, -2)


@pytest.mark.parametrize(("other", "L"), [(SLOW, 1), (PASSIVE, 1), (SLOW, 2)])
def test_kernels_equal_direct_quadrature(other, L):
    host = Host(0.55, (FAST, other))
    structure = MadeUp(lambda q: np.moveaxis(c(q), 0, -1)[:2, :2], lambda q: c(q).T[:2, 2])
    statics = Statics(structure, host, GRID)
    of_host = host_equation(statics, L)
    of_tracer = tracer_equation(statics, TRACER, statics.tracer_C(1), L)
    # The tracer is a third species, of vanishing density.
    literal = Literal([FAST, other, TRACER], [*host.densities, 1e-14], L)
    given = literal.by_species(literal.correlator(GRID.q + 0j))
    collective = to_blocks(given[:, :2, :2], of_host.algebra)
    tagged = to_blocks(given[:, 2:, 2:], angular_basis([TRACER], L))
    fast = of_host.kernel(collective), of_tracer.kernel(tagged, of_host.column(collective))

    for index, q in enumerate(GRID.extra if L == 1 else GRID.extra[:1]):
        slow = literal.mixed_kernel(q)
        for m, equation, expected in zip(
            fast, (of_host, of_tracer), (slow[:2, :2], slow[2:, 2:]), strict=True
        ):
            found = equation.algebra.to_complex(m[:, GRID.requested])[index]
            assert_allclose(found, expected, rtol=0, atol=1e-6 * abs(expected).max())
