"""State points from a second implementation, written for this project, at the default settings."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
MIXTURES = json.loads(Path(__file__).with_name("mixtures.json").read_text())


def part(array, key):
    """The reference keeps the real part for even l − l', the imaginary part for odd."""
    l, lp = map(int, key.split(","))
    values = array.sel(l=l, lp=lp).values
    kept, other = (values.imag, values.real) if (l - lp) % 2 else (values.real, values.imag)
    assert not other.any()
    return kept


def at_order(order, spec):
    return (
        spec if order is None else spec | {"numerics": spec.get("numerics", {}) | {"order": order}}
    )


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_state_point(name, order):
    case = REFERENCE["cases"][name]
    result = abpmct.solve(**at_order(order, case["spec"]), q=REFERENCE["q"]).sel(t=REFERENCE["t"])
    glass = case["f_collective"]["0,0"][0] > 0

    assert result.state == ("glass" if glass else "liquid")
    assert result.attrs["warnings"] == []
    assert_allclose(result.structure_factor, case["structure_factor"], rtol=1e-5)
    assert_allclose(result.msd, case["msd"], rtol=5e-3)
    for variable in ("collective", "tagged", "f_collective", "f_tagged"):
        for key, expected in case[variable].items():
            assert_allclose(part(result[variable], key), expected, rtol=0, atol=2e-3)
    for variable in ("tau_collective", "tau_tagged"):
        expected = np.array([np.inf if tau is None else tau for tau in case[variable]])
        assert (np.isinf(result[variable]) == np.isinf(expected)).all()
        if not glass:  # there a finite τ lies just above the plateau, and is ill-conditioned
            assert_allclose(result[variable], expected, rtol=5e-3)


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("name", MIXTURES["cases"])
def test_mixture(name, order):
    case = MIXTURES["cases"][name]
    result = abpmct.solve(**at_order(order, case["spec"]), q=MIXTURES["q"]).sel(t=MIXTURES["t"])

    assert result.state == "liquid" and result.attrs["warnings"] == []
    assert ("partial" in result) == ("partial" in case)
    correlators = [(result[name], case[name]) for name in ("collective", "tagged")]
    for pair, expected in case.get("partial", {}).items():
        species, species_p = pair.split(",")
        correlators.append((result.partial.sel(species=species, species_p=species_p), expected))
    for found, elements in correlators:
        for key, expected in elements.items():
            assert_allclose(part(found, key), expected, rtol=0, atol=2e-3)
    for variable in ("msd", "tau_collective", "tau_tagged", "structure_factor", "swim_velocity"):
        assert_allclose(result[variable], case.get(variable, 0), rtol=5e-3)


@pytest.mark.parametrize(
    ("host", "swim_velocity", "viscosity", "modulus"),
    [
        ((0.5, 0, 1), 0, 0.08452, 0.1094),
        ((0.68, 0, 1), 0, 17.86, 12.58),
        ((0.5, 8, 1), 4.899, 0.05929, None),
        ((0.678, 6, 1), 0.2866, 2.820, 8.612),
        ((0.68, 8, 200), 3.186, 10.23, 11.53),
    ],
)
def test_transport(host, swim_velocity, viscosity, modulus):
    fields = dict(zip(("packing_fraction", "v0", "D_r"), host, strict=True))
    result = abpmct.solve(host=fields, q=7.5)
    assert result.swim_velocity == pytest.approx(swim_velocity, rel=0.01)
    assert result.viscosity == pytest.approx(viscosity, rel=0.01)
    assert modulus is None or result.shear_modulus.sel(t=0.1) == pytest.approx(modulus, rel=0.01)
