import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j0, j1

from abpmct.jobs.sections.structure import MODELS
from abpmct.model import Host
from abpmct.structure import baus_colot
from abpmct.structure.base import inverse_structure_factor
from abpmct.structure.fmt import ONE_SIZE_DIVERGES_AT
from tests.abpmct.structure.support import mixture

Q = np.array([1e-6, 1.0, 6.3, 40.0, 200.0])
FMT = MODELS["fmt"]


@pytest.mark.parametrize("model", MODELS)
def test_at_low_density_c_is_the_mayer_function(model):
    c = MODELS[model].direct_correlation(Q, Host(1e-10))[0, 0]
    np.testing.assert_allclose(c, -2 * np.pi * j1(Q) / Q, atol=0.01 if model == "fmt" else 1e-8)


@pytest.mark.parametrize(
    ("model", "diameters", "fractions"),
    [("fmt", [1], [1]), ("baus-colot", [1], [1]), ("fmt", [1, 1.4], [0.5, 0.5])],
)
def test_the_structure_factor_diverges_where_stated(model, diameters, fractions):
    q, limit = np.linspace(4, 9, 4000), MODELS[model].densest(mixture(0.5, diameters, fractions))

    def softest(eta):
        host = mixture(eta, diameters, fractions)
        c = MODELS[model].direct_correlation(q, host)
        return np.linalg.eigvalsh(inverse_structure_factor(c, host.densities)).min()

    last, before = softest(limit - 1e-9), softest(limit - 2e-4)
    assert 2 * last - before < 0 < last
    with pytest.raises(ValueError, match=f"not below {limit}"):
        softest(limit)


def test_in_fmt_no_mixture_diverges_before_one_size():
    random = np.random.default_rng(0)
    assert FMT.densest(Host(0.5)) == ONE_SIZE_DIVERGES_AT
    for count in [2] * 12 + [3, 5]:
        host = mixture(0.5, 5 ** random.random(count), random.dirichlet([0.3] * count))
        assert FMT.densest(host) >= ONE_SIZE_DIVERGES_AT


@pytest.mark.parametrize("eta", [0.2, 0.72])
def test_fmt_of_one_size_is_the_formula_of_thorneywork(eta):
    J0, J1 = j0(Q / 2), j1(Q / 2)
    expected = (np.pi / (6 * Q**2 * (1 - eta) ** 3)) * (
        -1.25 * (1 - eta) ** 2 * Q**2 * J0**2
        + (4 * (eta**2 - 20 * eta + 7) + 1.25 * (1 - eta) ** 2 * Q**2) * J1**2
        + 2 * (eta - 13) * (1 - eta) * Q * J0 * J1
    )
    np.testing.assert_allclose(FMT.direct_correlation(Q, Host(eta))[0, 0], expected, rtol=1e-11)


def test_fmt_of_a_mixture_has_the_compressibility_of_scaled_particle_theory():
    host = mixture(0.6, [0.7, 1.0, 2.5], [0.5, 0.3, 0.2])
    x, d, eta = host.fractions, host.diameters, host.packing_fraction
    m = (x @ d) ** 2 / (x @ d**2)  # Z = 1/(1 − φ) + m φ/(1 − φ)²
    c = FMT.direct_correlation(np.zeros(1), host)[:, :, 0]
    stiffness = 1 / (1 - eta) ** 2 + 2 * m * eta / (1 - eta) ** 3
    assert 1 - x @ c @ host.densities == pytest.approx(stiffness, rel=1e-12)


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
