"""The time stepper alone, with schematic kernels whose solutions are known."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ive

from abpmct.runtime.compiling import jit
from abpmct.theory.stepping.matrices import BlockDiagonal
from abpmct.theory.stepping.stepper import MoriZwanzig, Stepper


class Schematic(NamedTuple):
    """The F12 model: m = v1 Φ + v2 Φ²."""

    v1: float
    v2: float

    @jit
    def evaluate(self, correlator, i, out):
        out[0, 0] = self.v1 * correlator[0, 0] + self.v2 * correlator[0, 0] ** 2


def solve(kernel, t_max, order=2):
    """Φ' + Φ + m ∗ Φ' = 0, at the ends of the blocks."""
    one = np.ones((1, 1))
    equation = MoriZwanzig(BlockDiagonal([1]), one, one, one, np.zeros(1), 1, np.array([0]))
    stepper, found = Stepper(equation, kernel, 2.0**-20, 128, order), {}
    while max(found, default=0) < t_max:
        stepper.advance(kernel)
        found[128 * stepper.step] = stepper.correlator[-1].item()
        stepper.double()
    return np.array(list(found)), np.array(list(found.values()))


@pytest.mark.parametrize("v2", [4.001, 4.5, 8.0])
def test_plateau_of_the_glass(v2):
    assert solve(Schematic(0.0, v2), 1e9)[1][-1] == pytest.approx(
        0.5 + np.sqrt(0.25 - 1 / v2), abs=1e-6
    )


def test_the_transition_is_at_four():
    assert solve(Schematic(0.0, 3.999), 1e9)[1][-1] < 1e-9
    # There λ = 1/2, and Φ − 1/2 falls as t^−a with a = 0.3953.
    t, correlator = solve(Schematic(0.0, 4.0), 1e6)
    slope = np.log((correlator[-1] - 0.5) / (correlator[-3] - 0.5)) / np.log(t[-1] / t[-3])
    assert slope == pytest.approx(-0.3953, abs=3e-3)


@pytest.mark.parametrize(("order", "tolerance"), [(2, 2e-4), (3, 2e-5)])
def test_the_linear_kernel_at_its_critical_point(order, tolerance):
    t, correlator = solve(Schematic(1.0, 0.0), 1e5, order)
    assert_allclose(correlator, ive(0, 2 * t) + ive(1, 2 * t), rtol=tolerance)
