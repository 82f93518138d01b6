"""The paper's two low-q equations, with the kernels of docs/theory.md, give the reported MSD."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline

import abpmct
from tests.abpmct.structure.support import fmt_direct_correlation
from tests.abpmct.theory.support import laplace

PACKING_FRACTION, K = 0.64, np.linspace(1e-3, 40, 401)


def low_q_kernels(result):
    """m̂[0,0], m̂[0,±1] and m̂[±1,±1] at the result's times."""
    v0, v, D = (result[name].item() for name in ("v0", "tracer_v0", "tracer_D_t"))
    n, S = 4 * PACKING_FRACTION / np.pi, result.structure_factor.values
    measure = n * D / (4 * np.pi) * K**3 * fmt_direct_correlation(K, PACKING_FRACTION) ** 2

    def element(array, l, lp):
        return array.sel(l=l, lp=lp).values.T if l in array.l else 0

    def tagged(l, lp):
        return element(result.tagged, l, lp)

    def integral(values):
        return simpson(values, x=K)

    def with_derivative(f, g):
        """∫ f ∂g, with half of the boundary term at q_max, where both k and p end."""
        return integral(f * CubicSpline(K, g, axis=1)(K, 1)) - (f * g)[:, -1] / 2

    density = measure * element(result.collective, 0, 0)
    polar = measure * v0 * S * element(result.collective, 1, 0)
    M00 = D * integral(density * tagged(0, 0)) - 1j * with_derivative(polar, tagged(0, 0))
    M00 -= 1j * v * with_derivative(density, tagged(1, 0))
    if v == 0:
        return M00 / D, 0 * M00, 0 * M00
    m00 = integral(density * (tagged(1, 1) + tagged(1, -1)) + 2 / v * polar * tagged(0, 1))
    m11 = integral(density * (tagged(0, 0) + tagged(2, 0)) / 2 + polar * tagged(1, 0) / v)
    return m00, 1j / v * (M00 - D * m00), m11


@pytest.mark.parametrize(
    ("v0", "tracer", "L"),
    [
        (0, {}, 1),
        (5, {"v0": 0}, 1),
        (0, {"v0": 8}, 1),
        (6, {}, 1),
        (4, {"v0": 7, "D_t": 0.5, "D_r": 3}, 2),
    ],
)
def test_low_q_equations_give_the_msd(v0, tracer, L):
    host = {"packing_fraction": PACKING_FRACTION, "v0": v0}
    result = abpmct.solve(
        host=host, tracer=tracer, q=K, t_max=1e3, numerics={"L": L, "block_steps": 64}
    )
    v, D, D_r = (result[f"tracer_{name}"].item() for name in ("v0", "D_t", "D_r"))
    t, kernels = result.t.values, low_q_kernels(result)

    # Both equations are linear with convolutions, so their Laplace transforms are algebra.
    for s in (0.1, 1.0, 10.0, 100.0, 1000.0):
        m00, m01, m11 = (laplace(t, kernel, s) for kernel in kernels)
        rate = 0.5j * v / s / (1 + 2 * m11)  # of (∂ + D_r) φ̂[±1, 0]
        msd = (4 * D / s - 4j * v * rate / (s + D_r) + 8 * m01 * rate) / (s * (1 + m00))
        assert msd == pytest.approx(laplace(t, result.msd.values, s), rel=2e-3)
