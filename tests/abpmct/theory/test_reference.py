"""Fifteen state points from an independent implementation, at the default settings."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


def part(array, key):
    """The reference keeps the real part for even l − l', the imaginary part for odd."""
    l, lp = map(int, key.split(","))
    values = array.sel(l=l, lp=lp).values
    kept, other = (values.imag, values.real) if (l - lp) % 2 else (values.real, values.imag)
    assert not other.any()
    return kept


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_state_point(name):
    case = REFERENCE["cases"][name]
    result = abpmct.solve(**case["spec"], q=REFERENCE["q"]).sel(t=REFERENCE["t"])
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
