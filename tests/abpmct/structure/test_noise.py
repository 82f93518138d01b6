"""Noisy tables give the numbers of clean ones, or a finding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct
from abpmct.jobs.sections.structure import MODELS, StructureSection
from abpmct.model import Host
from abpmct.results import default_wave_numbers
from abpmct.structure import base
from tests.abpmct.structure.support import fmt_direct_correlation, mixture, structure_factor

Q, COARSE = np.arange(1, 801) / 20, np.array(default_wave_numbers())


def noise(size, shape, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def solve(packing_fraction, structure, species=None, **more):
    host = {"packing_fraction": packing_fraction, "species": species}
    return abpmct.solve(host=host, structure=structure, q=[2.5, 7.5], **more)


def numbers(result):
    G = result.shear_modulus.sel(t=1e-3)
    return np.r_[result.viscosity, G, result.diffusion, result.tau_tagged, result.tau_collective]


def spoilt(form, seed=0):
    S = structure_factor(Q, 0.5)
    if form == "relative":
        return Q, S * (1 + noise(0.005, len(Q), seed))
    if form == "absolute":
        return Q, S + noise(0.005, len(Q), seed)
    if form == "growing":
        return Q, S + noise(0.005, len(Q), seed) * (Q / 40) ** 2
    if form == "interpolated":
        return Q, S * (1 + np.interp(Q, Q[::4], noise(0.003, len(Q) // 4, seed)))
    q = np.arange(1, 8001) / 200
    return q, structure_factor(q, 0.5).round(3)


@pytest.mark.parametrize("form", ["relative", "absolute", "growing", "interpolated", "rounded"])
def test_noise_is_smoothed_away(form):
    result = solve(0.5, {"table": spoilt(form)})
    assert_allclose(numbers(result), numbers(solve(0.5, {})), rtol=0.02)
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize("rows", [2, 3, 5, 9])
def test_so_is_noise_that_a_moving_average_has_spread_over_some_rows(rows):
    clean = numbers(solve(0.5, {}))
    for seed in range(4):
        spread = np.convolve(noise(0.005, len(Q) + rows - 1, seed), np.ones(rows), "valid")
        S = structure_factor(Q, 0.5) * (1 + spread / np.sqrt(rows))
        assert_allclose(numbers(solve(0.5, {"table": (Q, S)})), clean, rtol=0.03)


def test_so_is_that_of_a_mixture_and_of_a_tracer():
    species = {"a": {"diameter": 0.85, "fraction": 0.5}, "b": {"diameter": 1.25}}
    S = base.structure_factor(MODELS["fmt"], Q, mixture(0.5, [0.85, 1.25], [0.5, 0.5]))
    S += noise(0.005, S.shape) * np.sqrt(np.einsum("aaq,bbq->abq", S, S))
    table = {"q": Q.tolist(), "S": S.tolist(), "diameters": [0.85, 1.25], "fractions": [0.5, 0.5]}
    found, clean = (
        solve(0.5, structure, species, tracer={"like": "a"})
        for structure in ({"partial_table": table}, {"model": "fmt"})
    )
    assert_allclose(numbers(found), numbers(clean), rtol=0.03)
    c = fmt_direct_correlation(Q, 0.5) + noise(0.03, len(Q))
    found = solve(0.5, {"tracer_table": (Q, c)})
    assert_allclose(numbers(found), numbers(solve(0.5, {})), rtol=0.02)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [Q, COARSE, np.geomspace(0.1, 40, 200)], ids=len)
def test_a_clean_table_is_left_as_it_is(model, q):
    for host in map(Host, (0.05, 0.5, 0.7)):
        S = base.structure_factor(MODELS[model], q, host)[0, 0]
        section = StructureSection.checked({"table": {"q": q.tolist(), "S": S.tolist()}})
        used = base.structure_factor(section.build(), q, host)[0, 0]
        assert_allclose(used, S, rtol=1e-10)


def test_a_narrow_peak_at_small_q_is_not_taken_for_noise():
    S = structure_factor(Q, 0.5) + 0.1 * np.exp(-(((Q - 0.8) / 0.15) ** 2))
    structure = {"table": (Q, S * (1 + noise(0.005, len(Q))))}
    result = abpmct.solve(host={"packing_fraction": 0.5}, structure=structure, q=Q[5:40])
    assert_allclose(result.structure_factor, S[5:40], rtol=0.03)


@pytest.mark.parametrize(
    ("packing_fraction", "concerned", "spared"),
    [
        (0.2, "viscosity", "tau_tagged"),
        (0.68, "tau_tagged", "state"),
        (0.71, "state", "structure_factor"),
    ],
)
def test_noise_that_still_matters_has_a_finding(packing_fraction, concerned, spared):
    S = structure_factor(COARSE, packing_fraction) * (1 + noise(0.005, len(COARSE)))
    found = abpmct.findings(solve(packing_fraction, {"table": (COARSE, S)}))
    (variables,) = found.variables[found.code == "table_noise_left"]
    assert concerned in variables and spared not in variables
