"""The fast kernel against two-dimensional quadrature of the formulas as the paper prints them."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from abpmct.model import Disk, Host, Species
from abpmct.theory.equations.mori_zwanzig import host_equation, tracer_equation
from abpmct.theory.kernel.basis import angular_basis
from abpmct.theory.kernel.grid import Grid, Statics
from tests.abpmct.theory.support import MadeUp, omega_T_inverse, row_mixing, to_blocks

DENSITY, HOST, TRACER = 0.7, Species(v0=3.0), Disk(v0=5.0, D_r=2.0, D_t=0.6)
GRID = Grid(96, 24.0, (0.3, 2.5, 7.0))


def c(k, l=0):
    return (l == 0) * (-3 + 0.12 * k**2) * np.exp(-(k**2) / 40)


def c_tracer(k):
    return -2 * np.exp(-(k**2) / 30)


def S(k, l=0):
    return 1 / (1 - DENSITY * c(k, l))


def made_up(seed):
    """A smooth correlator with the theory's symmetries and no others."""
    amplitudes = np.random.default_rng(seed).uniform(0.2, 1, (7, 7))

    def correlator(l, lp, k, angle=0.0):
        amplitude = amplitudes[l, lp] + amplitudes[-l, -lp]
        shape = (k / 4) ** abs(l - lp) * np.exp(-(k**2) / 18)
        return (
            amplitude
            * 1j ** (l - lp)
            * (-1) ** min(l - lp, 0)
            * shape
            * np.exp(-1j * (l - lp) * angle)
        )

    return correlator


COLLECTIVE, TAGGED = made_up(1), made_up(2)


class Plane:
    """Nodes for ∫ d²k/(2π)² with q along x."""

    def __init__(self, q, longitudinal):
        x, w = np.polynomial.legendre.leggauss(70)
        self.q, self.longitudinal = q, longitudinal
        self.k = ((x + 1) * 10)[:, None]
        self.theta_k = (np.arange(64) + 0.5) * 2 * np.pi / 64
        self.weights = 10 * w[:, None] * self.k / 64 / (2 * np.pi)
        p = q - self.k * np.exp(1j * self.theta_k)
        self.p, self.theta_p = abs(p), np.angle(p)
        self.qk, self.qp = q * self.k * np.cos(self.theta_k), q * p.real

    def turn(self, l1, l3, l4, angle):
        if self.longitudinal and abs(l1) == 1 and l3 == l4 == 0:
            return np.cos(angle)
        return np.exp(-1j * (l1 - l3 - l4) * angle)

    def V(self, l1, l3, l4):
        return (l1 == l3 + l4) * (self.qk * c(self.k, l3) + self.qp * c(self.p, l4))

    def delta_V(self, l1, l3, l4):
        k, p = self.k, self.p
        first = k * self.turn(l1, l3, l4, self.theta_k) * S(k, l1 - l4) * (c(k, l1 - l4) - c(k, l3))
        other = p * self.turn(l1, l3, l4, self.theta_p) * S(p, l1 - l3) * (c(p, l1 - l3) - c(p, l4))
        return 0.5j * HOST.v0 * (abs(l1 - l3 - l4) == 1) * S(self.q, l1) * (first + other)

    def W(self, l1, l3, l4):
        speeds = HOST.v0 * S(self.k) * (l1 == l4) - TRACER.v0 * (l3 == 0)
        active = 0.5j * self.qk * self.k * self.turn(l1, l3, l4, self.theta_k) / TRACER.D_t * speeds
        passive = (l1 == l4 and l3 == 0) * self.qk**2
        return (TRACER.D_t * c_tracer(self.k)) ** 2 * (passive + (abs(l1 - l3 - l4) == 1) * active)

    def table(self, function, modes, rank, *more):
        values = [function(*ls, *more) + 0 * self.p for ls in product(modes, repeat=rank)]
        return np.reshape(values, (len(modes),) * rank + (-1,))

    def kernels(self, L):
        modes, weights = range(-L, L + 1), (self.weights + 0 * self.p).ravel()
        at_k = self.table(COLLECTIVE, modes, 2, self.k, self.theta_k) * weights
        at_p = self.table(COLLECTIVE, modes, 2, self.p, self.theta_p)
        tagged = self.table(TAGGED, modes, 2, self.p, self.theta_p)
        V = self.table(self.V, modes, 3)
        left = np.einsum("abcx,bdx->adcx", V + self.table(self.delta_V, modes, 3), at_k)
        host = np.einsum("adex,fdex->af", np.einsum("adcx,cex->adex", left, at_p), V)
        tracer = np.einsum("abcx,bx,cdx->ad", self.table(self.W, modes, 3), at_k[:, L], tagged)
        return DENSITY / 2 * host, DENSITY * tracer


def on_grid(correlator, L):
    modes = range(-L, L + 1)
    values = [[correlator(l, lp, GRID.q) for lp in modes] for l in modes]
    return to_blocks(np.moveaxis(np.array([[values]]), -1, 0), angular_basis([HOST], L))


@pytest.mark.parametrize(("L", "longitudinal"), [(1, False), (1, True), (2, True), (3, False)])
def test_kernels_equal_direct_quadrature(L, longitudinal):
    structure = MadeUp(lambda q: c(q)[None, None], lambda q: c_tracer(q)[None])
    statics = Statics(structure, Host(DENSITY * np.pi / 4, (HOST,)), GRID)
    host = host_equation(statics, L, longitudinal)
    tracer = tracer_equation(statics, TRACER, statics.tracer_C(1), L, longitudinal)
    column = host.column(on_grid(COLLECTIVE, L))
    fast = host.kernel(on_grid(COLLECTIVE, L)), tracer.kernel(on_grid(TAGGED, L), column)

    for index, q in enumerate(GRID.extra):
        slow = Plane(q, longitudinal).kernels(L)
        for m, M, disk, S_q in zip(fast, slow, (HOST, TRACER), (S(q), 1.0), strict=True):
            inverse = omega_T_inverse(q, disk.v0, L, disk.D_t, S_q, large=500)
            expected = row_mixing(q, disk.v0, L, disk.D_t) @ M @ inverse
            found = host.algebra.to_complex(m[:, GRID.requested])[index, 0, 0]
            assert_allclose(found, expected, rtol=0, atol=1e-6 * abs(expected).max())
