"""What a solution must satisfy, whatever its numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import abpmct
from abpmct.model import Host, Species
from abpmct.structure.fmt import FundamentalMeasure
from abpmct.theory.equations.mori_zwanzig import host_equation
from abpmct.theory.kernel.grid import Grid, Statics
from tests.abpmct.structure.support import fmt_direct_correlation
from tests.abpmct.theory.support import laplace, omega_T, row_mixing, to_blocks


def test_laplace_transform_solves_the_equation():
    grid, host = Grid(128, 40.0), Species(v0=5.0, D_r=2.0)
    result = abpmct.solve(
        host={"packing_fraction": 0.65, "v0": host.v0, "D_r": host.D_r},
        q=grid.q[:-1],
        t_max=1e3,
        numerics={"nodes": grid.nodes, "block_steps": 256},
    )
    equation = host_equation(Statics(FundamentalMeasure(), Host(0.65, (host,)), grid), 1)
    correlator = result.collective.transpose("t", ...).values
    flat = (to_blocks(now[:, None, None], equation.algebra) for now in correlator)
    mixed = np.array([equation.kernel(np.pad(now, [(0, 0), (0, 1)])) for now in flat])
    t, rotation = result.t.values, np.diag([host.D_r, 0, host.D_r])

    for s in (0.3, 10.0, 300.0):
        m = equation.algebra.to_complex(laplace(t, mixed, s))[:, 0, 0]
        transform = laplace(t, correlator, s)
        for node in (7, 19, 45):
            q, S = grid.q[node], correlator[0, node]
            friction = np.eye(3) + np.linalg.solve(row_mixing(q, host.v0, 1), m[node])
            drift = np.linalg.solve(friction, omega_T(q, host.v0, 1, S=S[1, 1]) @ np.linalg.inv(S))
            assert_allclose((s * np.eye(3) + rotation + drift) @ transform[node], S, atol=1e-4)


@pytest.mark.parametrize(("v0", "D_r", "D_t", "L"), [(8, 1, 1, 1), (3, 20, 0.4, 4), (2, 0, 2, 2)])
def test_vanishing_density_gives_the_free_particle(v0, D_r, D_t, L):
    tracer = {"v0": v0, "D_r": D_r, "D_t": D_t}
    result = abpmct.solve(
        host={"packing_fraction": 1e-8}, tracer=tracer, q=[0.7, 2.5, 9], numerics={"L": L}
    )
    early = result.sel(t=slice(0, 100))
    for q in result.q.values:
        omega = omega_T(q, v0, L, D_t) + np.diag(np.arange(-L, L + 1) ** 2 * D_r)
        assert_allclose(
            early.tagged.sel(q=q), expm(-omega * early.t.values[:, None, None]), atol=2e-3
        )

    t = result.t.values
    swum = 2 * (v0 / D_r) ** 2 * (D_r * t + np.expm1(-D_r * t)) if D_r else (v0 * t) ** 2
    assert_allclose(result.msd, 4 * D_t * t + swum, rtol=1e-3)
    assert_allclose(result.diffusion, D_t + v0**2 / (2 * D_r) if D_r else np.inf, rtol=1e-5)
    assert_allclose(result.swim_velocity, v0, rtol=1e-5)


def test_plateau_of_a_passive_glass_is_a_fixed_point():
    packing_fraction, k = 0.7, np.linspace(0.04, 40, 1000)
    result = abpmct.solve(host={"packing_fraction": packing_fraction}, q=k, t_max=1e4)
    f = CubicSpline(k, result.f_collective.sel(l=0, lp=0).real)
    angle = (np.arange(600) + 0.5)[:, None] * np.pi / 600

    for index in (62, 157, 300):
        q, S = k[index], result.structure_factor.values[index]
        p = np.hypot(q - k * np.cos(angle), k * np.sin(angle))
        c_k, c_p = (fmt_direct_correlation(x, packing_fraction) for x in (k, p))
        vertex = q * k * np.cos(angle) * c_k + q * (q - k * np.cos(angle)) * c_p
        radial = (k * vertex**2 * f(k) * f(np.minimum(p, 40)) * (p < 40)).mean(axis=0)
        M = (4 * packing_fraction / np.pi) / 2 * np.trapezoid(radial, k) / (2 * np.pi)
        assert f(q) / (S - f(q)) == pytest.approx(S * M / q**4, rel=1e-3)


def test_active_glass_remembers_positions_but_not_orientations():
    result = abpmct.solve(
        host={"packing_fraction": 0.71, "v0": 4}, closure="longitudinal", q=[7.5], t_max=1e14
    )
    assert result.diffusion == 0 and result.viscosity == np.inf
    assert 0 < result.swim_velocity < 0.1
    assert result.shear_modulus.sel(t=1e14) == pytest.approx(result.shear_modulus.sel(t=100).item())
    for name in ("collective", "tagged"):
        limit = result[f"f_{name}"]
        assert limit.sel(l=1, lp=0) == 0
        assert limit.sel(l=0, lp=1).imag > 0.03
        assert_allclose(result[name].sel(t=1e14), limit)
        assert_allclose(result[name].sel(t=20, method="nearest"), limit, atol=1e-6)


def test_largest_stated_cutoff_continues_the_smaller_ones():
    taus = [
        abpmct.solve(
            host={"packing_fraction": 0.5, "v0": 6}, q=[2.5], numerics={"L": L, "block_steps": 32}
        ).tau_tagged.item()
        for L in (1, 4, 6)
    ]
    assert abs(taus[2] - taus[1]) < 1e-2 * abs(taus[1] - taus[0])


def test_small_wave_numbers_are_hydrodynamic():
    q = np.array([1e-10, 1e-6, 1e-3])
    liquid = abpmct.solve(host={"packing_fraction": 0.66, "v0": 3}, q=q)
    assert_allclose(liquid.tau_tagged * q**2 * liquid.diffusion, 1, rtol=2e-3)
    assert_allclose(liquid.tau_collective * q**2, liquid.tau_collective[0] * 1e-20, rtol=2e-3)
    glass = abpmct.solve(host={"packing_fraction": 0.7}, q=q)
    plateau = glass.f_collective.sel(l=0, lp=0).real / glass.structure_factor
    assert_allclose(plateau, plateau[-1], rtol=1e-4)
    assert 0.5 < plateau[-1] < 0.7
