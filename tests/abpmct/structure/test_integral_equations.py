"""`percus-yevick` and `mhnc`.

The contact values and structure factors here come from a second, unpublished implementation.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j1

import abpmct
from abpmct.errors import NumericalError
from abpmct.jobs.sections.structure import MODELS, ModelSection
from abpmct.model import Host, Species
from abpmct.structure import closures, ornstein_zernike
from abpmct.structure.base import structure_factor
from tests.abpmct.structure.support import mixture

EQUATIONS = ("percus-yevick", "mhnc")
MIXING = (*EQUATIONS, "fmt")
Q = np.linspace(0, 40, 81)


def forget():
    for cached in ("_rung", "_solve_host", "_solve_tracer"):
        getattr(ornstein_zernike, cached).cache_clear()


@pytest.mark.parametrize(
    ("model", "eta", "contact"),
    [
        ("percus-yevick", 0.5, 2.943),
        ("percus-yevick", 0.6, 4.153),
        ("mhnc", 0.5, 3.104),
        ("mhnc", 0.6, 4.537),
    ],
)
def test_contact_values(model, eta, contact):
    assert MODELS[model].contact_values(Host(eta)).item() == pytest.approx(contact, rel=3e-4)


@pytest.mark.parametrize(("eta", "alpha"), [(0.5, 0.743), (0.68, 0.653)])
def test_the_parameter_of_the_bridge_function(eta, alpha):
    solved = ornstein_zernike._solve_host(MODELS["mhnc"].closure, Host(eta))
    assert solved.closure.alpha == pytest.approx(alpha, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "host", "expected"),
    [
        ("percus-yevick", Host(0.66), [0.0374024, 0.75363, 0.68555]),
        ("mhnc", Host(0.66), [0.0400538, 0.80414, 0.682187]),
        ("percus-yevick", mixture(0.66, [0.85, 1.2], [0.5, 0.5]), [0.071864, 0.880243, 0.976242]),
        ("mhnc", mixture(0.62, [0.8, 1.25], [0.6, 0.4]), [0.110132, 1.07917, 1.00164]),
    ],
)
def test_reference_structure_factors(model, host, expected):
    S, root = structure_factor(MODELS[model], np.array([2.5, 7.5, 15]), host), host.fractions**0.5
    assert_allclose(root @ (root @ S), expected, rtol=1e-4)


@pytest.mark.parametrize("model", EQUATIONS)
def test_a_thin_mixture_has_the_exact_contact_values_to_first_order(model):
    """g − 1 is n times the area that both disks of a touching pair exclude to a third."""
    host = mixture(1e-4, [0.6, 1.5], [0.7, 0.3])
    d = np.add.outer(host.diameters, host.diameters) / 2
    r, a, b = d[:, :, None], d[:, None, :], d[None, :, :]
    one, other = (np.arccos((r**2 + x**2 - y**2) / (2 * r * x)) for x, y in ((a, b), (b, a)))
    lens = a**2 * one + b**2 * other - r * a * np.sin(one)
    assert_allclose(MODELS[model].contact_values(host) - 1, lens @ host.densities, rtol=1e-3)


@pytest.mark.parametrize("model", EQUATIONS)
def test_far_beyond_its_nodes_c_is_the_jump_at_contact(model):
    host, q = mixture(0.6, [1, 2], [0.7, 0.3]), np.linspace(300, 310, 50)
    d = np.add.outer(host.diameters, host.diameters)[:, :, None] / 2
    jump = -2 * np.pi * MODELS[model].contact_values(host)[:, :, None] * d * j1(q * d) / q
    assert_allclose(MODELS[model].direct_correlation(q, host), jump, atol=0.02 * jump.max())


def test_mhnc_gives_a_mixture_its_pressure():
    host = mixture(0.6, [5 / 6, 7 / 6], [0.5, 0.5])
    virial = np.vdot(closures.virial_weights(host), MODELS["mhnc"].contact_values(host))
    assert 1 + virial == pytest.approx(6.34, rel=2e-3)  # as simulated


@pytest.mark.parametrize("model", MIXING)
def test_split_and_reordered_species_change_nothing(model):
    whole = MODELS[model].direct_correlation(Q, mixture(0.65, [1, 1.4], [0.6, 0.4]))
    parts = MODELS[model].direct_correlation(Q, mixture(0.65, [1.4, 1, 1.4], [0.1, 0.6, 0.3]))
    assert_allclose(parts, whole[np.ix_([1, 0, 1], [1, 0, 1])], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("model", MIXING)
@pytest.mark.parametrize(("diameter", "fraction"), [(0.2, 1e-9), (1.001, 1e-9), (3, 0)])
def test_a_tracer_is_a_vanishing_species(model, diameter, fraction):
    tracer = MODELS[model].tracer_direct_correlation(Q, Host(0.65), diameter)[0]
    doped = mixture(0.65, [1, diameter], [1 - fraction, fraction])
    c = MODELS[model].direct_correlation(Q, doped)[1, 0]
    assert_allclose(tracer, c, atol=1e-4 * abs(c).max())


@pytest.mark.parametrize("model", MODELS)
def test_the_unit_of_length_does_not_matter(model):
    c = MODELS[model].direct_correlation(Q / 2.5, mixture(0.6, [2.5], [1])) / 2.5**2
    assert_allclose(c, MODELS[model].direct_correlation(Q, Host(0.6)), rtol=1e-6, atol=1e-7)


def test_a_solution_serves_all_hosts_of_its_structure_whatever_came_before():
    forget()
    first = MODELS["mhnc"].direct_correlation(Q, Host(0.66))
    swimmers = Host(0.66, (Species(v0=4, fraction=0.25), Species(fraction=0.75)))
    MODELS["mhnc"].tracer_direct_correlation(Q, swimmers, 2)
    assert ornstein_zernike._solve_host.cache_info().misses == 1
    forget()
    for eta in (0.75, 0.661, 0.3):
        MODELS["mhnc"].direct_correlation(Q, Host(eta))
    assert_array_equal(MODELS["mhnc"].direct_correlation(Q, Host(0.66)), first)


@pytest.mark.parametrize("model", EQUATIONS)
def test_the_densest_fluid_and_the_extreme_tracers_are_solved(model):
    host = Host(MODELS[model].densest(Host(0.5)) - 1e-4)
    assert structure_factor(MODELS[model], Q, host).min() > 0
    for diameter in (0.2, 5):
        assert MODELS[model].tracer_direct_correlation(Q, host, diameter)[0, 0] < 0


@pytest.mark.long
@pytest.mark.parametrize("model", EQUATIONS)
@pytest.mark.parametrize("seed", range(12))
def test_any_mixture_is_solved(model, seed):
    random = np.random.default_rng(seed)
    count = 15 if seed == 0 else random.integers(2, 6)
    diameters = 0.2 * 5 ** random.random() * 5 ** random.random(count)
    host = mixture(random.uniform(0.7, 0.78), diameters, random.dirichlet([0.4] * count))
    for diameter in (0.2, 5):
        assert np.isfinite(MODELS[model].tracer_direct_correlation(Q, host, diameter)).all()


@pytest.mark.parametrize("model", EQUATIONS)
def test_a_density_without_a_solution_is_refused_before_any_work(model):
    with pytest.raises(abpmct.SpecError, match=r"packing_fraction: 0.9 is not below 0.8.*no solu"):
        abpmct.solve(host={"packing_fraction": [0.5, 0.9]}, structure={"model": model})


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(ornstein_zernike, "MAX_ITERATIONS", 3)
    with pytest.raises(
        NumericalError, match=r"residual is .* after 3 iterations.*lower packing_fr"
    ):
        MODELS["mhnc"].direct_correlation(Q, Host(0.5123))


def test_the_default_model_follows_the_sizes_of_all_hosts():
    alike, unlike = mixture(0.5, [2, 2], [0.5, 0.5]), mixture(0.5, [1, 2], [0.5, 0.5])
    assert ModelSection().with_default([Host(0.5), alike]).model == "fmt"
    assert ModelSection().with_default([alike, unlike]).model == "mhnc"
    assert ModelSection(model="fmt").with_default([unlike]).model == "fmt"


def test_baus_colot_refuses_a_second_size():
    section = ModelSection(model="baus-colot")
    section.check([mixture(0.5, [2, 2], [0.5, 0.5])], 40, [2])
    for host, tracer in ((mixture(0.5, [1, 2], [0.5, 0.5]), 1), (Host(0.5), 2)):
        with pytest.raises(ValueError, match=r"one size only.*mhnc"):
            section.check([host], 40, [tracer])
