"""Numbers that users may have published stay as they are. These are those of version 0.1.0."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct

RELEASED = json.loads(Path(__file__).with_name("first_release.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_solve(name):
    case = RELEASED[name]
    result = abpmct.solve(**case["spec"]).sel(t=[1e-3, 0.1, 10, 1e4], l=[0, 1], lp=[-1, 0, 1])
    for variable in ("collective", "tagged"):
        values = result[variable].values.ravel()
        assert_allclose(values.real + values.imag, case[variable], rtol=0, atol=1e-5)
    for variable in ("msd", "tau_tagged", "tau_collective", "diffusion"):
        expected = [np.inf if value is None else value for value in case[variable]]
        assert_allclose(result[variable].values.ravel(), expected, rtol=1e-5)
