import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j0, j1

from abpmct.structure import baus_colot
from abpmct.structure.spec import MODELS

Q = np.array([1e-6, 1.0, 6.3, 40.0, 200.0])


@pytest.mark.parametrize("model", MODELS)
def test_at_low_density_c_is_the_mayer_function(model):
    c = MODELS[model].direct_correlation(Q, 1e-10)
    np.testing.assert_allclose(c, -2 * np.pi * j1(Q) / Q, atol=0.01 if model == "fmt" else 1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_the_structure_factor_diverges_where_stated(model):
    q, limit = np.linspace(5, 9, 2000), MODELS[model].DIVERGES_AT
    below, above = (
        (4 * eta / np.pi * MODELS[model].direct_correlation(q, eta)).max()
        for eta in (limit, limit + 2e-4)
    )
    assert below < 1 < above


@pytest.mark.parametrize("eta", [0.2, 0.72])
def test_baus_colot_against_adaptive_quadrature(eta):
    def pressure(x):
        series = 1 + 0.128 * x**2 + 0.0018 * x**3 - 0.0507 * x**4 - 0.0533 * x**5 - 0.041 * x**6
        return x * series / (1 - x) ** 2

    K = pressure(eta + 1e-20j).imag * 1e20

    def c(q, a):
        def core(r):
            w = 2 / np.pi * (np.arccos(r / a) - r / a * np.sqrt(1 - (r / a) ** 2))
            return -K * (1 - eta * a**2 + eta * a**2 * w)

        return quad(lambda r: 2 * np.pi * r * j0(q * r) * core(r), 0, 1, limit=200)[0]

    a = brentq(lambda a: 1 - 4 * eta / np.pi * c(0, a) - K, 1, 3)
    expected = [c(q, a) for q in Q]
    np.testing.assert_allclose(baus_colot.direct_correlation(Q, eta), expected, atol=1e-8)
