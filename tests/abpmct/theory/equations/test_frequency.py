import numpy as np
import pytest
from numpy.testing import assert_allclose

from abpmct.model import Disk
from abpmct.theory.equations.frequency import inverse_frequency
from abpmct.theory.kernel.basis import angular_basis

TRACER = Disk(v0=5.0, D_r=2.0, D_t=0.6)


@pytest.mark.parametrize("q", [1e-9, 0.01, 3.0, 40.0])
def test_inverse_frequency_is_the_papers_closed_form(q):
    v0, D, modes = TRACER.v0, TRACER.D_t, np.arange(-3, 4)
    delta = np.hypot(D * q**2, v0 * q)
    expected = (1j * q * v0 / (D * q**2 + delta)) ** abs(modes[:, None] - modes) / delta
    found = inverse_frequency([TRACER], 3, np.array([q]), np.ones((1, 1)))
    assert_allclose(angular_basis([TRACER], 3).to_complex(found)[0, 0, 0], expected, rtol=1e-9)
