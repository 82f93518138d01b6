"""Transforming only the changes, in single precision, against the plain transform."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from abpmct.theory.kernel.grid import Grid
from abpmct.theory.kernel.hankel import Transform, transform
from tests.benchmarks.fast_paths import PlainTransform, plain_transform


@pytest.mark.parametrize("to_q", [False, True])
@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_transforms_of_changes_add_up_to_the_transform(to_q, size):
    """With one, several or no rows of an order, at any magnitude, and with padded widths."""
    grid, orders = Grid(35, 40.0, (0.01, 7.5)), [0, 1, 1, *[2] * 7, 4]
    hankel, plain = Transform.of(grid, 1, orders, to_q), PlainTransform.of(grid, 1, orders, to_q)
    tables = grid.bessel(5).transpose(0, 2, 1) if to_q else grid.bessel(5)[:, :35]
    random, small = np.random.default_rng(0).standard_normal, hankel.small
    rows, change = size * random(hankel.last.shape), 1e-3
    for step in range(10):
        transform(hankel, rows)
        plain_transform(plain, rows)
        exact = np.einsum("ik,ikn->in", rows, tables[orders])
        assert_allclose(plain.out[:, : exact.shape[1]], exact, rtol=0, atol=size * 1e-14)
        assert_allclose(hankel.out, exact, rtol=0, atol=size * (1e-14 + 1e-6 * change * step))
        assert_allclose(hankel.out[:, small], exact[:, small], rtol=0, atol=size * 1e-14)
        rows = rows + size * change * random(rows.shape)
    assert len(small) == 2 * to_q
